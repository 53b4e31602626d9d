"""Strings that nobody plays, and that ring in sympathy. Audio is at `RENDER_RATE_HZ`."""

from collections.abc import Sequence

import numpy as np
import scipy  # loads `signal`, which takes a second, only when it is used
from numpy.random import Generator

from countem_tf.notes import pitch_to_hz
from countem_tf.synthesis.additive import block_times_s, sum_partials
from countem_tf.synthesis.curves import add_at, coloured_noise, db_to_gain, log_uniform, rms
from countem_tf.synthesis.instruments import RENDER_RATE_HZ
from countem_tf.synthesis.pedal import Pedal
from countem_tf.synthesis.unpitched import knocks

_RING_SAMPLES = 5 * RENDER_RATE_HZ // 2
_DAMPED_SAMPLES = RENDER_RATE_HZ // 5
_DAMPED_KEYS = range(21, 89)


def open_strings(rng: Generator, stem: np.ndarray, pitches: Sequence[int]) -> np.ndarray:
    """What a guitar's or a violin's open strings add to its sound."""
    ringing = scipy.signal.oaconvolve(stem, _response(rng, pitches))[: len(stem)]
    return ringing * np.float32(rms(stem) / rms(ringing) * db_to_gain(rng.uniform(-32, -16)))


def lifted_dampers(rng: Generator, stem: np.ndarray, pedal: Pedal) -> np.ndarray:
    """What the pedal adds: all strings ring while it is down, and the dampers are heard to move."""
    response, level = _response(rng, _DAMPED_KEYS), rms(stem)
    # Leaving the strings, the felts brush them.
    brush = coloured_noise(rng, _DAMPED_SAMPLES, RENDER_RATE_HZ, rng.uniform(0.3, 1))
    brush *= np.hanning(len(brush)) * level * db_to_gain(rng.uniform(-35, -12))
    stop = np.exp(-np.arange(_DAMPED_SAMPLES) / (rng.uniform(0.02, 0.06) * RENDER_RATE_HZ))
    ringing = np.zeros_like(stem)
    for down, up in np.clip(pedal.presses_s * RENDER_RATE_HZ, 0, len(stem)).astype(int):
        if up > down:
            heard = stem[down:up].copy()
            add_at(heard, brush * np.float32(rng.uniform(0.4, 1)), 0)
            rung = scipy.signal.oaconvolve(heard, response)[: len(heard) + len(stop)]
            rung[len(heard) :] *= stop
            add_at(ringing, rung, down)
    ringing *= level / rms(ringing) * db_to_gain(rng.uniform(-26, -10))
    thumps = knocks(rng, len(stem), pedal.presses_s[:, 1])
    thumps = scipy.signal.lfilter(*scipy.signal.butter(1, 400, fs=RENDER_RATE_HZ), thumps)
    return ringing + (thumps * level * db_to_gain(rng.uniform(-35, -10))).astype(np.float32)


def _response(rng: Generator, pitches: Sequence[int]) -> np.ndarray:
    """The impulse response of free strings: each one's partials, the high ones dying first."""
    numbers = np.arange(1, 11)
    hz = np.outer(pitch_to_hz(np.array(pitches)), numbers * (1 + 1e-4 * numbers**2)).ravel()
    hz = hz[hz < 6000]
    hz = hz * rng.normal(1, 0.002, len(hz))
    rates = (1 + hz / 1500) / log_uniform(rng, 0.6, 2)
    gains = rng.lognormal(0, 0.5, len(hz)) * np.exp(-block_times_s(_RING_SAMPLES) * rates)
    return sum_partials(rng, hz, gains * np.linspace(1, 0, len(gains))[:, None] ** 0.5)
