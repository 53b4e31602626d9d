"""Decodes an audio file with libsndfile or FFmpeg, or says why it cannot be done."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from countem_tf.audio import containers
from countem_tf.audio.faults import CONVERT, FETCH_AGAIN, AudioFault, truncated
from countem_tf.errors import InputError

MIN_RATE_HZ = 1000
_MAX_RATE_HZ = 3_000_000
_BLOCK_VALUES = 1 << 18
_UNKNOWN_LENGTH = 2**63 - 1
# Lossy formats count in frames, and their headers may be a frame or two out.
_LENGTH_SLACK_S = 0.2
_NO_SAMPLES = f"is empty: it has a header but no samples. {FETCH_AGAIN}"


@dataclass(frozen=True)
class AudioFile:
    """A file that has passed the checks that need no decoding."""

    rate_hz: int
    channels: int
    seconds: float
    #: The length that decoding must reach; 0 if the file declares none.
    declared_s: float
    _decode: Callable[[], Iterator[np.ndarray]]
    #: libsndfile's names for the container and the encoding; `None` if FFmpeg decodes the file.
    format: tuple[str, str] | None = None

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 `[samples, channels]` at the file's own rate."""
        decoded = 0
        for block in self._decode():
            decoded += len(block)
            yield block
        self.check_length(decoded)

    def check_length(self, num_samples: int) -> None:
        """Refuses a file of which a decoder skipped a part, since all later notes would move."""
        if not num_samples:
            raise AudioFault(_NO_SAMPLES)
        if (decoded_s := num_samples / self.rate_hz) < self.declared_s - _LENGTH_SLACK_S:
            raise truncated(f"{decoded_s:.1f} s of its {self.declared_s:.1f} s can be decoded")


@contextmanager
def open_audio_file(path: Path) -> Iterator[AudioFile]:
    """The checked file. An `AudioFault` inside the block becomes an `InputError` that names it."""
    try:
        plan = _inspect(path)
        file = _by_libsndfile(path) if plan.uses_libsndfile else None
        file = file or _by_ffmpeg(path, plan)
        if not MIN_RATE_HZ <= file.rate_hz <= _MAX_RATE_HZ:
            raise AudioFault(
                f"its sample rate is {file.rate_hz} Hz. Give {MIN_RATE_HZ} to {_MAX_RATE_HZ} Hz."
            )
        if not file.seconds:
            raise AudioFault(_NO_SAMPLES)
        yield file
    except AudioFault as fault:
        raise InputError(f"{path}: {fault}") from fault


def _inspect(path: Path) -> containers.Plan:
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
            raise AudioFault(f"is {kind}. Give an audio file.")
        with path.open("rb") as stream:
            plan = containers.inspect(stream)
    except FileNotFoundError as error:
        raise AudioFault("no such file. Check the path.") from error
    except OSError as error:
        raise AudioFault(
            f"cannot be read ({error.strerror}). Check the path and its permissions."
        ) from error
    if path.suffix.lower() == ".raw" and not plan.uses_libsndfile:
        raise AudioFault(f"is raw audio, which does not say its rate or encoding. {CONVERT}")
    return plan


def _by_libsndfile(path: Path) -> AudioFile | None:
    """`None` if libsndfile lacks the encoding, which FFmpeg may have."""
    decode = partial(_libsndfile_blocks, path)
    with suppress(soundfile.LibsndfileError), path.open("rb", 0) as file, _Stream(file) as stream:
        num_samples = stream.frames
        if num_samples == _UNKNOWN_LENGTH:
            num_samples = sum(map(len, decode()))
        elif stream.format == "FLAC" and not stream.has_last_sample():
            raise truncated("its end is missing")
        seconds, kind = num_samples / stream.samplerate, (stream.format, stream.subtype)
        return AudioFile(stream.samplerate, stream.channels, seconds, seconds, decode, kind)
    return None


def _libsndfile_blocks(path: Path) -> Iterator[np.ndarray]:
    try:
        with path.open("rb", 0) as file, _Stream(file) as stream:
            while len(block := stream.read(_BLOCK_VALUES // stream.channels, "float32", True)):
                yield block
    except soundfile.LibsndfileError as error:
        raise truncated("a part of it does not decode") from error


def _by_ffmpeg(path: Path, plan: containers.Plan) -> AudioFile:
    from countem_tf.audio import ffmpeg

    sound = ffmpeg.measure(path, plan)

    def blocks() -> Iterator[np.ndarray]:
        frames, values = [], 0
        for frame in ffmpeg.decode(path, plan, sound):
            frames.append(frame)
            if (values := values + frame.size) >= _BLOCK_VALUES:
                yield np.concatenate(frames)
                frames, values = [], 0
        if values:
            yield np.concatenate(frames)

    return AudioFile(*sound, blocks)


class _Stream(soundfile.SoundFile):
    def __init__(self, file: BinaryIO) -> None:
        # Given no name, libsndfile goes by the content alone. It closes this descriptor.
        super().__init__(os.dup(file.fileno()))

    def seekable(self) -> bool:
        # soundfile seeks after each read of a seekable file, which fails in one of unknown length.
        return False

    def has_last_sample(self) -> bool:
        try:
            self.seek(self.frames - 1)
            return len(self.read(1)) == 1
        except soundfile.LibsndfileError:
            return False
