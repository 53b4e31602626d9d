"""Any number of channels to one, in a way that does not let them cancel."""

import logging
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from countem_tf.errors import InputError

Result = TypeVar("Result")
Collect = Callable[[Iterator[np.ndarray]], Result]
# Weights `[channels]` to blocks: the mix `[samples]`, and the covariance `[channels, channels]`.
Mix = Callable[[np.ndarray], Iterator[tuple[np.ndarray, np.ndarray]]]

# Unrelated channels keep all their power in a sum, and even a wide stereo pair over half of it.
_CANCELLED_POWER = 0.25

_logger = logging.getLogger(__name__)


def downmix(mix: Mix, channels: int, collect: Collect[Result], name: object) -> Result:
    """What `collect` makes of the channels' mean. `name` stands for the recording in messages.

    Only the end of a stream shows whether its channels cancel. If so, `mix` and `collect` run
    again, with those channels inverted that oppose the loudest one.
    """
    covariance = np.zeros((channels, channels))

    def blocks(weights: np.ndarray) -> Iterator[np.ndarray]:
        for block, block_covariance in mix(weights):
            if not np.isfinite(block_covariance).all():
                raise InputError(
                    f"{name}: holds samples that are not finite (NaN or infinity), or absurdly "
                    "large. Export the recording again."
                )
            covariance[:] += block_covariance
            yield block

    weights = np.full(channels, 1 / channels, np.float32)
    result = collect(blocks(weights))
    if covariance.sum() >= _CANCELLED_POWER * covariance.trace():
        return result
    del result
    _logger.warning("%s: its channels are out of phase, and are put in phase to be mixed.", name)
    weights[covariance[covariance.diagonal().argmax()] < 0] *= -1
    return collect(blocks(weights))


def mix_block(block: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mix of `[samples, channels]`, and the channels' covariance summed over the samples."""
    # NumPy is slow to reduce over a short last axis.
    rows = np.ascontiguousarray(block.T)
    with np.errstate(all="ignore"):
        centred = rows - rows.mean(axis=1, keepdims=True)
        return np.einsum("i,it->t", weights, rows), np.einsum("it,jt->ij", centred, centred)
