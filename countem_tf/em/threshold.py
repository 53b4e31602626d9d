"""An adapted model's onset threshold, from how many notes the scores say there are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import onset_peaks
from countem_tf.models.contract import Transcriber
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.score import Counts, Score
from countem_tf.timing import frames_to_seconds

_THRESHOLDS = np.linspace(0.3, 0.9, 13).round(2)
# Each onset that a higher threshold drops mends a count or spoils it. If that is a coin's toss, n
# of them gain about sqrt(n) notes by chance, and the rise must gain this many times that. A fall
# need not: too low a threshold costs a point or two of F, and too high a one can cost ten.
_STANDARD_ERRORS = 2.0
# Each 0.1 must explain this many notes more, so the threshold moves no further than it need.
_NOTES_A_TENTH = 1.0
# A model is surer of the notes that it was trained on than it will be of others, so a high
# threshold seems to cost nothing. There the move must explain this share of the notes.
_TRAINED_SHARE_A_TENTH = 0.01


class Onsets(NamedTuple):
    """`[n]` each: the onsets that any of the thresholds would give."""

    time_s: np.ndarray
    pitch: np.ndarray
    probability: np.ndarray

    @classmethod
    def of(cls, model: Transcriber, activations: Activations) -> "Onsets":
        onset, lowest = activations.onset, min(_THRESHOLDS[0], model.onset_threshold)
        frame, key = np.nonzero(onset_peaks(model, onset, lowest))
        time_s = frames_to_seconds(frame, activations.hop_samples)
        return cls(time_s, key + LOWEST_PITCH, onset[frame, key])

    def outside(self, spans_s: np.ndarray) -> "Onsets":
        """Without those in any of `[n, 2]` rising starts and ends."""
        kept = np.searchsorted(spans_s.ravel(), self.time_s) % 2 == 0
        return Onsets(*(column[kept] for column in self))

    def above(self, threshold: float) -> Notes:
        """As notes of no length."""
        kept = self.probability > threshold
        return Notes.of(self.time_s[kept], self.time_s[kept], self.pitch[kept])


def with_ornaments(score: Score | Counts, labelled: Notes) -> Score | Counts:
    """A trill has more notes than are written. Its labelled ones are added to the counts."""
    if isinstance(score, Counts) or not score.num_ornaments:
        return score
    counts = np.maximum(score.histogram(), labelled.histogram())
    return Counts(np.zeros(1), np.full(1, np.inf), counts[np.newaxis])


def choose_threshold(
    pairs: Sequence[tuple[Onsets, Score | Counts]], start: float, *, is_held_out: bool = True
) -> float:
    """The one at which each pitch is heard most nearly as often as it is counted.

    One above `start` must do better by more than chance.
    """
    trained_notes = 0 if is_held_out else sum(score.histogram().sum() for _, score in pairs)
    notes_a_tenth = max(_NOTES_A_TENTH, _TRAINED_SHARE_A_TENTH * trained_notes)
    probability = np.concatenate([[], *(onsets.probability for onsets, _ in pairs)])

    def cost(threshold: float) -> float:
        differences = (
            score.tally(onsets.above(threshold)) - score.counts
            if isinstance(score, Counts)
            else onsets.above(threshold).histogram() - score.histogram()
            for onsets, score in pairs
        )
        wrong = sum(np.abs(difference).sum() for difference in differences)
        dropped = np.count_nonzero((probability > start) & (probability <= threshold))
        by_chance = _STANDARD_ERRORS * np.sqrt(dropped)
        return wrong + by_chance + 10 * notes_a_tenth * abs(threshold - start)

    return float(min([start, *_THRESHOLDS], key=cost))
