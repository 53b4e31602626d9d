"""Gives each note of an aligned score a peak of its own pitch, or leaves it out."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from countem_tf.labeling.alignment import Alignment
from countem_tf.labeling.heard import Heard
from countem_tf.notes import LOWEST_PITCH

REACH_S = 0.5
_FIRST_SPREAD_S = 0.05
# A peak exactly where it is expected is credible from this strength on.
_CREDIBLE_STRENGTH = 0.01
_TAIL = 1.5
_NEIGHBOURS = 5
# How far a neighbour's timing says nothing: a constant, plus a share of the time between the two.
_JITTER_S = 0.02
_RUBATO = 0.15
_LEAST_SPREAD_S = 0.012
# The error in time of a clear peak; a weaker one's is larger.
_PEAK_SPREAD_S = 0.012
_PEAK_POWER = 0.5
_PINNED_S = 0.03
_TRACE = 0.002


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

    trust = spread_s**2 * strengths[peak] ** (2 * _PEAK_POWER)
    trust /= trust + _PEAK_SPREAD_S**2
    # A clear peak far from its due time was played there, as in a spread chord.
    onset_s = due_s + np.maximum(trust, strengths[peak] ** 2) * (times_s[peak] - due_s)
    return Matches(onset_s, peak >= 0, peak)


def _assign(
    heard: Heard, peak_s: np.ndarray, keys: np.ndarray, due_s: np.ndarray, spread_s: np.ndarray
) -> np.ndarray:
    """`[notes]`: each note's peak, or -1, such that the evidence for them all is greatest."""
    chosen = np.full(len(keys), -1)
    evidence = np.log(heard.strength / _CREDIBLE_STRENGTH)
    for key in np.unique(keys):
        notes, peaks = np.flatnonzero(keys == key), np.flatnonzero(heard.key == key)
        first, last = np.searchsorted(peak_s[peaks], due_s[notes] + [[-REACH_S], [REACH_S]])
        row = np.repeat(np.arange(len(notes)), last - first)
        column = first[row] + np.arange(len(row)) - np.searchsorted(row, row)
        off = (peak_s[peaks[column]] - due_s[notes[row]]) / spread_s[notes[row]]
        gain = evidence[peaks[column]] - _TAIL * np.log1p(off**2 / 4)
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


def _due_times(
    alignment: Alignment, onset_s: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """When each note is due by its neighbours' onsets, not its own, and the error to expect."""
    clear = np.flatnonzero(strength >= 0.2)
    if len(clear) < 2 * _NEIGHBOURS:
        return alignment.onset_s, np.full(len(onset_s), _FIRST_SPREAD_S)
    notes = np.arange(len(onset_s))
    before = np.searchsorted(clear, notes)[:, None] + np.arange(-_NEIGHBOURS, 0)
    after = np.searchsorted(clear, notes, side="right")[:, None] + np.arange(_NEIGHBOURS)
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
    spread_s *= np.quantile((np.abs(onset_s - due_s) / spread_s)[clear], 0.68)
    return due_s, np.maximum(spread_s, _LEAST_SPREAD_S)
