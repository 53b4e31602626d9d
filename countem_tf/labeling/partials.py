"""Telling a sound's notes from its partials, which a model that does not know it hears as notes.

Height cannot tell them apart. What begins with them can: a bell's note always has its hum an
octave below, while another player's notes lie at ever other intervals.
"""

import numpy as np

from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes

# The keys next to a note are left out, since its peak spreads to them.
_INTERVALS = np.r_[-36:-2, 3:37]
# A partial is heard at one interval from this share of the notes. In a full texture other voices
# often are too, so it must be more.
_PARTIAL_SHARES = (0.45, 0.8)
_PRIOR_PRECISION = 0.25


def hears_partials(peaks: Peaks, notes: Notes) -> bool:
    """Whether many of these notes have an unlabelled peak at one and the same interval."""
    frame, key = peaks.activations.nearest_frame(notes.onset_s), notes.pitch - LOWEST_PITCH
    is_heard = _strengths_at(peaks, frame, key) >= 0.5
    is_labelled = np.zeros((len(peaks.activations.onset) + 1, NUM_KEYS), bool)
    is_labelled[frame, key] = True
    is_heard &= ~_highest_at(is_labelled, frame, key)
    least = np.clip((peaks.num_clear / max(len(notes), 1) - 1) / 4, *_PARTIAL_SHARES)
    return bool(is_heard.sum(axis=0).max() > least * len(notes))


def partial_features(peaks: Peaks, frame: np.ndarray, key: np.ndarray) -> np.ndarray:
    """`[n, features]`: a constant, and the strength of an onset at each interval."""
    return np.column_stack([np.ones(len(key)), _strengths_at(peaks, frame, key)])


def weight_step(
    features: np.ndarray, weights: np.ndarray, expected: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """A Newton step of logistic regression on `partial_features`, under a Gaussian prior.

    `expected` and `found` are `[n]`: each attack's chance of being a note, without the counts and
    with them.
    """
    curvature = (features.T * expected * (1 - expected)) @ features
    slope = features.T @ (found - expected) - _PRIOR_PRECISION * weights
    step = np.linalg.solve(curvature + _PRIOR_PRECISION * np.eye(len(weights)), slope)
    # Any faster, and the keys' biases could not follow.
    return step / max(1, 2 * np.abs(features @ step).max())


def _strengths_at(peaks: Peaks, frame: np.ndarray, key: np.ndarray) -> np.ndarray:
    """`[n, intervals]`, 0 to 1: what begins with each attack, so many semitones from it."""
    return np.minimum(_highest_at(peaks.activations.onset, frame, key) / peaks.scale, 1)


def _highest_at(values: np.ndarray, frame: np.ndarray, key: np.ndarray) -> np.ndarray:
    """`[n, intervals]`: the highest of `[frames, 88]` within two frames; 0 off the keyboard."""
    keys = key[:, None] + _INTERVALS
    frames = np.clip(frame[:, None, None] + np.arange(-2, 3), 0, len(values) - 1)
    highest = values[frames, np.clip(keys, 0, NUM_KEYS - 1)[:, :, None]].max(axis=2)
    return highest * ((keys >= 0) & (keys < NUM_KEYS))
