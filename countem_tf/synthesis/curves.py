"""Random numbers, curves and noises that every part of synthesis draws on."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import scipy.fft
from numpy.random import Generator

_T = TypeVar("_T")


def pick(rng: Generator, options: Sequence[_T]) -> _T:
    """One of the options, as it is (`rng.choice` would make arrays of them)."""
    return options[int(rng.integers(len(options)))]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """As likely in each octave between the bounds."""
    return float(low * (high / low) ** rng.random())


def db_to_gain(db: np.ndarray | float) -> np.ndarray:
    """Decibels to an amplitude factor."""
    return np.power(10.0, np.divide(db, 20))


def wander(rng: Generator, times_s: np.ndarray, rate_hz: float) -> np.ndarray:
    """A curve of about unit spread that turns `rate_hz` times a second, at `times_s` >= 0."""
    knots = rng.standard_normal(int(np.max(times_s, initial=0) * rate_hz) + 3)
    return np.interp(times_s * rate_hz + rng.random(), np.arange(len(knots)), knots)


def random_response(
    rng: Generator, hz: np.ndarray, spread_db: float, per_octave: float
) -> np.ndarray:
    """The gains at `hz` of a random equaliser with `per_octave` bands an octave."""
    return db_to_gain(spread_db * wander(rng, np.log2(np.maximum(hz, 20) / 20), per_octave))


def coloured_noise(rng: Generator, num_samples: int, rate_hz: int, slope: float) -> np.ndarray:
    """Unit-RMS noise whose amplitude falls as frequency to the `-slope`, unevenly."""
    length = scipy.fft.next_fast_len(max(num_samples, 16), real=True)
    hz = np.fft.rfftfreq(length, 1 / rate_hz)
    gains = np.maximum(hz, 40) ** -slope * random_response(rng, hz, rng.uniform(0, 6), 1.5)
    spectrum = rng.standard_normal(2 * len(hz), np.float32).view(np.complex64)
    noise = scipy.fft.irfft(spectrum * gains.astype(np.float32), length)
    return (noise / noise.std())[:num_samples]


def rms(audio: np.ndarray) -> float:
    """Never quite 0, so that it can divide."""
    return float(np.sqrt(np.mean(np.square(audio)))) + 1e-12


def add_at(track: np.ndarray, sound: np.ndarray, start: int) -> None:
    """Mixes `sound` into `track` from sample `start`; what sticks out at either end is dropped."""
    begin, end = max(start, 0), min(start + len(sound), len(track))
    if end > begin:
        track[begin:end] += sound[begin - start : end - start]
