"""Keeps label times from wandering over the passes of EM."""

from dataclasses import replace

import numpy as np

from countem_tf.labeling.labels import Labels
from countem_tf.notes import SLIVER_S, Notes


def keep_earlier_times(new: Labels, earlier: Labels, within_s: float) -> Labels:
    """`new`, but a note that `earlier` has at its pitch within `within_s` keeps that onset,
    and its offset too if that is as near.

    A model that is trained on its own onsets hears them a few milliseconds off, and each pass would
    add to the last one's error. A larger move is a new finding, and stands.
    """
    rows = new.notes.rows()
    for pitch in np.intersect1d(new.notes.pitch, earlier.notes.pitch):
        own = np.flatnonzero(new.notes.pitch == pitch)
        before = earlier.notes.select(earlier.notes.pitch == pitch)
        now_s, before_s = rows[own, 0], before.onset_s
        nearest = _nearest(before_s, now_s)
        # Each must be the other's nearest, so that two notes never take one time.
        is_mutual = _nearest(now_s, before_s)[nearest] == np.arange(len(own))
        is_same = is_mutual & (np.abs(before_s[nearest] - now_s) < within_s)
        onset_s = np.where(is_same, before_s[nearest], now_s)
        ends_alike = is_same & (np.abs(before.offset_s[nearest] - rows[own, 1]) < within_s)
        offset_s = np.where(ends_alike, before.offset_s[nearest], rows[own, 1])
        offset_s = np.minimum(offset_s, np.r_[onset_s[1:], np.inf])
        rows[own, 0], rows[own, 1] = onset_s, np.maximum(offset_s, onset_s + SLIVER_S)
    return replace(new, notes=Notes.from_rows(rows))


def _nearest(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index in `rising` that lies nearest to each value."""
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, values)
