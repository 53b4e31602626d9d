import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from countem_tf.inference.maxima import local_maxima
from countem_tf.labeling.top_k import highest_peaks


def is_peak(column, frame, radius):
    earlier, later = column[max(frame - radius, 0) : frame], column[frame : frame + radius + 1]
    return column[frame] > 0 and all(earlier < column[frame]) and all(later <= column[frame])


def brute_force(onset, start, stop, counts, radius):
    picked = []
    for (window, key), count in np.ndenumerate(counts):
        column = onset[:, key]
        peaks = [t for t in range(start[window], stop[window]) if is_peak(column, t, radius)]
        picked += [(t, key) for t in sorted(peaks, key=lambda t: -column[t])[:count]]
    return sorted(picked)


@given(
    seed=st.integers(0, 2**32 - 1),
    frames=st.integers(1, 70),
    levels=st.sampled_from([2, 4, 1000]),
    windows=st.integers(1, 12),
    radius=st.integers(0, 4),
    most=st.sampled_from([1, 3, 100]),
)
def test_picking_equals_brute_force(seed, frames, levels, windows, radius, most):
    rng = np.random.default_rng(seed)
    onset = (rng.integers(0, levels, (frames, 5)) / levels).astype(np.float32)
    # Uneven windows, some empty, with gaps between them.
    start, stop = np.sort(rng.integers(0, frames + 1, 2 * windows)).reshape(-1, 2).T
    counts = rng.integers(0, most + 1, (windows, 5))
    picked = zip(*highest_peaks(onset, start, stop, counts, radius), strict=True)
    assert sorted(picked) == brute_force(onset, start, stop, counts, radius)


@pytest.mark.parametrize(
    ("column", "radius", "peaks"),
    [
        ([0, 1, 1, 1, 1, 1, 0], 1, [1]),
        ([1, 0, 1, 0, 0, 0, 1], 2, [0, 6]),
        ([0.1, 0.2, 0.3], 1, [2]),
        ([0, 0, 0], 1, []),
        ([0.5], 3, [0]),
        ([], 2, []),
    ],
)
def test_worked_local_maxima_in_a_graph_of_any_length(column, radius, peaks):
    signature = [tf.TensorSpec([None, 1], tf.float32)]
    graph = tf.function(lambda x: local_maxima(x, radius), signature, autograph=False)
    assert np.flatnonzero(graph(np.float32(column).reshape(-1, 1))).tolist() == peaks


def test_a_slope_across_a_window_edge_is_one_peak():
    onset = np.float32([[0.1], [0.6], [0.9], [0.1]])
    frames, _ = highest_peaks(onset, np.array([0, 2]), np.array([2, 4]), np.ones((2, 1), int), 1)
    assert frames.tolist() == [2]


def test_one_long_window_among_many_short_ones_is_not_padded_to():
    # Padded alike, these rows would take 700 GB.
    onset = np.random.default_rng(0).random((100_000, 88), np.float32)
    start = np.arange(20_001)
    stop = np.r_[start[1:], len(onset)]
    frames, keys = highest_peaks(onset, start, stop, np.ones((len(start), 88), int), 0)
    last = frames >= 20_000
    assert len(frames) == 20_001 * 88
    assert np.array_equal(frames[last], 20_000 + onset[20_000:].argmax(axis=0)[keys[last]])
