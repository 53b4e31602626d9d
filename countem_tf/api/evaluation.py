"""A model, or finished transcriptions, against references."""

from typing import TYPE_CHECKING

from countem_tf.api.models import ModelLike, PathLike, to_model, to_path
from countem_tf.datasets.registry import DEFAULT_DATASET, load_tracks
from countem_tf.errors import InputError
from countem_tf.inference.options import check_onset_threshold, check_tuning_cents

if TYPE_CHECKING:
    from countem_tf.evaluation.tables import Report

DEFAULT_SPLIT = "test"


def evaluate(
    data_dir: PathLike | None = None,
    *,
    model: ModelLike = None,
    dataset: str = DEFAULT_DATASET,
    split: str = DEFAULT_SPLIT,
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
    sound: str | None = None,
    estimates: PathLike | None = None,
    references: PathLike | None = None,
) -> "Report":
    """Measures a model on `data_dir`, or else finished `estimates` against `references`."""
    from countem_tf.evaluation.tables import Report
    from countem_tf.evaluation.tracks import evaluate_files, evaluate_model, read_references

    if data_dir and estimates is None and references is None:
        check_onset_threshold(onset_threshold)
        check_tuning_cents(tuning_cents)
        tracks = read_references(load_tracks(dataset, to_path(data_dir, "data_dir"), split), sound)
        return Report(evaluate_model(to_model(model), tracks, onset_threshold, tuning_cents, sound))
    of_a_model = data_dir, model, onset_threshold, tuning_cents, sound
    if estimates and references and all(given is None for given in of_a_model):
        return Report(
            evaluate_files(to_path(estimates, "estimates"), to_path(references, "references"))
        )
    raise InputError(
        "evaluate takes both --estimates and --references, or else --data_dir and maybe --model."
    )
