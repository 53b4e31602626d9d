"""An adapted model's onset threshold, from how many notes the scores say there are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from countem_tf.activations import Activations
from countem_tf.inference.decode import onset_peaks
from countem_tf.models.contract import Transcriber
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.score import Counts, Score
from countem_tf.timing import frames_to_seconds

_THRESHOLDS = np.linspace(0.3, 0.9, 13).round(2)
# Moving the threshold by 0.1 must explain this many more notes, or it would follow chance.
_NOTES_A_TENTH = 1.0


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


def choose_threshold(pairs: Sequence[tuple[Onsets, Score | Counts]], start: float) -> float:
    """The one at which each pitch is heard most nearly as often as it is counted."""

    def cost(threshold: float) -> float:
        differences = (
            score.tally(onsets.above(threshold)) - score.counts
            if isinstance(score, Counts)
            else onsets.above(threshold).histogram() - score.histogram()
            for onsets, score in pairs
        )
        wrong = sum(np.abs(difference).sum() for difference in differences)
        return wrong + 10 * _NOTES_A_TENTH * abs(threshold - start)

    return float(min([start, *_THRESHOLDS], key=cost))
