"""Files and arrays to mono at 16 kHz, a block at a time."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr
from numpy.typing import ArrayLike

from countem_tf.audio.choice import choose, given_channels, parse_sound
from countem_tf.audio.downmix import Collect, Result, downmix
from countem_tf.audio.file import AudioFile, check_rate, open_audio_file
from countem_tf.errors import InputError
from countem_tf.timing import SAMPLE_RATE_HZ

MAX_ARRAY_CHANNELS = 64
#: A longer recording waits in a temporary file instead of in memory.
MAX_IN_MEMORY_S = 30 * 60
_SLICE_SAMPLES = 1 << 17


def check_audio(path: str | os.PathLike[str], sound: str | None = None) -> float:
    """The length in seconds. Refuses what can be seen to be wrong without decoding the file."""
    with open_audio_file(Path(path), parse_sound(sound)[0]) as file:
        given_channels(sound, file.channels, path)
        return file.seconds


def read_audio(path: str | os.PathLike[str], sound: str | None = None) -> np.ndarray:
    """`[samples]`: the whole recording, which is in memory only once."""
    return decode_audio(Path(path), _join, sound)


def decode_audio(
    path: Path, collect: Collect[Result], sound: str | None = None, to_hz: int = SAMPLE_RATE_HZ
) -> Result:
    """What `collect` makes of the blocks, each `[samples]`. A second call to it starts afresh."""
    with open_audio_file(path, parse_sound(sound)[0]) as file:
        return _convert(file, sound, collect, path, to_hz)


def to_model_rate(samples: ArrayLike, rate_hz: float, sound: str | None = None) -> np.ndarray:
    """`[samples]` at 16 kHz from `[samples]`, `[samples, channels]` or `[channels, samples]`.

    The longer axis is time. Integers are taken as PCM of their type's full range.
    """
    check_rate(rate_hz, name := "the audio array")
    if not (array := to_channels(samples, sound, name, any_order=True)).size:
        raise InputError(f"{name}: holds no samples. Give a recording.")

    def blocks() -> Iterator[np.ndarray]:
        for start in range(0, len(array), _SLICE_SAMPLES):
            yield pcm_to_float(array[start : start + _SLICE_SAMPLES])

    file = AudioFile(rate_hz, array.shape[1], len(array) / rate_hz, 0, blocks)
    return _convert(file, sound, _join, name, SAMPLE_RATE_HZ)


def to_channels(samples: ArrayLike, sound: str | None, name: str, *, any_order: bool) -> np.ndarray:
    """`[samples, channels]` of real numbers."""
    usage = "Give real numbers as [samples] or [samples, channels]."
    if parse_sound(sound)[0] > 1:
        raise InputError(f"{name}: has no sound tracks. Give --sound a channel, such as left.")
    try:
        given = np.asarray(samples)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{name}: is no array of numbers ({error}). {usage}") from error
    array = given[:, None] if given.ndim == 1 else given
    if any_order and array.ndim == 2 and 0 < len(array) < array.shape[1]:
        array = array.T
    has_channels = array.ndim == 2 and 0 < array.shape[1] <= MAX_ARRAY_CHANNELS
    if array.dtype.kind not in "fiu" or not has_channels:
        raise InputError(f"{name}: is {array.dtype} of shape {given.shape}. {usage}")
    return array


def pcm_to_float(block: np.ndarray) -> np.ndarray:
    """Float32, with integers taken as PCM of their type's full range."""
    if block.dtype.kind != "f":
        block = block / 2.0 ** (8 * block.dtype.itemsize - 1) - (block.dtype.kind == "u")
    return block.astype(np.float32, copy=False)


def _convert(
    file: AudioFile, sound: str | None, collect: Collect[Result], name: object, to_hz: int
) -> Result:
    file, channels = choose(file, sound, name)
    return downmix(file, channels, lambda mix: collect(_resample(mix, file.rate_hz, to_hz)), name)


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
