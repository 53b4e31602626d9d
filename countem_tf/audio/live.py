"""Blocks of any size, rate and number of channels to mono at 16 kHz."""

import functools
from collections.abc import Iterator

import numpy as np
import soxr
from numpy.typing import ArrayLike

from countem_tf.audio.choice import given_channels
from countem_tf.audio.file import check_rate
from countem_tf.audio.read import pcm_to_float, to_channels
from countem_tf.errors import InputError
from countem_tf.timing import SAMPLE_RATE_HZ

_MAX_SAMPLE = 1e9
# The resampler always gets this many at a time, so its output cannot depend on the caller's blocks.
_PIECE_SAMPLES = 512


class Reblocker:
    """Cuts a stream of `[samples]` into blocks of one size."""

    def __init__(self, size: int) -> None:
        self._size = size
        #: What is left over, short of a block.
        self.rest = np.zeros(0, np.float32)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """`[blocks, size]`."""
        joined = np.concatenate([self.rest, samples])
        whole = len(joined) - len(joined) % self._size
        self.rest = joined[whole:].copy()
        return joined[:whole].reshape(-1, self._size)


class LiveResampler:
    """Averages the channels that `sound` names, or all."""

    def __init__(self, rate_hz: float, sound: str | None = None) -> None:
        check_rate(rate_hz, "the audio")
        self._sound, self._pieces = sound, Reblocker(_PIECE_SAMPLES)
        self._soxr = soxr.ResampleStream(float(rate_hz), SAMPLE_RATE_HZ, 1, dtype="float32")

    def feed(self, samples: ArrayLike) -> Iterator[np.ndarray]:
        """`[samples]` or `[samples, channels]`, float or PCM. A refused block changes nothing."""
        block = to_channels(samples, self._sound, "the audio", any_order=False)
        block = block[:, given_channels(self._sound, block.shape[1], "the audio") or slice(None)]
        if block.dtype.kind == "f" and not (np.abs(block, dtype=np.float64) < _MAX_SAMPLE).all():
            raise InputError("the block holds samples that are not finite, or absurdly large.")
        # Channel by channel, so that the order of the sum is the same for any shape of block.
        mono = functools.reduce(np.add, pcm_to_float(block).T) / np.float32(block.shape[1])
        return map(self._soxr.resample_chunk, self._pieces(mono))

    def close(self) -> np.ndarray:
        """The last `[samples]`."""
        return self._soxr.resample_chunk(self._pieces.rest, last=True)
