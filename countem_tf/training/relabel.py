"""The E-step for one recording: from what the model hears, and a score or counts, to labels."""

from dataclasses import dataclass, replace

import numpy as np

from countem_tf.activations import Activations
from countem_tf.inference.decode import notes_at
from countem_tf.labeling.alignment import Alignment, align
from countem_tf.labeling.check import check_score
from countem_tf.labeling.heard import find_peaks
from countem_tf.labeling.histograms import Histograms, counts_to_histograms, notes_to_histograms
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import all_keys
from countem_tf.labeling.peaks import local_maxima, pick_peaks
from countem_tf.labeling.settings import LabelSettings
from countem_tf.labeling.supervised import aligned_notes
from countem_tf.labeling.transposition import check_counts
from countem_tf.labeling.verdicts import Verdict
from countem_tf.models.contract import Transcriber
from countem_tf.scores.score import Counts, Score
from countem_tf.training.matched_labels import matched_labels


@dataclass(frozen=True, eq=False)
class Proposal:
    """New labels, the histogram distance that decides on them, and the notes left unlabelled."""

    labels: Labels
    distance: float
    missing_notes: int


def check_pair(
    activations: Activations,
    score: Score | Counts,
    *,
    aligned: bool,
    settings: LabelSettings,
) -> Verdict:
    """Whether a score belongs to its recording, with the score corrected where it can be."""
    aligned = settings.trusts_times(aligned)
    if settings.labeler == "supervised":
        aligned_notes(score, aligned)
    if settings.labeler == "supervised" or not settings.check_scores:
        return Verdict(score, "unchecked", "", int(score.histogram().sum()))
    heard = find_peaks(activations, settings.peak_radius_frames)
    if isinstance(score, Counts):
        return check_counts(heard, score)
    return check_score(heard, score, aligned=aligned)


def label_recording(
    model: Transcriber,
    activations: Activations,
    score: Score | Counts,
    *,
    name: str,
    aligned: bool,
    settings: LabelSettings,
) -> Proposal:
    """Labels one recording from a score that `check_pair` passed. `name` seeds the noise."""
    aligned = settings.trusts_times(aligned)
    radius, labels = settings.peak_radius_frames, None
    if settings.labeler == "supervised":
        labels = Labels(aligned_notes(score, aligned))

    if isinstance(score, Counts):
        target = counts_to_histograms(score, activations)
    else:
        alignment = Alignment.as_written(score.notes)
        # The paper's whole-track counts need no alignment, except to find where the score ends.
        is_plain = aligned or not (settings.window_seconds or settings.check_scores)
        if settings.labeler == "matched" or not is_plain:
            heard = find_peaks(activations, radius)
            alignment = align(heard, score.notes, aligned=aligned, whole=not settings.check_scores)
            if settings.labeler == "matched":
                labels = matched_labels(model, heard, alignment)
        # Windows stay where an aligned score has them, so that passes compare like with like.
        onset_s = score.notes.onset_s if aligned else alignment.onset_s
        target = notes_to_histograms(
            onset_s, alignment.notes.pitch, activations, settings.window_seconds, alignment.gaps_s
        )

    target = target.with_noise(settings.histogram_noise, seed=settings.seed, name=name)
    labels = labels or _top_k_labels(model, activations, target, radius)
    labels = replace(labels, tuning_semitones=activations.tuning_semitones)
    missing_notes = int(target.counts.sum()) - len(labels.notes)
    return Proposal(labels, _distance(model, activations, target, settings), missing_notes)


def _top_k_labels(
    model: Transcriber, activations: Activations, target: Histograms, radius_frames: int
) -> Labels:
    if np.all(target.stop - target.start <= 1):
        # Windows of one frame leave nothing to choose: the paper's full supervision.
        radius_frames = 0
    peaks = pick_peaks(activations.onset, target.start, target.stop, target.counts, radius_frames)
    return Labels(notes_at(model, activations, *peaks), all_keys(target.gaps_s(activations)))


def _distance(
    model: Transcriber, activations: Activations, target: Histograms, settings: LabelSettings
) -> float:
    onset = activations.onset
    if settings.distance == "posteriorgram":
        return target.distance(onset / model.onset_mass)
    is_peak = local_maxima(onset, settings.peak_radius_frames)
    return target.distance(is_peak & (onset > model.onset_threshold))
