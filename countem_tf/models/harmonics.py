"""The compact model's front end: log-frequency spectra, and each key's harmonics in them."""

import functools

import numpy as np
import tensorflow as tf

from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, pitch_to_hz
from countem_tf.timing import SAMPLE_RATE_HZ

# The long window separates low notes; the short one times attacks.
WINDOWS_SAMPLES = (4096, 1792, 704)
HARMONICS = (1 / 2, 1, 3 / 2, 2, 3, 4, 5, 6, 7, 8)

_BINS_PER_SEMITONE = 3
_LOWEST_BIN_PITCH = LOWEST_PITCH - 1
_NUM_BINS = 98 * _BINS_PER_SEMITONE  # up to 7.3 kHz, below where resamplers differ
_FLOOR_POWER = 1e-9


def audio_to_spectra(
    audio: tf.Tensor, hop_samples: int, tuning_semitones: tf.Tensor | float = 0.0
) -> tf.Tensor:
    """`[batch, samples]` to `[batch, frames, windows * bins]` of log power; silence is 0.

    The bins lie `tuning_semitones` above their places at A440.
    """
    spectra = []
    for window_samples in WINDOWS_SAMPLES:
        padded = tf.pad(audio, [[0, 0], [window_samples // 2] * 2])
        stft = tf.signal.stft(padded, window_samples, hop_samples, _fft_length(window_samples))
        power = tf.square(tf.math.real(stft)) + tf.square(tf.math.imag(stft))
        spectra.append(tf.tensordot(power, _filterbank(window_samples, tuning_semitones), 1))
    return tf.math.log(1 + tf.concat(spectra, axis=-1) / _FLOOR_POWER) / 8


def stack_harmonics(spectra: tf.Tensor) -> tf.Tensor:
    """`[windows * bins, n]` to `[features, 88, n]`: the three bins around each harmonic."""
    return tf.gather(tf.pad(spectra, [[0, 1], [0, 0]]), harmonic_rows())


def _fft_length(window_samples: int) -> int:
    return 1 << (window_samples - 1).bit_length()


def _filterbank(window_samples: int, tuning_semitones: tf.Tensor | float) -> tf.Tensor:
    """`[fft bins, bins]` triangles, never narrower than the FFT's own spacing."""
    fft_hz = np.fft.rfftfreq(_fft_length(window_samples), 1 / SAMPLE_RATE_HZ)
    centres_hz = pitch_to_hz(_LOWEST_BIN_PITCH + np.arange(_NUM_BINS) / _BINS_PER_SEMITONE)
    widths_hz = np.maximum(centres_hz * (2 ** (1 / 12 / _BINS_PER_SEMITONE) - 1), fft_hz[1])
    heard_hz = tf.constant(fft_hz[:, None], tf.float32) * 2 ** (-tuning_semitones / 12)
    return tf.nn.relu(1 - tf.abs(heard_hz - centres_hz) / widths_hz) / (window_samples / 2) ** 2


@functools.cache
def harmonic_rows() -> np.ndarray:
    """`[features, 88]` rows of the spectra; a harmonic out of range points past the last row."""
    key_bins = (LOWEST_PITCH - _LOWEST_BIN_PITCH + np.arange(NUM_KEYS)) * _BINS_PER_SEMITONE
    harmonic_bins = np.rint(12 * _BINS_PER_SEMITONE * np.log2(HARMONICS)).astype(int)
    bins = np.add.outer(np.add.outer(harmonic_bins, [-1, 0, 1]).ravel(), key_bins)
    in_range = (bins >= 0) & (bins < _NUM_BINS)
    past_end = len(WINDOWS_SAMPLES) * _NUM_BINS
    return np.concatenate(
        [np.where(in_range, bins + i * _NUM_BINS, past_end) for i in range(len(WINDOWS_SAMPLES))]
    )
