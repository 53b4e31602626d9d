"""Audio files to activations, in order. The next file is decoded while one is predicted."""

import logging
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np

from countem_tf.audio import check_audio, read_audio
from countem_tf.audio.cache import CachedAudio, cache_audio
from countem_tf.audio.read import MAX_IN_MEMORY_S
from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.inference.predict import AudioInMemory, Predictor
from countem_tf.system.devices import report_devices

_logger = logging.getLogger(__name__)


def predict_files(
    predictor: Predictor, paths: Iterable[Path | np.ndarray], sound: str | None = None
) -> Iterator[Activations | InputError]:
    """Each file's activations, or its error, in order. An array is a file's 16 kHz samples."""
    # For each file that has been read and not yet yielded: its error, or its temporary folder.
    waiting: deque[InputError | ExitStack] = deque()

    def recordings() -> Iterator[np.ndarray | CachedAudio]:
        is_first = True
        for path in paths:
            try:
                with ExitStack() as cleanup:
                    audio = _read(path, sound, cleanup) if isinstance(path, Path) else path
                    waiting.append(cleanup.pop_all())
            except InputError as error:
                waiting.append(error)
            else:
                if is_first:
                    report_devices(most_gpus=1)
                is_first = False
                yield audio

    try:
        with closing(predictor.each(recordings())) as predictions:
            for activations in predictions:
                while isinstance(first := waiting.popleft(), InputError):
                    yield first
                first.close()
                yield activations
        yield from (fault for fault in waiting if isinstance(fault, InputError))
    finally:
        for left in waiting:
            if isinstance(left, ExitStack):
                left.close()


def predict_all_files(
    predictor: Predictor, paths: Iterable[Path | np.ndarray], sound: str | None = None
) -> Iterator[Activations]:
    """Like `predict_files`, but the first bad file raises."""
    for result in predict_files(predictor, paths, sound):
        if isinstance(result, InputError):
            raise result
        yield result


@contextmanager
def opened(
    recording: Path | np.ndarray, sound: str | None = None
) -> Iterator[Callable[[int, int], np.ndarray]]:
    """A function that gives the 16 kHz audio between two samples, with zeros beyond its ends."""
    with ExitStack() as cleanup:
        audio = _read(recording, sound, cleanup) if isinstance(recording, Path) else recording
        yield (AudioInMemory(audio) if isinstance(audio, np.ndarray) else audio).read


def _read(path: Path, sound: str | None, cleanup: ExitStack) -> np.ndarray | CachedAudio:
    if (seconds := check_audio(path, sound)) <= MAX_IN_MEMORY_S:
        return read_audio(path, sound)
    _logger.info("%s: reading %.0f minutes of audio", path, seconds / 60)
    folder = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="countem-"))
    return cache_audio(path, Path(folder), sound=sound)
