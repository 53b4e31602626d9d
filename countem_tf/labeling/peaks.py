"""The paper's PeakPick: in each window, for each pitch, the K highest local maxima."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import tensorflow as tf
from numpy.lib.stride_tricks import sliding_window_view

# Bounds the memory on a long recording.
_CELLS_AT_A_TIME = 4_000_000


def local_maxima(probabilities: Any, radius_frames: int) -> Any:
    """Which entries of a `[frames, keys]` array or tensor are peaks in time, as booleans.

    A peak is above zero and no lower than any frame within the radius. Unlike the paper's, it is
    also strictly above the earlier ones, so a tie or a plateau gives one peak, at its first frame.
    """
    pad = tf.pad if tf.is_tensor(probabilities) else np.pad
    return _inner_maxima(pad(probabilities, [[radius_frames] * 2, [0, 0]]), radius_frames)


def _inner_maxima(padded: Any, radius: int) -> Any:
    """`local_maxima` of all but a margin of `radius` frames at each end."""

    def shifted(frames: int) -> Any:
        return padded[radius + frames : frames - radius or None]

    values = shifted(0)
    is_peak = values > 0
    for step in range(1, radius + 1):
        is_peak &= values > shifted(-step)
        is_peak &= values >= shifted(step)
    return is_peak


def pick_peaks(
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
        heights = strips[:, radius_frames:][:, :width] * _inner_maxima(strips.T, radius_frames).T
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
