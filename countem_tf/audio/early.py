"""Decoding the first recordings while TensorFlow starts, which leaves the other cores idle."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from countem_tf.audio.read import MAX_IN_MEMORY_S, check_audio, read_audio
from countem_tf.errors import InputError

_MOST_EARLY_S = 60 * 60
_MOST_EARLY_FILES = 500


@contextmanager
def read_meanwhile(
    paths: Sequence[Path], sound: str | None = None
) -> Iterator[Iterator[Path | np.ndarray]]:
    """Reads on a thread while the block runs, and begins no file after it.

    The iterator is for use after the block. It gives each file's `[samples]`, or its path if it is
    still to be read, as a bad or a long one always is.
    """
    room_s = float(_MOST_EARLY_S)

    def read(path: Path) -> Path | np.ndarray:
        nonlocal room_s
        with suppress(InputError):
            if room_s > 0 and (seconds := check_audio(path, sound)) <= MAX_IN_MEMORY_S:
                room_s -= seconds
                return read_audio(path, sound)
        return path

    pool = ThreadPoolExecutor(1)
    early = deque(pool.submit(read, path) for path in paths[:_MOST_EARLY_FILES])

    def recordings() -> Iterator[Path | np.ndarray]:
        for path in paths:
            # Taken off the queue, so that the samples are freed once they have been heard.
            job = early.popleft() if early else None
            yield job.result() if job and not job.cancelled() else path

    try:
        yield recordings()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
