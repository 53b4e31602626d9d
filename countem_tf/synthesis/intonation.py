"""The pitch that a singer really sings: scoops, glides, overshoot, vibrato, errors and drift."""

import numpy as np
import scipy  # loads `signal`, which takes a second, only when it is used
from numpy.random import Generator

from countem_tf.notes import STEADY_PART, Notes
from countem_tf.synthesis.curves import log_uniform, wander


def sung_pitch(
    rng: Generator,
    line: Notes,
    is_slurred: np.ndarray,
    lead_s: np.ndarray,
    times_s: np.ndarray,
    tuning_semitones: float,
    *,
    is_alone: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`[frames]` each, at even times: MIDI pitch, and the vibrato's cycles and depth of about 1.

    `lead_s` is `[notes]`: how long the consonant before each lasts.
    """
    count, looseness = len(line), rng.uniform(0.3, 1) if is_alone else rng.uniform(0.15, 0.6)
    aims = line.pitch + tuning_semitones + rng.normal(0, 0.25 * looseness, count)
    aims += (0.3 if is_alone else 0.08) * looseness * wander(rng, line.onset_s, 0.15)
    # A new syllable's pitch is found during its consonant; a slur is halfway at the onset.
    change_s = line.onset_s - np.where(is_slurred, 0, rng.uniform(0, 1.2, count) * lead_s - 0.01)
    change_s = np.maximum.accumulate(change_s)
    note = np.maximum(np.searchsorted(change_s, times_s) - 1, 0)
    pitch = _glide(rng, aims[note], times_s[1])

    length_s = (line.offset_s - line.onset_s)[note]
    since_s = np.clip(times_s - line.onset_s[note], 0, length_s)
    scoops = -rng.exponential(rng.uniform(0.2, 1.4), count) + rng.normal(0.15, 0.3, count)
    scoops = np.where(is_slurred, 0, np.maximum(scoops, -4))
    scoop_s = np.minimum(rng.uniform(0.02, 0.09, count)[note], length_s / 5)
    # A scoop starts with the vowel, or already in the consonant.
    scoop_from_s = np.where(rng.random(count) < 0.5, line.onset_s, change_s)[note]
    shape = scoops[note] * np.exp(-np.maximum(times_s - scoop_from_s, 0) / scoop_s)
    falls = -rng.exponential(0.8 * looseness, count) * ~np.r_[is_slurred[1:], False]
    shape += falls[note] * np.exp((since_s - length_s) / np.minimum(0.04, length_s / 8))
    slopes = rng.normal(0, 0.25 * looseness, count)
    shape += slopes[note] * (since_s / length_s - 0.5)

    width = log_uniform(rng, 0.05, 0.35) if rng.random() < 0.6 else rng.uniform(0.3, 1.3)
    depth = np.minimum(since_s / log_uniform(rng, 0.05, 0.7), 1)
    depth *= 1 + 0.25 * wander(rng, times_s, 2)
    cycles = rng.uniform(4.5, 7) * times_s + 0.2 * wander(rng, times_s, 2)
    shape += width * depth * np.sin(2 * np.pi * cycles)
    shape = np.convolve(shape, np.hanning(7) / 3, "same")
    shake = 0.18 * wander(rng, times_s, 5) + 0.1 * wander(rng, times_s, 18)
    return pitch + shape + looseness * (shake + 0.06 * wander(rng, times_s, 70)), cycles, depth


def steady_pitches(
    pitch: np.ndarray, times_s: np.ndarray, onset_s: np.ndarray, offset_s: np.ndarray
) -> np.ndarray:
    """`[notes]`: the mean of `pitch [frames]` over each note's steady part."""
    places_s = onset_s[:, None] + (offset_s - onset_s)[:, None] * np.linspace(*STEADY_PART, 64)
    return np.interp(places_s, times_s, pitch).mean(axis=1)


def _glide(rng: Generator, steps: np.ndarray, frame_s: float) -> np.ndarray:
    """Steps as a damped spring follows them, moved earlier so that each is half done on time."""
    speed, damping = 2 * np.pi * rng.uniform(3.5, 9), rng.uniform(0.5, 1.0)
    b, a = scipy.signal.bilinear([speed**2], [1, 2 * damping * speed, speed**2], 1 / frame_s)
    delay = int(np.argmax(scipy.signal.lfilter(b, a, np.ones(100)) > 0.5))
    padded = np.pad(steps - steps[0], (0, delay), "edge")
    return steps[0] + scipy.signal.lfilter(b, a, padded)[delay:]
