"""Local maxima in time, of NumPy arrays and tensors alike."""

from typing import Any

import numpy as np


def local_maxima(probabilities: Any, radius_frames: int) -> Any:
    """Which entries of a `[frames, keys]` array or tensor are peaks in time, as booleans.

    A peak is above zero and no lower than any frame within the radius. Unlike the paper's, it is
    also strictly above the earlier ones, so a tie or a plateau gives one peak, at its first frame.
    """
    margins = [[radius_frames] * 2, [0, 0]]
    if isinstance(probabilities, np.ndarray):
        return inner_maxima(np.pad(probabilities, margins), radius_frames)
    import tensorflow as tf  # only here, so that the studio's server need not load it

    return inner_maxima(tf.pad(probabilities, margins), radius_frames)


def inner_maxima(padded: Any, radius: int) -> Any:
    """`local_maxima` of all but a margin of `radius` frames at each end."""

    def shifted(frames: int) -> Any:
        return padded[radius + frames : frames - radius or None]

    values = shifted(0)
    is_peak = values > 0
    for step in range(1, radius + 1):
        is_peak &= values > shifted(-step)
        is_peak &= values >= shifted(step)
    return is_peak
