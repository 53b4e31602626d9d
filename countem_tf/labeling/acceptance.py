"""Whether a pass's labels replace a recording's earlier ones, and which times they keep."""

from dataclasses import replace

import numpy as np

from countem_tf.inference.maxima import local_maxima
from countem_tf.labeling.durations import cut_short
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.pair import Pair


def histogram_distance(pair: Pair) -> float:
    """The paper's d: how far the model's note counts lie from the score's. Lower is better."""
    onset, model = pair.peaks.activations.onset, pair.model
    if pair.settings.distance == "posteriorgram":
        return pair.histograms.distance(onset / model.onset_mass)
    is_peak = local_maxima(onset, pair.settings.peak_radius_frames)
    return pair.histograms.distance(is_peak & (onset > model.onset_threshold))


def keep_earlier_times(new: Labels, earlier: Labels, within_s: float) -> Labels:
    """`new`, with each onset and offset that moved by under `within_s` put back as in `earlier`.

    A model trained on its own onsets places them a few milliseconds off, and this bias would add
    up over the passes. A larger move means that another peak was picked, and is kept.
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
        rows[own, 0], rows[own, 1] = onset_s, np.maximum(offset_s, onset_s)
    kept = new.notes.changed(onset_s=rows[:, 0], offset_s=rows[:, 1])
    return replace(new, notes=cut_short(kept, np.inf))


def _nearest(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The index in `rising` that lies nearest to each value."""
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, values)
