"""Gives each note of an aligned score a peak of its own pitch, or leaves it out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from countem_tf.alignment.align import Alignment, tolerance_s
from countem_tf.alignment.peaks import Peaks
from countem_tf.inference.decode import MIN_NOTE_S
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS
from countem_tf.timing import seconds_to_frames

# A note is "due" at the time that the alignment, or later its neighbours, predict for it. A
# "spread" is the standard deviation of a time. Peaks are sought this far from the due time.
_SEARCH_RADIUS_S = 0.5
# The least strength of a match, for a peak at its due time.
_CREDIBLE_STRENGTH = 0.005
# The weight of a peak's distance from its due time against its log strength.
_DISTANCE_COST = 3.0
_NOTES_AT_A_TIME = 500

_FIRST_SPREAD_S = 0.05
_LEAST_SPREAD_S = 0.012
_CLEAR_PEAK_SPREAD_S = 0.02

# This many matched notes on each side, of at least this strength, each predict a note's due time.
_VOTERS = 8
_VOTER_STRENGTH = 0.2

# A note with no peak is still labelled if its spread is this small and its key has some sustain.
_PINNED_SPREAD_S = 0.03
FAINTEST_SUSTAIN = 0.01


@dataclass(frozen=True, eq=False)
class Matches:
    """For each note of an alignment, `[notes]`: its likeliest onset, and whether to believe it."""

    onset_s: np.ndarray
    credible: np.ndarray
    #: Its index in `Peaks`, or -1.
    peak: np.ndarray

    def spare(self, among: np.ndarray) -> np.ndarray:
        """`[peaks]`: those of `among` that no note has taken."""
        return among & ~np.isin(np.arange(len(among)), self.peak)


def match_notes(peaks: Peaks, peak_s: np.ndarray, alignment: Alignment) -> Matches:
    """Assigns notes to peaks, whose exact times are `peak_s`, one pitch at a time.

    The order within a chord therefore does not matter. A first assignment uses the alignment's
    times. Its strong matches give each note a better due time and a spread, for a second one.
    """
    keys = alignment.notes.pitch - LOWEST_PITCH
    spread_s = np.full(len(keys), _FIRST_SPREAD_S)
    peak = assign_peaks(peaks, peak_s, keys, alignment.onset_s, spread_s)
    # The appended zeros are what index -1, no peak, looks up.
    times_s, strengths = np.r_[peak_s, 0.0], np.r_[peaks.strength, 0.0]
    due_s, spread_s = _due_times(alignment, times_s[peak], strengths[peak])
    peak = assign_peaks(peaks, peak_s, keys, due_s, spread_s)

    # The onset is the inverse-variance mean of the due time and the peak's time.
    trust = spread_s**2 * strengths[peak]
    trust /= trust + _CLEAR_PEAK_SPREAD_S**2
    # It stays near a strong peak, which may rightly be off the beat, as in an arpeggio.
    most_s = _CLEAR_PEAK_SPREAD_S / np.maximum(strengths[peak], 1e-9)
    onset_s = due_s + trust * (times_s[peak] - due_s)
    onset_s = np.clip(onset_s, times_s[peak] - most_s, times_s[peak] + most_s)
    pinned = (spread_s <= _PINNED_SPREAD_S) & _is_sounding(peaks, onset_s, keys)
    # That a doubtful note is written says little, so it has to be heard.
    is_heard = np.r_[peaks.is_audible, False][peak]
    credible = np.where(alignment.notes.is_doubtful, is_heard, (peak >= 0) | pinned)
    return Matches(onset_s, credible, peak)


def _is_sounding(peaks: Peaks, time_s: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """`[notes]`: whether the model has a trace of each key's sustain just after its time."""
    activations = peaks.activations
    if activations.sustain is None:
        return np.zeros(len(keys), bool)
    frames = np.rint(seconds_to_frames(time_s + MIN_NOTE_S, activations.hop_samples))
    inside = (time_s >= 0) & (frames < len(activations.sustain))
    return inside & (
        activations.sustain[frames.astype(np.int64) * inside, keys] >= FAINTEST_SUSTAIN
    )


def assign_peaks(
    peaks: Peaks, peak_s: np.ndarray, keys: np.ndarray, due_s: np.ndarray, spread_s: np.ndarray
) -> np.ndarray:
    """`[notes]`: each note's peak of its own key, or -1, by a maximum-weight bipartite matching."""
    chosen = np.full(len(keys), -1)
    # Keys do not compete. The solver's time is quadratic, but each call also has a fixed price.
    batch_of_key = np.cumsum(np.bincount(keys, minlength=NUM_KEYS)) // _NOTES_AT_A_TIME
    for batch in np.unique(batch_of_key[keys]):
        notes = np.flatnonzero(batch_of_key[keys] == batch)
        own = np.flatnonzero(batch_of_key[peaks.key] == batch)
        own = own[np.argsort(peaks.key[own], kind="stable")]
        # Complex numbers sort by their real part first: by key, and then by time.
        window_s = due_s[notes] + [[-_SEARCH_RADIUS_S], [_SEARCH_RADIUS_S]]
        first, last = np.searchsorted(
            peaks.key[own] + 1j * peak_s[own], keys[notes] + 1j * window_s
        )
        row = np.repeat(np.arange(len(notes)), last - first)
        column = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
        off_s = np.abs(peak_s[own[column]] - due_s[notes[row]])
        gain = _gain(peaks.strength[own[column]], off_s, spread_s[notes[row]])
        good, each = gain > 0, np.arange(len(notes))
        # Whole numbers, because the solver can cycle on floats that nearly tie. Each note also has
        # a column of its own, which stands for no peak.
        weights = np.r_[1 + np.ceil(100 * gain[good]), np.ones(len(notes))]
        places = np.r_[row[good], each], np.r_[column[good], len(own) + each]
        graph = sparse.csr_matrix((weights, places), (len(notes), len(own) + len(notes)))
        rows, columns = min_weight_full_bipartite_matching(graph, maximize=True)
        found = columns < len(own)
        chosen[notes[rows[found]]] = own[columns[found]]
    return chosen


def _gain(strength: np.ndarray, off_s: np.ndarray, spread_s: np.ndarray) -> np.ndarray:
    """The evidence for a peak this far from its due time. Above zero, it beats having no peak."""
    surprise = _DISTANCE_COST * np.log1p((off_s / (2 * spread_s)) ** 2)
    return np.log(strength / _CREDIBLE_STRENGTH) - surprise


def _due_times(
    alignment: Alignment, onset_s: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`[notes]` each: the due time, a weighted mean of the neighbours' votes, and its spread."""
    clear = np.flatnonzero(strength >= _VOTER_STRENGTH)
    if len(clear) < 2 * _VOTERS:
        return alignment.onset_s, np.full(len(onset_s), _FIRST_SPREAD_S)
    notes = np.arange(len(onset_s))
    before = np.searchsorted(clear, notes)[:, None] + np.arange(-_VOTERS, 0)
    after = np.searchsorted(clear, notes, side="right")[:, None] + np.arange(_VOTERS)
    places = np.hstack([before, after])
    others = clear.take(places, mode="clip")

    score_s = alignment.notes.onset_s
    apart_s = (score_s[:, None] - score_s[others]) * alignment.tempo[:, None]
    votes_s = onset_s[others] + apart_s
    variance = tolerance_s(apart_s) ** 2 / strength[others]
    # A vote far from the aligned time, as from across a pause or a cut, gets little weight.
    variance += (votes_s - alignment.onset_s[:, None]) ** 2
    weights = ((places >= 0) & (places < len(clear))) / variance
    due_s = np.average(votes_s, axis=1, weights=weights)
    spread_s = weights.sum(axis=1) ** -0.5
    # Calibrated so that 68 % of the voters lie within one spread of their own due times.
    spread_s *= np.quantile((np.abs(onset_s - due_s) / spread_s)[clear], 0.68)
    return due_s, np.maximum(spread_s, _LEAST_SPREAD_S)
