"""Measuring a model, or finished transcriptions, track by track.

Whatever can be checked is checked first, and one bad track stops it all: a mean over the others
could not be compared with anyone's.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from countem_tf.audio import check_audio
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.evaluation.metrics import Metrics, compare_notes, mean_metrics
from countem_tf.evaluation.pairs import Side, read_pairs
from countem_tf.evaluation.parts import compare_parts
from countem_tf.evaluation.tables import Report
from countem_tf.inference.activations import Activations
from countem_tf.notes import Notes
from countem_tf.scores.corrections import corrections_path
from countem_tf.scores.read import checked_notes
from countem_tf.spans import is_within
from countem_tf.system.file_tree import listed

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ReferenceTrack:
    """A readable recording and its true notes."""

    name: str
    audio_path: Path
    reference: Notes
    #: Where the reference is corrections: `[n, 2]`, the passages that it covers.
    checked_s: np.ndarray | None = None

    def comparable(self, heard: Notes) -> Notes:
        """The notes that the reference says anything about."""
        if self.checked_s is None:
            return heard
        return heard.select(is_within(self.checked_s, heard.onset_s))


def read_references(tracks: Sequence[Track], sound: str | None = None) -> list[ReferenceTrack]:
    """Reads every reference and checks every recording. It needs no TensorFlow.

    Corrections are used before a score, unless that is known to be aligned.
    """
    found = []
    for track in tracks:
        check_audio(track.audio_path, sound)
        if not track.aligned and (own := track.read_corrections()).checked_s:
            if len(notes := own.checked_notes):
                notes = checked_notes(notes, corrections_path(track.audio_path))
                found.append(ReferenceTrack(track.name, track.audio_path, notes, own.checked))
            else:
                _logger.warning("%s is left out: its checked passages have no notes.", track.name)
            continue
        if not track.has_score:  # as in a run that learns from such recordings
            continue
        reference = track.read_reference()
        if not len(reference):
            raise InputError(f"{track.score_path}: has no notes. Give a reference with notes.")
        found.append(ReferenceTrack(track.name, track.audio_path, reference))
    if not found:
        raise InputError(
            f"{tracks[0].audio_path.parent}: has no notes to measure against. Check a passage "
            "that has some, or add a reference."
        )
    if names := [track.name for track in found if track.checked_s is not None]:
        _logger.info("only the checked passages are measured in %s", listed(names))
    return found


def evaluate_activations(
    model: "Transcriber", activations: Activations, reference: Notes, threshold: float | None = None
) -> Metrics:
    """Decodes notes as `transcribe` does, and compares them with the true ones."""
    from countem_tf.inference.decode import decode_notes

    return compare_notes(reference, decode_notes(model, activations, threshold))


def evaluate_model(
    model: "Transcriber",
    tracks: Sequence[ReferenceTrack],
    onset_threshold: float | None = None,
    tuning_cents: float | None = None,
    sound: str | None = None,
) -> Report:
    """A track's own row is without regard to parts, as `transcribe` is by default."""
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.files import predict_all_files
    from countem_tf.inference.parts import separate
    from countem_tf.inference.predict import shared_predictor

    with_parts = bool(model.parts) and any(x.reference.part is not None for x in tracks)
    predictor = shared_predictor(model, tuning_cents, with_parts)
    predictions = predict_all_files(predictor, [track.audio_path for track in tracks], sound)
    metrics, parts = {}, []
    with tqdm(tracks, "evaluating", unit="track", leave=False, disable=None) as progress:
        for track, activations in zip(progress, predictions, strict=True):
            notes = track.comparable(decode_notes(model, activations, onset_threshold))
            metrics[track.name] = compare_notes(track.reference, notes)
            if with_parts:
                parts.append(compare_parts(track.reference, separate(model, activations, notes)))
    _explain(metrics)
    return Report(metrics, _mean_by_part(parts))


def evaluate_estimates(estimates: Side, references: Side) -> Report:
    """Of finished transcriptions, by their references' names."""
    report = report_on(read_pairs(estimates, references))
    _explain(report.tracks)
    return report


def report_on(pairs: Iterable[tuple[str, Notes, Notes]]) -> Report:
    """From each track's name, estimate and reference."""
    metrics, parts = {}, []
    for name, estimate, reference in pairs:
        metrics[name] = compare_notes(reference, estimate)
        parts.append(compare_parts(reference, estimate))
    return Report(metrics, _mean_by_part(parts))


def _mean_by_part(tracks: list[dict[str, Metrics]]) -> dict[str, Metrics]:
    """Over the tracks that have each. A lone part would only repeat the tracks' own figures."""
    names = sorted({name for found in tracks for name in found})
    if max(map(len, tracks), default=0) < 2:
        return {}
    return {name: mean_metrics(found[name] for found in tracks if name in found) for name in names}


def _explain(metrics: dict[str, Metrics]) -> None:
    if names := [name for name, m in metrics.items() if m.velocity_f is None]:
        rest = " Its mean is over the other tracks." * (len(names) < len(metrics))
        _logger.info(
            "no F with velocity for %s: the reference has no velocities, or all are alike.%s",
            listed(names),
            rest,
        )
    if names := [name for name, m in metrics.items() if m.histogram_f > max(60, 3 * m.f)]:
        _logger.warning(
            "the pitches agree but the times do not in %s. A reference needs the recording's own "
            "times; with an unaligned score only F-histogram has a meaning.",
            listed(names),
        )
