"""Which recordings are kept out of training, to tell whether it helps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from countem_tf.alignment.verdicts import Verdict
from countem_tf.datasets.track import Track
from countem_tf.scores.score import Counts, Score

#: With fewer held-out notes, a point of agreement is within chance.
LEAST_NOTES = 200
# More would only cost time.
_MOST_S, _MOST_PIECES = 600.0, 100
_MOST_SHARE = 0.4
# Of two pieces, one always fits in this.
_MOST_SHARE_IN_DOUBT = 0.5
_STAND_IN_S = 120.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A recording with its counts as given, or its score as corrected unless it was left out."""

    track: Track
    verdict: Verdict
    score: Score | Counts
    duration_s: float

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


def choose_held_out(
    candidates: Sequence[Candidate], share: float, seed: int, *, may_be_wrong: bool = False
) -> list[str]:
    """Whole pieces that last about `share` of the total; none if they cannot hold enough notes.

    If the scores `may_be_wrong` altogether, any piece will do: few notes show a spoilt model.

    A held-out pair is not checked again, so those that were moved in doubt come last. One that was
    left out may be taken back and trained on, so its piece is never held out.
    """
    total_s = sum(c.duration_s for c in candidates if c.verdict.score)
    most_s = total_s * (_MOST_SHARE_IN_DOUBT if may_be_wrong else _MOST_SHARE)
    left = [candidates[index] for index in np.random.default_rng(seed).permutation(len(candidates))]
    left.sort(key=lambda c: not (c.verdict.semitones and c.verdict.is_doubtful))
    held: list[Candidate] = []
    held_s = held_notes = 0.0
    for _ in range(_MOST_PIECES):
        if not left or (held_s >= min(share * total_s, _MOST_S) and held_notes >= LEAST_NOTES):
            break
        piece = _take_piece(left)
        piece_s = sum(candidate.duration_s for candidate in piece)
        if held_s + piece_s <= most_s and all(c.verdict.score for c in piece):
            held, held_s = held + piece, held_s + piece_s
            held_notes += sum(candidate.verdict.used_notes for candidate in piece)
    return sorted(c.track.name for c in held) if may_be_wrong or held_notes >= LEAST_NOTES else []


def choose_stand_ins(candidates: Sequence[Candidate]) -> list[str]:
    """Training recordings to measure on where none are held out."""
    candidates = [candidate for candidate in candidates if candidate.verdict.score]
    before_s = np.cumsum([0, *(candidate.duration_s for candidate in candidates[:-1])])
    return [c.track.name for c, s in zip(candidates, before_s, strict=True) if s < _STAND_IN_S]


def _take_piece(left: list[Candidate]) -> list[Candidate]:
    """Removes the last candidate, and all that are linked to it as the same piece."""
    piece = [left.pop()]
    for member in piece:  # which grows meanwhile
        is_same = [member.is_same_piece(other) for other in left]
        piece += [other for other, same in zip(left, is_same, strict=True) if same]
        left[:] = [other for other, same in zip(left, is_same, strict=True) if not same]
    return piece
