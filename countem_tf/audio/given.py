"""What a caller may give as a recording, and what to say of a call that gives something else."""

import io
import numbers
import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.audio.read import check_audio, read_audio, to_model_rate
from countem_tf.errors import InputError

_BYTES = bytes | bytearray | memoryview
_USAGE = (
    "Give a path, a file's bytes, an open file, a list of those, or samples with their rate: "
    "transcribe(samples, 44100)."
)


def is_one_file(audio: Any) -> bool:
    """Whether it is a path, a file's bytes or an open file."""
    return isinstance(audio, str | os.PathLike | _BYTES) or hasattr(audio, "read")


def to_recordings(audio: Any, rate_hz: Any, sound: str | None) -> list[Path | np.ndarray]:
    """Each recording as a checked path, or as `[samples]` at 16 kHz."""
    if rate_hz is not None:
        if not isinstance(rate_hz, numbers.Real) or isinstance(rate_hz, bool):
            raise InputError(f"the sample rate is a {type(rate_hz).__name__}. {_USAGE}")
        if is_one_file(audio):
            name = audio if isinstance(audio, str | os.PathLike) else "the audio"
            raise InputError(f"{name}: a file knows its sample rate. Leave out rate_hz.")
        return [to_model_rate(audio, float(rate_hz), sound)]
    files = [audio] if is_one_file(audio) else audio
    is_array = isinstance(files, np.ndarray) and (files.dtype.kind not in "UO" or not files.ndim)
    if is_array or not isinstance(files, Iterable):
        raise InputError(f"the audio is a {type(audio).__name__}, and has no rate. {_USAGE}")
    return [_to_recording(file, sound) for file in files]


def _to_recording(file: Any, sound: str | None) -> Path | np.ndarray:
    if not is_one_file(file):
        raise InputError(f"a {type(file).__name__} is no recording. {_USAGE}")
    if isinstance(file, str | os.PathLike):
        check_audio(path := Path(os.fsdecode(file)).expanduser(), sound)
        return path
    name = getattr(file, "name", None)
    name = name if isinstance(name, str) else "the audio in memory"
    # The decoders read a file several times, and an open one may be unable to go back.
    with tempfile.TemporaryDirectory(prefix="countem-") as folder:
        path = Path(folder, "given")
        try:
            with path.open("wb") as copy:
                shutil.copyfileobj(io.BytesIO(file) if isinstance(file, _BYTES) else file, copy)
        except (OSError, TypeError, ValueError) as error:
            raise InputError(f"{name}: cannot be read ({error}). Open it with 'rb'.") from error
        if not path.stat().st_size and not isinstance(file, _BYTES):
            raise InputError(f"{name}: nothing is left to read. Go back with seek(0).")
        try:
            return read_audio(path, sound)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from error
