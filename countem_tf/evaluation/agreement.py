"""How well a transcription agrees with an unaligned score, or with counts."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from countem_tf.alignment.align import align
from countem_tf.alignment.peaks import find_peaks
from countem_tf.evaluation.metrics import ONSET_TOLERANCE_S, count_onset_matches
from countem_tf.inference.activations import Activations
from countem_tf.labeling.masks import is_sounding
from countem_tf.labeling.ornaments import ornament_signs
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes
from countem_tf.scores.score import Counts, Score

# Twice the usual tolerance, since an aligned score has one time for a whole chord.
_TOLERANCE_S = 0.1
# Right scores cover more than this share of the way from chance to full agreement.
_LEAST_CONFIDENCE = 0.2
# Counts need more, since another piece in the same key gets part of the way.
_LEAST_COUNTS_CONFIDENCE = 1 / 3
# Counts that share more of their notes, such as two takes', cannot be told apart.
_ALIKE_SHARE = 0.85


class Agreement(NamedTuple):
    """Numbers of notes: in the score, in the transcription, and in both."""

    written: int
    heard: int
    shared: int

    @classmethod
    def total(cls, parts: Iterable[Iterable[int]]) -> "Agreement":
        """Over several recordings."""
        return cls(*map(sum, zip((0, 0, 0), *parts, strict=True)))

    @property
    def percent(self) -> float:
        """Their F-measure."""
        return 200 * self.shared / max(self.written + self.heard, 1)

    @property
    def chance_points(self) -> float:
        """The standard error of a difference between two such percentages."""
        return math.sqrt(2 * self.percent * (100 - self.percent) / max(self.written, 1))


def measure_agreement(
    heard: Notes, score: Score | Counts, num_frames: int, hop_samples: int
) -> Agreement:
    """The score is aligned afresh to these notes alone, so no other model's alignment counts."""
    if isinstance(score, Counts):
        counts = score.tally(heard)
        sums = (int(x.sum()) for x in (score.counts, counts, np.minimum(counts, score.counts)))
        return Agreement(*sums)
    grid = Activations(hop_samples, np.zeros((num_frames + 1, NUM_KEYS), np.float32))
    frames = np.minimum(grid.nearest_frame(heard.onset_s), num_frames)
    grid.onset[frames, heard.pitch - LOWEST_PITCH] = 1
    found = align(find_peaks(grid, 1), score.notes, whole=True)
    written = Notes.of(found.onset_s, found.offset_s, found.notes.pitch)
    # A sign does not say which notes are played, so neither side counts there.
    signs = ornament_signs(found)
    written, heard = (n.select(~is_sounding(signs, n.onset_s, n.pitch)) for n in (written, heard))
    return Agreement(len(written), len(heard), count_onset_matches(written, heard, _TOLERANCE_S))


def agrees_by_chance(
    recordings: Iterable[tuple[Notes, Score | Counts, int]], hop_samples: int
) -> bool:
    """Whether the notes heard agree with their scores hardly more than with those played backwards.

    Each recording is the first three arguments of `measure_agreement`. Counts have no order, and
    are left to `counts_agree_by_chance`.
    """
    forwards, backwards = [], []
    for heard, score, num_frames in recordings:
        if isinstance(score, Score):
            notes, end_s = score.notes, score.notes.onset_s.max(initial=0)
            onset_s = end_s - notes.onset_s
            offset_s = onset_s + notes.offset_s - notes.onset_s
            decoy = Score(Notes.of(onset_s, offset_s, notes.pitch))
            forwards.append(measure_agreement(heard, score, num_frames, hop_samples))
            backwards.append(measure_agreement(heard, decoy, num_frames, hop_samples))
    found, chance = (Agreement.total(parts).percent for parts in (forwards, backwards))
    return bool(forwards) and found - chance < _LEAST_CONFIDENCE * (100 - chance)


def counts_agree_by_chance(
    recordings: Sequence[tuple[Notes, Score | Counts, int]], scores: Iterable[Score | Counts]
) -> bool:
    """Whether the notes heard agree with their counts hardly more than with the run's other scores.

    Only each pitch's share of the notes is compared, so a piece's length does not tell. It says no
    where most notes are in scores, and where the run has no unlike piece.
    """
    counted = [(s.tally(heard), s) for heard, s, _ in recordings if isinstance(s, Counts)]
    written = sum(score.histogram().sum() for _, score, _ in recordings)
    if 2 * sum(counts.counts.sum() for _, counts in counted) <= written:
        return False
    others = np.array([_shares(score.histogram()) for score in scores])

    def lead(found: np.ndarray, own: np.ndarray, decoys: np.ndarray) -> float:
        return np.minimum(found, own).sum() - np.minimum(found, decoys).sum(axis=1).mean()

    reached = possible = 0.0
    for tally, counts in counted:
        own, notes = _shares(counts.histogram()), counts.counts.sum()
        if len(decoys := others[np.minimum(own, others).sum(axis=1) < _ALIKE_SHARE]):
            reached += notes * lead(_shares(tally.sum(axis=0)), own, decoys)
            possible += notes * lead(own, own, decoys)
    return bool(reached < _LEAST_COUNTS_CONFIDENCE * possible)


def _shares(histogram: np.ndarray) -> np.ndarray:
    return histogram / max(histogram.sum(), 1)


def changed_share(new: Notes, earlier: Notes) -> float:
    """The share of both sides' notes that the other lacks."""
    shared = count_onset_matches(new, earlier, ONSET_TOLERANCE_S)
    return 1 - Agreement(len(earlier), len(new), shared).percent / 100
