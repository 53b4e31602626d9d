"""A recording's candidate onsets: all peaks of its posteriorgram, however faint."""

from dataclasses import dataclass

import numpy as np

from countem_tf.inference.activations import Activations
from countem_tf.inference.maxima import local_maxima
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes
from countem_tf.scores.score import Counts
from countem_tf.timing import frames_to_seconds

#: A peak under this share of a clear note's height is next to no evidence.
FAINTEST_STRENGTH = 0.01
_LOWEST_PROBABILITY = 0.002
# Far more than anyone plays. It bounds the work when an untrained model has peaks everywhere.
_MOST_PEAKS_A_SECOND = 100
_LOWEST_SCALE = 0.1
# Below this `sure_share`, the model is taken not to know the timbre.
_SURE_SHARE = 0.25
_FEWEST_NOTES = 25
_OVERTONES_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Peaks:
    """The peaks of a posteriorgram as `[n]` arrays in order of time."""

    activations: Activations
    frame: np.ndarray
    key: np.ndarray
    probability: np.ndarray
    #: The probability that the model gives a clear note here: low for an unfamiliar timbre.
    scale: float

    @property
    def time_s(self) -> np.ndarray:
        return frames_to_seconds(self.frame, self.activations.hop_samples)

    @property
    def strength(self) -> np.ndarray:
        """Each peak's height, from 0 to 1, against that of a clear note."""
        return np.minimum(self.probability / self.scale, 1.0)

    @property
    def duration_s(self) -> float:
        return frames_to_seconds(len(self.activations.onset) - 1, self.activations.hop_samples)

    @property
    def is_audible(self) -> np.ndarray:
        return self.strength >= 0.1

    @property
    def is_clear(self) -> np.ndarray:
        return self.strength >= 0.5

    @property
    def num_clear(self) -> int:
        return int(self.is_clear.sum())

    @property
    def has_notes(self) -> bool:
        """False for silence, and for the even noise of an untrained model."""
        return 0 < self.num_clear <= _MOST_PEAKS_A_SECOND / 2 * (self.duration_s + 0.1)

    @property
    def sure_share(self) -> float:
        """Of the peaks with a probability of 0.1 or more, the share with 0.5 or more."""
        return float(
            np.sum(self.probability >= 0.5) / np.maximum(np.sum(self.probability >= 0.1), 1)
        )

    def histogram(self) -> np.ndarray:
        """`[88]`: the clear peaks of each key."""
        return np.bincount(self.key[self.is_clear], minlength=NUM_KEYS)

    def tally(self, counts: Counts, which: np.ndarray) -> np.ndarray:
        """`[88]`: each key's peaks that a mask `[n]` picks, within the windows of `counts`."""
        return counts.tally(self.onsets(which)).sum(axis=0)

    def onsets(self, which: np.ndarray) -> Notes:
        """The peaks that a mask `[n]` picks, as notes of no length."""
        return Notes.of(self.time_s[which], self.time_s[which], self.key[which] + LOWEST_PITCH)

    def may_hold_overtones(self, score_notes: int) -> bool:
        """Whether so many are clear that the model may be taking partials for notes."""
        return self.num_clear > _OVERTONES_RATIO * score_notes

    def why_unreliable(self, score_notes: int) -> str:
        """Why a poor fit to a score of this size would prove nothing; empty if it would."""
        if not self.has_notes or self.sure_share < _SURE_SHARE:
            return "the model does not hear this sound well enough to tell"
        fewest = min(int(np.sum(self.probability >= 0.5)), score_notes)
        return "there are too few notes to tell" if fewest < _FEWEST_NOTES else ""


def find_peaks(activations: Activations, radius_frames: int) -> Peaks:
    """The local maxima that are not negligible."""
    onset = activations.onset
    is_peak = local_maxima(onset, radius_frames) & (onset >= _LOWEST_PROBABILITY)
    frame, key = np.nonzero(is_peak)
    probability = onset[frame, key].astype(np.float64)
    seconds = frames_to_seconds(len(onset), activations.hop_samples)
    highest = np.argsort(-probability, kind="stable")[: int(_MOST_PEAKS_A_SECOND * (seconds + 1))]
    # Even slow music has a note every 4 s, so that many of the highest peaks are true notes.
    clear = probability[highest[: 2 + int(seconds / 4)]].min(initial=1.0)
    kept = np.sort(highest)
    return Peaks(activations, frame[kept], key[kept], probability[kept], max(clear, _LOWEST_SCALE))
