"""The paper's labeler, PeakPick: in each window, for each pitch, the K highest local maxima."""

from collections.abc import Iterator

import numpy as np
import tensorflow as tf
from numpy.lib.stride_tricks import sliding_window_view

from countem_tf.inference.decode import notes_at
from countem_tf.inference.maxima import inner_maxima
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import all_keys
from countem_tf.labeling.pair import Pair

# Bounds the memory on a long recording.
_CELLS_AT_A_TIME = 4_000_000


def top_k_labels(pair: Pair) -> Labels:
    """Labels from counts alone. Time that no window covers is left out of the loss."""
    activations, target = pair.peaks.activations, pair.histograms
    # With windows of one frame every counted frame is a label: the paper's full supervision.
    radius = 0 if np.all(target.stop - target.start <= 1) else pair.settings.peak_radius_frames
    picked = highest_peaks(activations.onset, target.start, target.stop, target.counts, radius)
    notes = notes_at(pair.model, activations, *picked)
    return Labels(notes, all_keys(target.gaps_s(activations)), knows_lengths=False)


def highest_peaks(
    onset: np.ndarray, start: np.ndarray, stop: np.ndarray, counts: np.ndarray, radius_frames: int
) -> tuple[np.ndarray, np.ndarray]:
    """The frames and keys, each `[n]`, of the highest peaks of `onset` `[frames, 88]`.

    Window `w` covers frames `start[w]` to `stop[w]`, exclusive, and gives `counts[w, key]` peaks of
    each key, or as many as it has. Of equally high peaks the earlier wins.
    """
    # One row for each window and key with something to find.
    windows, keys = np.nonzero((counts > 0) & (stop > start)[:, None])
    first, length = start[windows], (stop - start)[windows]
    wanted = np.minimum(counts[windows, keys], length)
    padded = np.pad(onset, [(radius_frames, radius_frames + length.max(initial=0)), (0, 0)])

    picked = [np.zeros((2, 0), np.int64)]
    for rows in _batches(length, wanted):
        shortest, width = length[rows].min(), length[rows].max()
        # With a margin, so that a peak is also judged against the frames outside its window.
        strips = sliding_window_view(padded, width + 2 * radius_frames, axis=0)
        strips = strips[first[rows], keys[rows]]
        heights = strips[:, radius_frames:][:, :width] * inner_maxima(strips.T, radius_frames).T
        heights[:, shortest:] *= np.arange(shortest, width) < length[rows, None]
        values, places = map(np.asarray, tf.math.top_k(heights, k=wanted[rows].max()))
        row, rank = np.nonzero((np.arange(values.shape[1]) < wanted[rows, None]) & (values > 0))
        picked.append(np.stack([first[rows][row] + places[row, rank], keys[rows][row]]))
    frames, picked_keys = np.concatenate(picked, axis=1)
    return frames, picked_keys


def _batches(length: np.ndarray, wanted: np.ndarray) -> Iterator[np.ndarray]:
    """Indices of rows whose lengths, and K, are within a factor of two, so padding costs little."""
    kinds = 64 * np.frexp(length)[1] + np.frexp(wanted)[1]
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds == kind)
        yield from np.array_split(rows, min(len(rows), 1 + length[rows].sum() // _CELLS_AT_A_TIME))
