"""The commands as functions, with the same defaults. TensorFlow is imported when it is needed."""

import functools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from numpy.typing import ArrayLike

from countem_tf.audio import check_audio, to_model_rate
from countem_tf.datasets.registry import load_tracks
from countem_tf.errors import InputError
from countem_tf.inference.options import check_onset_threshold, check_tuning_cents
from countem_tf.models import storage
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.read import read_score

if TYPE_CHECKING:
    from countem_tf.evaluation.report import Report
    from countem_tf.inference.predict import Predictor
    from countem_tf.models.contract import Transcriber

DEFAULT_DATASET = "folder"
DEFAULT_SPLIT = "test"
DEFAULT_EXPORT_DIR = "saved_model"

PathLike: TypeAlias = str | os.PathLike[str]
#: A loaded model, a `.keras` file, a run folder, or `None` for the bundled model.
ModelLike: TypeAlias = "Transcriber | PathLike | None"


def load_model(path: PathLike | None = None) -> "Transcriber":
    """A `.keras` file, a run folder's model, or the bundled model."""
    file = storage.find_model(None if path is None else Path(path))
    os.environ.setdefault("KERAS_BACKEND", "tensorflow")
    import keras

    if (backend := keras.backend.backend()) != "tensorflow":
        raise InputError(f"Keras runs on {backend}. Set KERAS_BACKEND=tensorflow before it loads.")
    return storage.load_model(file)


@overload
def transcribe(  # type: ignore[overload-overlap]
    audio: PathLike,
    *,
    model: ModelLike = None,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
) -> Notes: ...
@overload
def transcribe(
    audio: Iterable[PathLike],
    *,
    model: ModelLike = None,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
) -> list[Notes]: ...
@overload
def transcribe(
    audio: ArrayLike,
    rate_hz: float,
    *,
    model: ModelLike = None,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
) -> Notes: ...
def transcribe(
    audio: Any,
    rate_hz: float | None = None,
    *,
    model: ModelLike = None,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
) -> Notes | list[Notes]:
    """The notes of an audio file, of each of several files, or of an array with its `rate_hz`.

    An array is `[samples]`, `[samples, channels]` or `[channels, samples]`, float or PCM.
    `tuning_cents` is how far the music lies above A440; by default it is estimated.
    """
    check_tuning_cents(tuning_cents)
    check_onset_threshold(onset_threshold)
    is_one_path = isinstance(audio, str | os.PathLike)
    if rate_hz is None:
        paths = _audio_paths([audio] if is_one_path else audio)
    elif is_one_path:
        raise InputError(f"{audio}: a file knows its sample rate. Leave out rate_hz.")
    else:
        samples = to_model_rate(audio, rate_hz)
    loaded = _loaded(model)

    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.files import predict_all_files

    predictor = _predictor(loaded, tuning_cents)
    if rate_hz is not None:
        return decode_notes(loaded, predictor(samples), onset_threshold)
    notes = [decode_notes(loaded, a, onset_threshold) for a in predict_all_files(predictor, paths)]
    return notes[0] if is_one_path else notes


def evaluate(
    data_dir: PathLike | None = None,
    *,
    model: ModelLike = None,
    dataset: str = DEFAULT_DATASET,
    split: str = DEFAULT_SPLIT,
    onset_threshold: float | None = None,
    estimates: PathLike | None = None,
    references: PathLike | None = None,
) -> "Report":
    """Scores a model on `data_dir`, or else finished `estimates` against `references`."""
    from countem_tf.evaluation.report import Report
    from countem_tf.evaluation.tracks import read_examples, score_files, score_model

    if data_dir and estimates is None and references is None:
        check_onset_threshold(onset_threshold)
        examples = read_examples(load_tracks(dataset, Path(data_dir), split))
        return Report(score_model(_loaded(model), examples, onset_threshold))
    if estimates and references and all(x is None for x in (data_dir, model, onset_threshold)):
        return Report(score_files(Path(estimates).expanduser(), Path(references).expanduser()))
    raise InputError(
        "evaluate takes both --estimates and --references, or else --data_dir and maybe --model."
    )


def count(score: PathLike) -> dict[int, int]:
    """How often a score plays each MIDI pitch, rising, without the pitches that it never plays."""
    histogram = read_score(Path(score).expanduser()).histogram().tolist()
    return {pitch: times for pitch, times in enumerate(histogram, start=LOWEST_PITCH) if times}


def export(output_dir: PathLike = DEFAULT_EXPORT_DIR, *, model: ModelLike = None) -> None:
    """Writes a SavedModel. It replaces an earlier one, and no other folder."""
    loaded = _loaded(model)

    from countem_tf.inference.export import export_model

    export_model(loaded, Path(output_dir).expanduser())


def _audio_paths(audio: Any) -> list[Path]:
    try:
        paths = [Path(path).expanduser() for path in audio]
    except TypeError:
        raise InputError(
            "transcribe takes a path, a list of paths, or samples with their rate: "
            "transcribe(samples, 44100)."
        ) from None
    for path in paths:
        check_audio(path)
    return paths


def _loaded(model: ModelLike) -> "Transcriber":
    return load_model(model) if model is None or isinstance(model, str | os.PathLike) else model


@functools.lru_cache(maxsize=1)
def _predictor(model: "Transcriber", tuning_cents: float | None) -> "Predictor":
    """Calls in a loop with one loaded model share a traced graph."""
    from countem_tf.inference.predict import Predictor

    return Predictor(model, tuning_cents=tuning_cents)
