"""Recordings in, as the models hear them: mono float32 at 16 kHz, with no shift in time."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np
import soxr
from numpy.typing import ArrayLike

from countem_tf.audio_file import open_audio_file
from countem_tf.errors import InputError
from countem_tf.file_tree import composed, visible_files
from countem_tf.timing import SAMPLE_RATE_HZ

_LOSSLESS = (".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".rf64")
_LOSSY = (".ogg", ".oga", ".opus", ".mp3")
AUDIO_SUFFIXES = _LOSSLESS + _LOSSY
# Recordings that cannot be decoded are found all the same, so that they are not skipped in silence.
_UNSUPPORTED = (".m4a", ".aac", ".wma")

MIN_RATE_HZ = 1000
_MAX_CHANNELS = 64
_BLOCK_SAMPLES = 1 << 17
# Unrelated channels keep all their power in a sum, and a wide stereo pair over half of it.
_CANCELLED_POWER = 0.25

_Result = TypeVar("_Result")
_logger = logging.getLogger(__name__)


def check_audio(path: Path) -> float:
    """The length in seconds. Refuses what can be seen to be wrong without decoding the file."""
    with open_audio_file(path) as file:
        _check_rate(file.samplerate, path)
        return float(file.frames / file.samplerate)


def read_audio(path: Path) -> np.ndarray:
    """`[samples]`: the whole recording, which is in memory only once."""
    return decode_audio(path, _join)


def decode_audio(path: Path, collect: Callable[[Iterator[np.ndarray]], _Result]) -> _Result:
    """What `collect` makes of the recording's blocks, each `[samples]`.

    It is called a second time, to start afresh, if the channels turn out to cancel each other.
    """
    with open_audio_file(path) as file:
        rate_hz, channels = file.samplerate, file.channels
    _check_rate(rate_hz, path)

    def blocks() -> Iterator[np.ndarray]:
        with open_audio_file(path) as file:
            yield from file.read_blocks()

    return _convert(blocks, rate_hz, channels, collect, path)


def to_model_rate(samples: ArrayLike, rate_hz: float) -> np.ndarray:
    """`[samples]` at 16 kHz from `[samples]`, `[samples, channels]` or `[channels, samples]`.

    Integers are taken as PCM of their type's full range.
    """
    name = "the audio array"
    array = np.asarray(samples)
    _check_rate(rate_hz, name)
    if array.ndim == 2 and array.shape[0] < array.shape[1]:
        array = array.T
    if array.ndim == 1:
        array = array[:, None]
    if array.dtype.kind not in "fiu" or array.ndim != 2 or array.shape[1] > _MAX_CHANNELS:
        raise InputError(
            f"{name} is {array.dtype} of shape {np.shape(samples)}. "
            "Give real numbers as [samples] or [samples, channels]."
        )
    if not array.size:
        raise InputError(f"{name} holds no samples. Give a recording.")

    def blocks() -> Iterator[np.ndarray]:
        for start in range(0, len(array), _BLOCK_SAMPLES):
            yield _to_float(array[start : start + _BLOCK_SAMPLES])

    return _convert(blocks, rate_hz, array.shape[1], _join, name)


def mixing_weights(covariance: np.ndarray, name: object) -> np.ndarray:
    """`[channels]`: the mean, with those channels inverted that would cancel the loudest one.

    `covariance` is `[channels, channels]`, at any scale.
    """
    signs = np.ones(len(covariance), np.float32)
    if covariance.sum() < _CANCELLED_POWER * covariance.trace():
        signs[covariance[covariance.diagonal().argmax()] < 0] = -1
    if signs.min() < 0:
        _logger.warning("%s: its channels are out of phase, and are put in phase to be mixed", name)
    return signs / len(signs)


def find_audio(paths: Iterable[str | os.PathLike[str]] | str | os.PathLike[str]) -> dict[str, Path]:
    """The recordings among files and folders, by a name that is safe as a relative output path.

    The name is the path below the folder given, without its suffix. Names that would clash keep
    the suffix or gain parent folders. A file given by itself is not checked here, so that one bad
    file need not stop a batch.
    """
    found: dict[str, tuple[Path, int]] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
            found.setdefault(os.path.realpath(path), (path, 1))
            continue
        recordings = audio_among(visible_files(path))
        if not recordings:
            raise InputError(f"{path}: holds no audio. Give WAV, FLAC, MP3, Ogg or Opus files.")
        for file in recordings:
            found.setdefault(os.path.realpath(file), (file, len(file.relative_to(path).parts)))
    return _distinct_names(dict(found.values()))


def audio_among(files: Iterable[Path]) -> list[Path]:
    """The recordings, without an M4A or the like that has a converted copy beside it."""
    audio = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES + _UNSUPPORTED]
    readable = {file.with_suffix("") for file in audio if file.suffix.lower() in AUDIO_SUFFIXES}
    return [
        f for f in audio if f.suffix.lower() in AUDIO_SUFFIXES or f.with_suffix("") not in readable
    ]


def _distinct_names(depths: dict[Path, int]) -> dict[str, Path]:
    """Names each file by the last `depth` parts of its path, or by more where names clash."""
    parts = {path: Path(os.path.abspath(path)).parts[1:] for path in depths}  # noqa: PTH100
    twins = Counter(composed(str(path.parent / path.stem)).casefold() for path in depths)
    while True:
        names = {}
        for path, depth in depths.items():
            twin = twins[composed(str(path.parent / path.stem)).casefold()] > 1
            names[path] = "/".join([*parts[path][-depth:-1], path.name if twin else path.stem])
        # Names that differ by letter case alone are one file on macOS and Windows.
        uses = Counter(composed(name).casefold() for name in names.values())
        clashing = [path for path in names if uses[composed(names[path]).casefold()] > 1]
        # Files of one folder that still clash differ by case alone, which that disk allows.
        homes = Counter((composed(names[path]).casefold(), path.parent) for path in clashing)
        longer = [
            path
            for path in clashing
            if depths[path] < len(parts[path])
            and homes[(key := composed(names[path]).casefold()), path.parent] < uses[key]
        ]
        if not longer:
            return {name: path for path, name in names.items()}
        depths = depths | {path: depths[path] + 1 for path in longer}


def _check_rate(rate_hz: float, name: object) -> None:
    if not MIN_RATE_HZ <= rate_hz < np.inf:
        raise InputError(
            f"{name}: its sample rate is given as {rate_hz} Hz. It must be {MIN_RATE_HZ} Hz or more."
        )


def _to_float(block: np.ndarray) -> np.ndarray:
    if block.dtype.kind == "f":
        return block.astype(np.float32, copy=False)
    half_range = 2.0 ** (8 * block.dtype.itemsize - 1)
    return (block / half_range - (block.dtype.kind == "u")).astype(np.float32)


def _convert(
    blocks: Callable[[], Iterator[np.ndarray]],
    rate_hz: float,
    channels: int,
    collect: Callable[[Iterator[np.ndarray]], _Result],
    name: object,
) -> _Result:
    covariance = np.zeros((channels, channels))

    def mixed(weights: np.ndarray) -> Iterator[np.ndarray]:
        for block in blocks():
            # Rows, because NumPy is slow to reduce over a short last axis.
            rows = np.ascontiguousarray(block.T)
            with np.errstate(all="ignore"):
                centred = rows - rows.mean(axis=1, keepdims=True)
                products = np.einsum("it,jt->ij", centred, centred)
            if not np.isfinite(products).all():
                raise InputError(
                    f"{name}: holds samples that are not finite (NaN or infinity). "
                    "Export the recording again."
                )
            covariance[:] += products
            yield np.einsum("i,it->t", weights, rows)

    result = collect(_resample(mixed(np.full(channels, 1 / channels, np.float32)), rate_hz))
    weights = mixing_weights(covariance, name)
    if weights.min() > 0:
        return result
    del result
    return collect(_resample(mixed(weights), rate_hz))


def _resample(blocks: Iterator[np.ndarray], rate_hz: float) -> Iterator[np.ndarray]:
    if rate_hz == SAMPLE_RATE_HZ:
        yield from blocks
        return
    stream = soxr.ResampleStream(rate_hz, SAMPLE_RATE_HZ, 1, dtype="float32")
    for block in blocks:
        yield stream.resample_chunk(block)
    yield stream.resample_chunk(np.zeros(0, np.float32), last=True)


def _join(blocks: Iterator[np.ndarray]) -> np.ndarray:
    # A bytearray grows in place, where np.concatenate would hold the recording twice.
    joined = bytearray()
    for block in blocks:
        joined += block.data
    return np.frombuffer(joined, np.float32)
