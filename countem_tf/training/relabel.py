"""The E-step for one recording: from what the model hears, and a score or counts, to labels."""

from dataclasses import dataclass

import numpy as np

from countem_tf.activations import Activations
from countem_tf.inference.decode import notes_at
from countem_tf.labeling.histograms import counts_to_histograms, notes_to_histograms
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.peaks import local_maxima, pick_peaks
from countem_tf.labeling.settings import LabelSettings
from countem_tf.labeling.verdicts import Verdict, write_verdicts
from countem_tf.models.contract import Transcriber
from countem_tf.scores.score import Counts, Score

__all__ = ["Proposal", "Verdict", "check_pair", "label_recording", "write_verdicts"]


@dataclass(frozen=True, eq=False)
class Proposal:
    """New labels, the histogram distance that decides on them, and the notes left unlabelled."""

    labels: Labels
    distance: float
    missing_notes: int


def check_pair(
    model: Transcriber,
    activations: Activations,
    score: Score | Counts,
    *,
    aligned: bool,
    settings: LabelSettings,
) -> Verdict:
    """Whether a score belongs to its recording."""
    notes = int(score.histogram().sum())
    return Verdict(score, "unchecked", "", notes)


def label_recording(
    model: Transcriber,
    activations: Activations,
    score: Score | Counts,
    *,
    name: str,
    aligned: bool,
    settings: LabelSettings,
) -> Proposal:
    """Labels one recording by top-K."""
    if isinstance(score, Counts):
        target = counts_to_histograms(score, activations)
    else:
        window_seconds = settings.window_seconds if settings.trusts_times(aligned) else 0
        notes = score.notes
        target = notes_to_histograms(notes.onset_s, notes.pitch, activations, window_seconds)
    target = target.with_noise(settings.histogram_noise, seed=settings.seed, name=name)
    onset, radius = activations.onset, settings.peak_radius_frames
    frames, keys = pick_peaks(onset, target.start, target.stop, target.counts, radius)
    if settings.distance == "posteriorgram":
        heard = onset / model.onset_mass
    else:
        heard = np.asarray(local_maxima(onset, radius)) & (onset >= model.onset_threshold)
    labels = Labels(notes_at(model, activations, frames, keys))
    return Proposal(labels, target.distance(heard), int(target.counts.sum()) - len(frames))
