"""Any number of channels to one, in a way that does not let them cancel."""

import logging
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from countem_tf.audio.file import AudioFile
from countem_tf.errors import InputError

Result = TypeVar("Result")
Collect = Callable[[Iterator[np.ndarray]], Result]

# Unrelated channels keep all their power in a sum, and even a wide stereo pair over half of it.
_CANCELLED_POWER = 0.25

_logger = logging.getLogger(__name__)


def downmix(file: AudioFile, channels: list[int], collect: Collect[Result], name: object) -> Result:
    """What `collect` makes of these channels' mean. `name` stands for the recording in messages.

    Only the end of a stream shows whether its channels cancel. If so, `collect` runs again, with
    those channels inverted that oppose the loudest one.
    """
    covariance = np.zeros((len(channels), len(channels)))

    def blocks(weights: np.ndarray) -> Iterator[np.ndarray]:
        for block in file.blocks():
            rows = np.ascontiguousarray(block.T[channels])  # a short last axis is slow to reduce
            with np.errstate(all="ignore"):
                centred = rows - rows.mean(axis=1, keepdims=True)
                covariance[:] += np.einsum("it,jt->ij", centred, centred)
            if not np.isfinite(covariance).all():
                raise InputError(
                    f"{name}: holds samples that are not finite (NaN or infinity), or absurdly "
                    "large. Export the recording again."
                )
            yield np.einsum("i,it->t", weights, rows)

    weights = np.full(len(channels), 1 / len(channels), np.float32)
    result = collect(blocks(weights))
    if covariance.sum() >= _CANCELLED_POWER * covariance.trace():
        return result
    del result
    _logger.warning("%s: its channels are out of phase, and are put in phase to be mixed.", name)
    loudest = (covariance.diagonal() > 0.99 * covariance.max()).argmax()  # the first, of equals
    weights[covariance[loudest] < 0] *= -1
    return collect(blocks(weights))
