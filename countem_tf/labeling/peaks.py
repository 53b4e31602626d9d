"""The paper's PeakPick: in each window, for each pitch, the K highest local maxima."""

import numpy as np
import tensorflow as tf
from numpy.lib.stride_tricks import sliding_window_view


def local_maxima(probabilities: tf.Tensor, radius_frames: int) -> tf.Tensor:
    """Which entries of `[frames, ...]` are peaks in time, as booleans of the same shape.

    A peak is above zero and no lower than any frame within the radius. Unlike the paper's, it is
    also strictly above the earlier ones, so a tie or a plateau gives one peak, at its first frame.
    """
    values = tf.convert_to_tensor(probabilities)
    frames = tf.shape(values)[0]
    padded = tf.pad(values, [[radius_frames] * 2] + [[0, 0]] * (values.shape.rank - 1))
    is_peak = values > 0
    for step in range(1, radius_frames + 1):
        before, after = radius_frames - step, radius_frames + step
        is_peak &= values > padded[before : before + frames]
        is_peak &= values >= padded[after : after + frames]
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
    # Rows of like length and K share a call, so padding at most doubles the work.
    batch = 64 * np.frexp(length)[1] + np.frexp(wanted)[1]
    padded = np.pad(onset, [(radius_frames, radius_frames + length.max(initial=0)), (0, 0)])

    picked = [np.zeros((2, 0), np.int64)]
    for rows in (np.flatnonzero(batch == b) for b in np.unique(batch)):
        width = length[rows].max()
        # A margin on each side lets a peak be judged against frames outside its window.
        strips = sliding_window_view(padded, width + 2 * radius_frames, axis=0)
        strips = strips[first[rows], keys[rows]]
        is_peak = local_maxima(strips.ravel(), radius_frames).numpy().reshape(strips.shape)
        heights = (strips * is_peak)[:, radius_frames : radius_frames + width]
        heights *= np.arange(width) < length[rows, None]
        top = tf.math.top_k(heights, k=wanted[rows].max())
        rank = np.arange(top.values.shape[1])
        row, place = np.nonzero((rank < wanted[rows, None]) & (top.values.numpy() > 0))
        picked.append(
            np.stack([first[rows][row] + top.indices.numpy()[row, place], keys[rows][row]])
        )
    frames, picked_keys = np.concatenate(picked, axis=1)
    return frames, picked_keys
