"""Gives each note of an aligned score a peak of its own pitch, or leaves it out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from countem_tf.labeling.alignment import Alignment
from countem_tf.labeling.heard import Heard
from countem_tf.notes import LOWEST_PITCH
from countem_tf.timing import seconds_to_frames

_REACH_S = 0.5
# A peak exactly where it is due is credible from this strength on.
_CREDIBLE_STRENGTH = 0.005
_STRAY_STRENGTH = 0.5
# How fast a peak's evidence falls, in logs, with its distance from where it is due.
_DISTANCE_COST = 3.0

# Spreads are the errors to expect in a time.
_FIRST_SPREAD_S = 0.05
_LEAST_SPREAD_S = 0.012
_CLEAR_PEAK_SPREAD_S = 0.02

# So many notes on each side vote on when a note is due. A vote's spread is a constant plus a share
# of the time between the two.
_VOTERS = 8
_VOTER_STRENGTH = 0.2
_JITTER_S = 0.02
_RUBATO = 0.15

# A note with no peak is still believed if it is due this exactly and its pitch is heard to sound.
_PINNED_SPREAD_S = 0.03
_SOUNDING_SUSTAIN = 0.01
_SOUNDING_AFTER_S = 0.05


@dataclass(frozen=True, eq=False)
class Matches:
    """For each note of an alignment, `[notes]`: its likeliest onset, and whether to believe it."""

    onset_s: np.ndarray
    credible: np.ndarray
    #: The index of its peak among those heard, or -1.
    peak: np.ndarray


def match_notes(heard: Heard, peak_s: np.ndarray, alignment: Alignment) -> Matches:
    """Assigns notes to peaks, whose exact times are `peak_s`, one pitch at a time.

    So the order within a chord or an arpeggio does not matter. The first round finds the clear
    notes. They then tell when their neighbours are due, and how closely this player keeps to the
    score, which decides how faint and how far off a peak may be in the second.
    """
    keys = alignment.notes.pitch - LOWEST_PITCH
    spread_s = np.full(len(keys), _FIRST_SPREAD_S)
    peak = _assign(heard, peak_s, keys, alignment.onset_s, spread_s)
    # Index -1, no peak, reads these last entries.
    times_s, strengths = np.r_[peak_s, 0.0], np.r_[heard.strength, 0.0]
    due_s, spread_s = _due_times(alignment, times_s[peak], strengths[peak])
    peak = _assign(heard, peak_s, keys, due_s, spread_s)

    # The onset lies between the due time and the peak, nearer to the surer of the two.
    trust = spread_s**2 * strengths[peak]
    trust /= trust + _CLEAR_PEAK_SPREAD_S**2
    # But a clear peak far from its due time was played there, as in a spread chord.
    most_s = _CLEAR_PEAK_SPREAD_S / np.maximum(strengths[peak], 1e-9)
    onset_s = due_s + trust * (times_s[peak] - due_s)
    onset_s = np.clip(onset_s, times_s[peak] - most_s, times_s[peak] + most_s)
    pinned = (spread_s <= _PINNED_SPREAD_S) & _is_sounding(heard, onset_s, keys)
    return Matches(onset_s, (peak >= 0) | pinned, peak)


def _is_sounding(heard: Heard, time_s: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """`[notes]`: whether the model has a trace of each key's sustain just after its time."""
    activations = heard.activations
    if activations.sustain is None:
        return np.zeros(len(keys), bool)
    frames = np.rint(seconds_to_frames(time_s + _SOUNDING_AFTER_S, activations.hop_samples))
    inside = (time_s >= 0) & (frames < len(activations.sustain))
    return inside & (
        activations.sustain[frames.astype(np.int64) * inside, keys] >= _SOUNDING_SUSTAIN
    )


def _assign(
    heard: Heard, peak_s: np.ndarray, keys: np.ndarray, due_s: np.ndarray, spread_s: np.ndarray
) -> np.ndarray:
    """`[notes]`: each note's peak, or -1, such that the evidence for them all is greatest."""
    chosen = np.full(len(keys), -1)
    strength = heard.strength
    for key in np.unique(keys):
        notes, peaks = np.flatnonzero(keys == key), np.flatnonzero(heard.key == key)
        first, last = np.searchsorted(peak_s[peaks], due_s[notes] + [[-_REACH_S], [_REACH_S]])
        row = np.repeat(np.arange(len(notes)), last - first)
        column = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
        off_s = np.abs(peak_s[peaks[column]] - due_s[notes[row]])
        gain = _gain(strength[peaks[column]], off_s, spread_s[notes[row]])
        # Whole numbers, because the solver can cycle on floats that nearly tie.
        weights, good = 1 + np.ceil(100 * gain), gain > 0
        graph = sparse.coo_matrix(
            (weights[good], (row[good], column[good])), (len(notes), len(peaks))
        )
        # Each note also has a column of its own, which stands for no peak.
        graph = sparse.hstack([graph, sparse.identity(len(notes))], "csr")
        rows, columns = min_weight_full_bipartite_matching(graph, maximize=True)
        found = columns < len(peaks)
        chosen[notes[rows[found]]] = peaks[columns[found]]
    return chosen


def _gain(strength: np.ndarray, off_s: np.ndarray, spread_s: np.ndarray) -> np.ndarray:
    """The evidence for a peak this far from its due time. Above zero, it beats having no peak."""
    surprise = _DISTANCE_COST * np.log1p((off_s / (2 * spread_s)) ** 2)
    on_time = np.log(strength / _CREDIBLE_STRENGTH) - surprise
    # However strict the playing, a clear peak may be early or late.
    return np.maximum(on_time, strength - _STRAY_STRENGTH - off_s / (2 * _REACH_S))


def _due_times(
    alignment: Alignment, onset_s: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """When each note is due by its neighbours' onsets, not its own, and the error to expect."""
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
    variance = (_JITTER_S**2 + (_RUBATO * apart_s) ** 2) / strength[others]
    # A vote from beyond a pause or a cut is far from the alignment, and fades.
    variance += (votes_s - alignment.onset_s[:, None]) ** 2
    weights = ((places >= 0) & (places < len(clear))) / variance
    due_s = np.average(votes_s, axis=1, weights=weights)
    spread_s = weights.sum(axis=1) ** -0.5
    # Scaled so that one spread holds as many of the clear notes as a standard deviation would.
    spread_s *= np.quantile((np.abs(onset_s - due_s) / spread_s)[clear], 0.68)
    return due_s, np.maximum(spread_s, _LEAST_SPREAD_S)
