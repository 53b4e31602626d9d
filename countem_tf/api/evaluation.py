"""A model, or finished transcriptions, against references."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from countem_tf.api.models import ModelLike, PathLike, to_model, to_path
from countem_tf.datasets.registry import DEFAULT_DATASET, load_tracks
from countem_tf.errors import InputError
from countem_tf.inference.options import check_onset_threshold, check_tuning_cents
from countem_tf.notes import Notes

if TYPE_CHECKING:
    from countem_tf.evaluation.pairs import Side
    from countem_tf.evaluation.tables import Report

DEFAULT_SPLIT = "test"

#: Notes, a file or a folder; or several tracks' notes or files, by name or in order.
NotesLike: TypeAlias = (
    Notes | PathLike | Mapping[str, Notes | PathLike] | Sequence[Notes | PathLike]
)


def evaluate(
    data_dir: PathLike | None = None,
    *,
    model: ModelLike = None,
    dataset: str = DEFAULT_DATASET,
    split: str = DEFAULT_SPLIT,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
    sound: str | None = None,
    estimates: NotesLike | None = None,
    references: NotesLike | None = None,
) -> "Report":
    """Measures a model on `data_dir`, or else finished `estimates` against `references`."""
    from countem_tf.evaluation.tracks import evaluate_estimates, evaluate_model, read_references

    if data_dir and estimates is None and references is None:
        check_onset_threshold(onset_threshold)
        check_tuning_cents(tuning_cents)
        tracks = read_references(load_tracks(dataset, to_path(data_dir, "data_dir"), split), sound)
        return evaluate_model(to_model(model), tracks, onset_threshold, tuning_cents, sound)
    of_a_model = data_dir, model, onset_threshold, tuning_cents, sound
    # An estimate with no notes is false, and is given all the same.
    has_both = not any(x is None or (isinstance(x, str) and not x) for x in (estimates, references))
    if has_both and all(given is None for given in of_a_model):
        sides = _to_side(estimates, "estimates"), _to_side(references, "references")
        return evaluate_estimates(*sides)
    raise InputError(
        "evaluate takes both --estimates and --references, or else --data_dir and maybe --model."
    )


def _to_side(given: object, name: str) -> "Side":
    if isinstance(given, Mapping):
        return {str(key): _to_source(x, f"{name}[{key!r}]") for key, x in given.items()}
    if isinstance(given, list | tuple):
        return [_to_source(x, f"{name}[{index}]") for index, x in enumerate(given)]
    return _to_source(given, name)


def _to_source(given: object, name: str) -> Notes | Path:
    """Notes in memory are checked as a file's are, and sorted, since their times may be edited."""
    if isinstance(given, str | os.PathLike):
        return to_path(given, name)
    if not isinstance(given, Notes):
        raise InputError(
            f"{name} is a {type(given).__name__}. Give a path, or Notes as Notes.of makes them."
        )
    rows = given.rows()
    onset_s, offset_s, pitch, velocity = rows.T
    is_sound = np.isfinite(rows).all(axis=1) & (onset_s <= offset_s)
    is_sound &= (pitch >= 0) & (pitch <= 127) & (velocity >= 0)
    if not is_sound.all():
        raise InputError(
            f"{name}: the note at {onset_s[~is_sound][0]:g} s has an impossible time, pitch or "
            "velocity. Give onsets and offsets in seconds, and MIDI pitches and velocities."
        )
    if name.startswith("references") and not len(given):
        raise InputError(f"{name}: has no notes. Give a reference with notes.")
    return Notes.from_rows(rows, part=given.part, program=given.program)
