"""Which music is kept out of training, to tell whether it helps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.datasets.track import Track
from countem_tf.labeling.ornaments import NEAR_S
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score

# Whole pieces are held out if they give this many notes, and leave the most to train on.
_LEAST_NOTES, _MOST_SHARE = 200, 0.4
# More would only cost time.
_MOST_S, _MOST_PIECES = 600.0, 100


@dataclass(frozen=True, eq=False)
class Candidate:
    """A recording that has labels. `score` is its counts as given, or its score as corrected."""

    track: Track
    verdict: Verdict
    score: Score | Counts
    labels: Notes
    #: `[n, 2]`: all of the recording, or with no score its checked passages.
    known_s: np.ndarray

    @property
    def duration_s(self) -> float:
        return float(np.diff(self.known_s).sum())

    def is_same_piece(self, other: "Candidate") -> bool:
        """Takes of one score, copies of it in any key, or a part and the whole."""
        if self._source == other._source or self._shape == other._shape:
            return True
        fewer = min(len(self._attacks), len(other._attacks))
        return 2 * len(np.intersect1d(self._attacks, other._attacks, assume_unique=True)) > fewer

    @cached_property
    def _source(self) -> tuple[object, str]:
        """An album's tracks share a file, and are told apart by their movements."""
        return self.track.score_path, self.verdict.movement

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return tuple(np.trim_zeros(self.score.histogram()).tolist())

    @cached_property
    def _attacks(self) -> np.ndarray:
        """One number for each note, from its pitch and its written time."""
        if not isinstance(score := self.score, Score):
            return np.zeros(0)
        return np.unique(128 * np.rint(100 * score.notes.onset_s) + score.notes.pitch)


def choose_held_out(candidates: Sequence[Candidate], share: float, seed: int) -> dict[str, float]:
    """By name, the time in seconds from which a recording is held out: about `share` in all.

    Whole pieces show most, and are taken where they can be spared, which corrected ones never can.
    Otherwise the recordings give their closing passages.
    """
    order = np.random.default_rng(seed).permutation(len(candidates))
    shuffled = [candidates[index] for index in order]
    held = _whole_pieces(shuffled, share) or _closing_passages(shuffled, share)
    return dict(sorted(held.items()))


def _whole_pieces(candidates: list[Candidate], share: float) -> dict[str, float]:
    total_s = sum(candidate.duration_s for candidate in candidates)
    # Doubtful labels are a poor yardstick, so those come last.
    left = sorted(candidates, key=lambda candidate: not candidate.verdict.is_doubtful)
    held: list[Candidate] = []
    held_s = held_notes = 0.0
    for _ in range(_MOST_PIECES):
        if not left or (held_s >= min(share * total_s, _MOST_S) and held_notes >= _LEAST_NOTES):
            break
        piece = _take_piece(left)
        piece_s = sum(candidate.duration_s for candidate in piece)
        is_corrected = any(Finding.CORRECTED in member.verdict.findings for member in piece)
        if held_s + piece_s <= _MOST_SHARE * total_s and not is_corrected:
            held, held_s = held + piece, held_s + piece_s
            held_notes += sum(len(candidate.labels) for candidate in piece)
    return {candidate.track.name: 0.0 for candidate in held if held_notes >= _LEAST_NOTES}


def _take_piece(left: list[Candidate]) -> list[Candidate]:
    """Removes the last candidate, and all that are linked to it as the same piece."""
    piece = [left.pop()]
    for member in piece:  # which grows meanwhile
        is_same = [member.is_same_piece(other) for other in left]
        piece += [other for other, same in zip(left, is_same, strict=True) if same]
        left[:] = [other for other, same in zip(left, is_same, strict=True) if not same]
    return piece


def _closing_passages(candidates: list[Candidate], share: float) -> dict[str, float]:
    """Each begins in the pause between two onsets, so a single chord or note gives none."""
    held, left_s = {}, _MOST_S
    for candidate in candidates:
        onset_s, end_s = candidate.labels.onset_s, float(candidate.known_s[-1, 1])
        pauses_s = ((onset_s[1:] + onset_s[:-1]) / 2)[np.diff(onset_s) > NEAR_S]
        if len(pauses_s) and left_s > 0:
            start_s = float(np.quantile(pauses_s, 1 - share, method="nearest"))
            held[candidate.track.name] = start_s = max(start_s, end_s - _MOST_S)
            left_s -= end_s - start_s
    return held
