"""What the counts say about telling a sound's notes from its partials.

On an unfamiliar sound a model hears some partials as clearly as the notes, and where they fall on
a counted key, height cannot tell them apart. Their company can: a bell's hum always has a peak an
octave above it. So the log odds of an attack gain w . x, where x says what else begins with it.
"""

import numpy as np

from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import NUM_KEYS

# Semitones from a note to its second, third and fourth harmonics, and back.
_INTERVALS = np.array([-24, -19, -12, 12, 19, 24])
_WEIGHT_SPREAD = 2.0


def company_of(peaks: Peaks, frame: np.ndarray, key: np.ndarray) -> np.ndarray:
    """x, as `[n, 7]`: a constant, and the strength of an onset at each interval from the attack."""
    return np.column_stack([np.ones(len(key)), strengths_at(peaks, frame, key, _INTERVALS)])


def strengths_at(
    peaks: Peaks, frame: np.ndarray, key: np.ndarray, intervals: np.ndarray
) -> np.ndarray:
    """`[n, intervals]`, 0 to 1: what begins with each attack, so many semitones from it."""
    onset, keys = peaks.activations.onset, key[:, None] + intervals
    frames = np.clip(frame[:, None, None] + np.arange(-2, 3), 0, len(onset) - 1)
    heights = onset[frames, np.clip(keys, 0, NUM_KEYS - 1)[:, :, None]].max(axis=2)
    return np.minimum(heights / peaks.scale, 1) * ((keys >= 0) & (keys < NUM_KEYS))


def weight_step(
    company: np.ndarray, weights: np.ndarray, expected: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """A Newton step of logistic regression in w, under a Gaussian prior.

    `expected` and `found` are `[n]`: each attack's chance of being a note, without the counts and
    with them.
    """
    stiffness = _WEIGHT_SPREAD**-2
    curvature = (company.T * expected * (1 - expected)) @ company + stiffness * np.eye(len(weights))
    slope = company.T @ (found - expected) - stiffness * weights
    step = np.linalg.solve(curvature, slope)
    # Any faster, and the bonuses could not follow.
    return step / max(1, 2 * np.abs(company @ step).max())
