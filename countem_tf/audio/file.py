"""Decodes an audio file with libsndfile or FFmpeg, or says why it cannot be done."""

import numbers
import os
import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from countem_tf.audio import containers
from countem_tf.audio.faults import CONVERT, FETCH_AGAIN, AudioFault, truncated
from countem_tf.errors import InputError

_MIN_RATE_HZ, _MAX_RATE_HZ = 1000, 3_000_000
BLOCK_VALUES = 1 << 18
_UNKNOWN_LENGTH = 2**63 - 1
# Lossy formats count in frames, and their headers may be a frame or two out.
_LENGTH_SLACK_S = 0.2
_NO_SAMPLES = f"is empty: it has a header but no samples. {FETCH_AGAIN}"


@dataclass(frozen=True)
class AudioFile:
    """A file's sound track, which has passed the checks that need no decoding."""

    rate_hz: float
    channels: int
    seconds: float
    #: The length that decoding must reach; 0 if the file declares none.
    declared_s: float
    decode: Callable[[], Iterator[np.ndarray]]
    #: libsndfile's names for the container and the encoding; `None` if FFmpeg decodes the file.
    format: tuple[str, str] | None = None
    #: Its number, and by theirs, what opens each of the file's other sound tracks.
    track: int = 1
    other_tracks: Mapping[int, Callable[[], "AudioFile"]] = field(default_factory=dict)

    def blocks(self) -> Iterator[np.ndarray]:
        """Float32 `[samples, channels]` at the file's own rate.

        Refuses a file of which a decoder skipped a part, since all later notes would move.
        """
        decoded = 0
        for block in self.decode():
            decoded += len(block)
            yield block
        if not decoded:
            raise AudioFault(_NO_SAMPLES)
        if (decoded_s := decoded / self.rate_hz) < self.declared_s - _LENGTH_SLACK_S:
            raise truncated(f"{decoded_s:.1f} s of its {self.declared_s:.1f} s can be decoded")


@contextmanager
def open_audio_file(path: Path, track: int = 0) -> Iterator[AudioFile]:
    """The checked file. An `AudioFault` inside the block becomes an `InputError` that names it."""
    try:
        plan = _inspect(path)
        if not (file := _by_libsndfile(path) if plan.uses_libsndfile else None):
            from countem_tf.audio import ffmpeg

            file = ffmpeg.measure(path, plan._replace(track=track))
        if track not in (0, file.track):
            tracks = ", ".join(f"track{n}" for n in sorted([file.track, *file.other_tracks]))
            raise AudioFault(f"has no sound track {track} to read. Give --sound one of: {tracks}.")
        check_rate(file.rate_hz, path)
        if not file.seconds:
            raise AudioFault(_NO_SAMPLES)
        yield file
    except AudioFault as fault:
        raise InputError(f"{path}: {fault}") from fault


def check_rate(rate_hz: float, name: object) -> None:
    """`name` stands for the recording in the message."""
    if not isinstance(rate_hz, numbers.Real) or not _MIN_RATE_HZ <= rate_hz <= _MAX_RATE_HZ:
        remedy = f"Give {_MIN_RATE_HZ} to {_MAX_RATE_HZ} Hz."
        raise InputError(f"{name}: its sample rate is {rate_hz!r} Hz. {remedy}")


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
            while len(block := stream.read(BLOCK_VALUES // stream.channels, "float32", True)):
                yield block
    except soundfile.LibsndfileError as error:
        raise truncated("a part of it does not decode") from error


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
