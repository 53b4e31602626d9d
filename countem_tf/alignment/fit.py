"""The one measure of how well a score, or counts, fit a recording: the notes that both have."""

from dataclasses import dataclass

import numpy as np

from countem_tf.alignment.anchors import find_anchors
from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score

# A fit is believed from this confidence on, if it also beats chance by this many notes.
_LEAST_CONFIDENCE, _LEAST_NOTES = 0.1, 5.0
# The share of another piece's counts that a sure model may hear.
_COUNTS_CHANCE = 0.9


@dataclass(frozen=True)
class Fit:
    """In notes: what is `found`, what another piece might reach, and what a perfect fit would."""

    found: float
    chance: float
    perfect: float

    @property
    def confidence(self) -> float:
        """From 0 at chance to 1 at a perfect fit."""
        return float(np.clip((self.found - self.chance) / max(self.perfect - self.chance, 1), 0, 1))

    @property
    def is_believed(self) -> bool:
        beats_chance = self.confidence * self.perfect >= _LEAST_NOTES
        return beats_chance and self.confidence >= _LEAST_CONFIDENCE


def measure_fit(peaks: Peaks, score: Score | Counts) -> Fit:
    """Notes that are heard and not written cost little, so one part of a mix fits too."""
    if isinstance(score, Counts):
        return _fit_counts(peaks, peaks.tally(score, peaks.strength >= 1 / 4), score.histogram())
    notes = score.notes
    # Played backwards, a score has the same pitches and chords, and is another piece.
    backwards = Notes.of(-notes.onset_s, -notes.onset_s, notes.pitch)
    perfect = min(len(notes), float(peaks.strength[peaks.is_audible].sum()))
    # Capped, since repetitive music fits nearly as well backwards.
    chance = min(find_anchors(peaks, backwards).gain, perfect / 2)
    return Fit(find_anchors(peaks, notes).gain, chance, perfect)


def measure_shape_fit(peaks: Peaks, counts: Counts) -> Fit:
    """For counts that must explain all that is heard, at whatever total."""
    heard, counted = peaks.tally(counts, peaks.is_clear), counts.histogram()
    return _fit_counts(peaks, heard * counted.sum() / max(heard.sum(), 1), counted)


def _fit_counts(peaks: Peaks, heard: np.ndarray, counted: np.ndarray) -> Fit:
    """Of two `[88]` histograms.

    Counts have no order, so another piece in the same key gets most of the way. It gets further
    the more is heard on its keys, and less far with a model that is unsure.
    """
    total = float(counted.sum())
    crowding = max(heard[counted > 0].sum() / max(total, 1), 1)
    chance = (_COUNTS_CHANCE * np.sqrt(peaks.sure_share)) ** (1 / crowding)
    return Fit(float(np.minimum(heard, counted).sum()), chance * total, total)
