"""Beats and downbeats against a reference's, by mir_eval."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import asdict, astuple, dataclass

import numpy as np

from countem_tf.evaluation.tables import NOT_MEASURED, align_columns
from countem_tf.notation.beats import Beats


@dataclass(frozen=True)
class BeatMetrics:
    """F at 70 ms, in percent. `downbeat_f` is None if the reference marks no downbeats."""

    beat_f: float
    downbeat_f: float | None


def compare_beats(reference: Beats, estimate: Beats | None) -> BeatMetrics:
    """Over the whole recording: its first seconds count too. No `estimate` gets 0."""
    estimate = estimate or Beats(np.zeros(0), np.zeros(0))
    downbeats_s = [beats.time_s[beats.place == 1] for beats in (reference, estimate)]
    return BeatMetrics(
        _f_measure(reference.time_s, estimate.time_s),
        _f_measure(*downbeats_s) if len(downbeats_s[0]) else None,
    )


def mean_beat_metrics(each: Iterable[BeatMetrics]) -> BeatMetrics:
    """Every recording counts alike."""
    each = list(each)
    downbeats = [metrics.downbeat_f for metrics in each if metrics.downbeat_f is not None]
    beat_f = float(np.mean([metrics.beat_f for metrics in each]))
    return BeatMetrics(beat_f, float(np.mean(downbeats)) if downbeats else None)


@dataclass(frozen=True)
class BeatReport:
    """Each track's metrics by name. It prints as the table that `evaluate --beats` shows."""

    tracks: dict[str, BeatMetrics]

    @property
    def mean(self) -> BeatMetrics:
        return mean_beat_metrics(self.tracks.values())

    def to_json(self) -> str:
        """In the form of `Report.to_json`."""
        return json.dumps({**asdict(self), "mean": asdict(self.mean)}, indent=2)

    def __str__(self) -> str:
        rows = [["", "F-beat", "F-downbeat"]]
        for name, metrics in [*self.tracks.items(), ("mean", self.mean)]:
            rows.append(
                [name, *(NOT_MEASURED if f is None else f"{f:.1f}" for f in astuple(metrics))]
            )
        *lines, mean = align_columns(rows)
        return "\n".join([*lines, "-" * len(mean), mean])


def _f_measure(reference_s: np.ndarray, estimate_s: np.ndarray) -> float:
    import mir_eval  # slow to import

    # It refuses times beyond eight hours, so both sides and the window are scaled down alike.
    scale = max(1.0, np.r_[reference_s, estimate_s].max(initial=0) / 2e4)
    with warnings.catch_warnings(action="ignore"):  # that one side is empty
        return 100 * mir_eval.beat.f_measure(reference_s / scale, estimate_s / scale, 0.07 / scale)
