"""Opens an audio file with libsndfile, or says why it cannot be done."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import soundfile

from countem_tf.errors import InputError

_BLOCK_VALUES = 1 << 18
_STDERR_LOCK = threading.Lock()


class AudioFile(soundfile.SoundFile):
    """A file that is read once, from start to end."""

    def seekable(self) -> bool:
        # soundfile seeks after each read of a seekable file, and a seek resets the MP3 decoder.
        return False

    def read_blocks(self) -> Iterator[np.ndarray]:
        """Float32 `[samples, channels]` at the file's own rate."""
        while True:
            with _without_stderr() if self.format == "MP3" else nullcontext():
                block = self.read(_BLOCK_VALUES // self.channels, "float32", always_2d=True)
            if not len(block):
                return
            yield block


@contextmanager
def open_audio_file(path: Path) -> Iterator[AudioFile]:
    """The open file. A decoder's failure inside the block becomes an `InputError`."""
    try:
        path.open("rb").close()
        with AudioFile(str(path) if sys.platform == "win32" else os.fsencode(path)) as file:
            yield file
    except (OSError, soundfile.LibsndfileError) as error:
        raise InputError(f"{path}: cannot be read as audio ({error}).") from error


@contextmanager
def _without_stderr() -> Iterator[None]:
    with _STDERR_LOCK, Path(os.devnull).open("wb") as nowhere:
        saved = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)
