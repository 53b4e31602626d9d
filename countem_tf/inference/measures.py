"""What each block of audio says of level and tuning. TensorFlow ops, shared with the exports."""

import math
from collections.abc import Callable

import numpy as np
import tensorflow as tf

from countem_tf.audio.level import BLOCK_SAMPLES
from countem_tf.notes import pitch_to_hz
from countem_tf.timing import SAMPLE_RATE_HZ

BLOCK_S = BLOCK_SAMPLES / SAMPLE_RATE_HZ
#: Long enough for over two cycles of a slow vibrato.
WINDOW_SAMPLES = 2 * BLOCK_SAMPLES
#: A partial is new if it is absent from so many windows before.
EARLIER_WINDOWS = 2
#: The FFT's bins that are read: up to C8.
NUM_BINS = 2176
#: The columns of `measure`.
LEVEL, NOVELTY, VOTES, NUM_MEASURES = 0, 1, slice(2, 5), 5

_BAND_STEP_SEMITONES = 0.25
_BAND_PITCHES = np.arange(52, 100, _BAND_STEP_SEMITONES)
# Bands this wide blur vibrato into one peak at its centre; its two extremes would mislead.
_BAND_REACH_SEMITONES = 1.7
# Summed over this many bins, noise seldom has a peak of this ratio in power.
_POOLED_BINS, _PEAK_RATIO = 8, 5.0


def measure(audio: tf.Tensor, power_of: Callable[[tf.Tensor], tf.Tensor]) -> tf.Tensor:
    """`[samples]` to `[blocks, NUM_MEASURES]`, padded with up to a window.

    Each block has its RMS, its window's `_novelty`, and its share of the `_votes`.
    `power_of` takes `[windows, WINDOW_SAMPLES]` to their `[windows, NUM_BINS]` power spectra.
    """
    size = tf.size(audio)
    # With the last block's mean, so that a constant offset makes no step.
    tail = audio[size - size % BLOCK_SAMPLES :]
    mean = tf.reduce_sum(tail) / tf.cast(tf.maximum(size % BLOCK_SAMPLES, 1), tf.float32)
    padded = tf.concat([audio, tf.fill([WINDOW_SAMPLES - size % WINDOW_SAMPLES], mean)], 0)
    levels = tf.math.reduce_std(tf.reshape(padded, [-1, 2, BLOCK_SAMPLES]), 2, keepdims=True)
    power = power_of(tf.reshape(padded, [-1, WINDOW_SAMPLES]) * np.hanning(WINDOW_SAMPLES + 1)[:-1])
    shares = levels / (tf.reduce_sum(levels, 1, True) + 1e-20)
    novelty, votes = tf.stack([_novelty(power)] * 2, 1), tf.concat(_votes(power), 1)[:, None]
    return tf.reshape(tf.concat([levels, novelty, shares * votes], 2), [-1, NUM_MEASURES])


@tf.function(input_signature=[tf.TensorSpec([None])], autograph=False)
def measure_by_fft(audio: tf.Tensor) -> tf.Tensor:
    """`measure`, where there is TensorFlow."""

    def power_of(windows: tf.Tensor) -> tf.Tensor:
        spectra = tf.signal.rfft(windows)[:, :NUM_BINS]
        return tf.square(tf.math.real(spectra)) + tf.square(tf.math.imag(spectra))

    return measure(audio, power_of)


def _novelty(power: tf.Tensor) -> tf.Tensor:
    """`[windows, 1]`: the share of the magnitude that lies in new partials.

    Noise and knocks have no partials, and hum and reverberation have no new ones.
    """
    pooled = tf.reduce_sum(tf.reshape(power, [-1, NUM_BINS // _POOLED_BINS, _POOLED_BINS]), 2)
    here, past = pooled[:, 4:-4], tf.pad(pooled[:, 4:-4], [[EARLIER_WINDOWS, 0], [0, 0]])
    below = tf.minimum(pooled[:, :-8], pooled[:, 2:-6])
    above = tf.minimum(pooled[:, 6:-2], pooled[:, 8:])
    floor = tf.maximum(tf.maximum(below, above), tf.maximum(past[:-2], past[1:-1]))
    magnitude = tf.sqrt(here)
    new = tf.reduce_sum(magnitude * tf.cast(here > _PEAK_RATIO * floor, tf.float32), 1, True)
    return new / (tf.reduce_sum(magnitude, 1, True) + 1e-20)


def _votes(power: tf.Tensor) -> list[tf.Tensor]:
    """`[windows, 1]` each: the weighted sums of cos, sin and 1 over the peaks' offsets from A440.

    A whole semitone is one turn. Votes add up over windows.
    """
    to_bands = _bands()
    bands = power[:, : len(to_bands)] @ to_bands
    below, here, above = bands[:, :-2], bands[:, 1:-1], bands[:, 2:]
    is_peak = tf.cast((here > below) & (here >= above), tf.float32)
    shift = is_peak * (above - below) / tf.maximum((here - below) + (here - above), 1e-30)
    angles = 2 * math.pi * (_BAND_PITCHES[1:-1] % 1 + _BAND_STEP_SEMITONES * shift / 2)
    weights = is_peak * tf.sqrt(here)
    return [tf.reduce_sum(weights * x, 1, True) for x in (tf.cos(angles), tf.sin(angles), 1.0)]


def _bands() -> np.ndarray:
    """`[fft bins, bands]`: raised cosines over pitch, up to the last bin that they reach."""
    fft_hz = np.maximum(np.fft.rfftfreq(WINDOW_SAMPLES, 1 / SAMPLE_RATE_HZ), 1)
    fft_hz = fft_hz[fft_hz < pitch_to_hz(_BAND_PITCHES[-1] + _BAND_REACH_SEMITONES)]
    reach = 12 * np.log2(fft_hz[:, None] / pitch_to_hz(_BAND_PITCHES)) / _BAND_REACH_SEMITONES
    return np.where(np.abs(reach) < 1, np.cos(np.pi * reach / 2) ** 2, 0).astype(np.float32)
