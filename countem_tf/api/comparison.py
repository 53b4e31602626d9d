"""Run folders side by side."""

import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path

from countem_tf.api.models import PathLike, to_path
from countem_tf.errors import InputError
from countem_tf.evaluation.comparison import Comparison, pool_seeds
from countem_tf.evaluation.metrics import Metrics
from countem_tf.training.run_records import find_runs, read_run

DEFAULT_METRICS = ("f",)


def compare(
    runs: PathLike | Iterable[PathLike], *, metrics: Sequence[str] = DEFAULT_METRICS
) -> Comparison:
    """One table over run folders, or the folders that hold them. Seeds of a run share a row.

    `metrics` are the fields of `Metrics` that are printed for each test set.
    """
    metrics = metrics.split(",") if isinstance(metrics, str) else list(metrics)
    known = [field.name for field in dataclasses.fields(Metrics)]
    if not metrics or not set(metrics) <= set(known):
        raise InputError(
            f"--metrics={','.join(map(str, metrics))} is not valid. Choose from {', '.join(known)}."
        )
    folders = runs if isinstance(runs, Iterable) and not isinstance(runs, str | bytes) else [runs]
    paths: dict[Path, Path] = {}
    for folder in folders:
        for path in find_runs(to_path(folder, "a run")):
            paths.setdefault(path.resolve(), path)
    if not paths:
        raise InputError("compare was given no runs. Name their folders: countem compare RUNS...")
    return Comparison(pool_seeds([read_run(path) for path in paths.values()]), metrics)
