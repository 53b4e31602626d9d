"""How far a recording lies from A440. TensorFlow ops, shared with the SavedModel."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from countem_tf.models.ops import ops_for
from countem_tf.notes import pitch_to_hz
from countem_tf.timing import SAMPLE_RATE_HZ

#: Long enough for over two cycles of a slow vibrato.
WINDOW_SAMPLES = 8192

_MOST_WINDOWS = 128
_BAND_STEP_SEMITONES = 0.25
_BAND_PITCHES = np.arange(52, 100, _BAND_STEP_SEMITONES)
# Bands this wide blur vibrato into one peak at its centre; its two extremes would mislead.
_BAND_REACH_SEMITONES = 1.7
# The least mean resultant length of the peaks' offsets from the semitone grid: it is 1 if all have
# one offset, and near 0 in noise. Instruments lie above this, and amateur singers below it.
_LEAST_AGREEMENT = 0.45


class Tuning(NamedTuple):
    """Scalars: tensors in a graph, and else Python's own."""

    #: Above A440. An estimate is from -0.5 to 0.5, and 0 unless it is steady.
    semitones: Any
    #: Whether the notes agree on it.
    is_steady: Any


def window_starts(num_samples: Any) -> Any:
    """Int64 `[windows]`, spread over a recording; a tensor if its length is one.

    A recording shorter than a window must be padded.
    """
    ops = ops_for(num_samples)
    spare = ops.maximum(num_samples - WINDOW_SAMPLES, 0)
    count = ops.minimum(spare // (WINDOW_SAMPLES // 2) + 1, _MOST_WINDOWS)
    return ops.range(count) * spare // ops.maximum(count - 1, 1)


def votes_to_tuning(votes: Any) -> Tuning:
    """From a sum of `tuning_votes`, as a tensor or an array."""
    ops, x, y, total = ops_for(votes), votes[0], votes[1], votes[2]
    is_steady = (x * x + y * y) ** 0.5 > _LEAST_AGREEMENT * total
    return Tuning(ops.where(is_steady, ops.atan2(y, x) / (2 * math.pi), 0.0), is_steady)


@tf.function(input_signature=[tf.TensorSpec([None, WINDOW_SAMPLES])], autograph=False)
def tuning_votes(windows: tf.Tensor) -> tf.Tensor:
    """`[3]`: the weighted sums of cos, sin and 1 over the spectral peaks' offsets from A440's grid.

    They add up over windows, and `votes_to_tuning` takes their circular mean.
    """
    to_bands = _bands()
    spectra = tf.signal.rfft(windows * np.hanning(WINDOW_SAMPLES + 1)[:-1])[:, : len(to_bands)]
    bands = (tf.square(tf.math.real(spectra)) + tf.square(tf.math.imag(spectra))) @ to_bands
    below, here, above = bands[:, :-2], bands[:, 1:-1], bands[:, 2:]
    is_peak = (here > below) & (here >= above)
    weights = tf.where(is_peak, tf.sqrt(here), 0.0)
    shift = tf.where(is_peak, tf.math.divide_no_nan(above - below, 2 * here - below - above), 0.0)
    # A circular mean: a whole semitone is one turn.
    angles = 2 * math.pi * (_BAND_PITCHES[1:-1] % 1 + _BAND_STEP_SEMITONES * shift / 2)
    return tf.reduce_sum([weights * tf.cos(angles), weights * tf.sin(angles), weights], [1, 2])


def _bands() -> np.ndarray:
    """`[fft bins, bands]`: raised cosines over pitch, up to the last bin that they reach."""
    fft_hz = np.maximum(np.fft.rfftfreq(WINDOW_SAMPLES, 1 / SAMPLE_RATE_HZ), 1)
    fft_hz = fft_hz[fft_hz < pitch_to_hz(_BAND_PITCHES[-1] + _BAND_REACH_SEMITONES)]
    reach = 12 * np.log2(fft_hz[:, None] / pitch_to_hz(_BAND_PITCHES)) / _BAND_REACH_SEMITONES
    return np.where(np.abs(reach) < 1, np.cos(np.pi * reach / 2) ** 2, 0).astype(np.float32)
