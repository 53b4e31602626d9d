"""Files and arrays to mono at 16 kHz, a block at a time."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import ArrayLike

from countem_tf.audio.downmix import Collect, Result, downmix, mix_block
from countem_tf.audio.file import MIN_RATE_HZ, open_audio_file
from countem_tf.errors import InputError
from countem_tf.timing import SAMPLE_RATE_HZ

MAX_ARRAY_CHANNELS = 64
#: A longer recording waits in a temporary file instead of in memory.
MAX_IN_MEMORY_S = 30 * 60
_SLICE_SAMPLES = 1 << 17


def check_audio(path: str | os.PathLike[str]) -> float:
    """The length in seconds. Refuses what can be seen to be wrong without decoding the file."""
    with open_audio_file(Path(path)) as file:
        return file.seconds


def read_audio(path: str | os.PathLike[str]) -> np.ndarray:
    """`[samples]`: the whole recording, which is in memory only once."""
    return decode_audio(Path(path), _join)


def decode_audio(path: Path, collect: Collect[Result], to_hz: int = SAMPLE_RATE_HZ) -> Result:
    """What `collect` makes of the blocks, each `[samples]`. A second call to it starts afresh."""
    with open_audio_file(path) as file:
        return _convert(file.blocks, file.rate_hz, file.channels, collect, path, to_hz)


def to_model_rate(samples: ArrayLike, rate_hz: float) -> np.ndarray:
    """`[samples]` at 16 kHz from `[samples]`, `[samples, channels]` or `[channels, samples]`.

    The longer axis is time. Integers are taken as PCM of their type's full range.
    """
    name = "the audio array"
    if not MIN_RATE_HZ <= rate_hz < np.inf:
        raise InputError(f"{name}: its sample rate is {rate_hz}. Give {MIN_RATE_HZ} Hz or more.")
    try:
        array = np.asarray(samples)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name}: is no array of numbers ({error}). Give one.") from error
    if not array.size:
        raise InputError(f"{name}: holds no samples. Give a recording.")
    if array.ndim == 1:
        array = array[:, None]
    elif array.ndim == 2 and array.shape[0] < array.shape[1]:
        array = array.T
    if array.dtype.kind not in "fiu" or array.ndim != 2 or array.shape[1] > MAX_ARRAY_CHANNELS:
        raise InputError(
            f"{name}: is {array.dtype} of shape {np.shape(samples)}. "
            "Give real numbers as [samples] or [samples, channels]."
        )

    def blocks() -> Iterator[np.ndarray]:
        for start in range(0, len(array), _SLICE_SAMPLES):
            yield pcm_to_float(array[start : start + _SLICE_SAMPLES])

    return _convert(blocks, rate_hz, array.shape[1], _join, name)


def pcm_to_float(block: np.ndarray) -> np.ndarray:
    """Float32, with integers taken as PCM of their type's full range."""
    if block.dtype.kind != "f":
        block = block / 2.0 ** (8 * block.dtype.itemsize - 1) - (block.dtype.kind == "u")
    return block.astype(np.float32, copy=False)


def _convert(
    blocks: Callable[[], Iterator[np.ndarray]],
    rate_hz: float,
    channels: int,
    collect: Collect[Result],
    name: object,
    to_hz: int = SAMPLE_RATE_HZ,
) -> Result:
    return downmix(
        lambda weights: (mix_block(block, weights) for block in blocks()),
        channels,
        lambda mixed: collect(_resample(mixed, rate_hz, to_hz)),
        name,
    )


def _resample(blocks: Iterator[np.ndarray], rate_hz: float, to_hz: int) -> Iterator[np.ndarray]:
    if rate_hz == to_hz:
        yield from blocks
        return
    stream = soxr.ResampleStream(rate_hz, to_hz, 1, dtype="float32")
    for block in blocks:
        yield stream.resample_chunk(block)
    yield stream.resample_chunk(np.zeros(0, np.float32), last=True)


def _join(blocks: Iterator[np.ndarray]) -> np.ndarray:
    # A bytearray grows in place, where np.concatenate would hold the recording twice.
    joined = bytearray()
    for block in blocks:
        joined += block.data
    return np.frombuffer(joined, np.float32)
