"""Pitch shift by resampling, in TensorFlow ops: the audio and its notes move together.

Like a tape played faster, it changes the tempo too. That leaves attacks sharp, and every label's
new time is exact.
"""

import functools

import numpy as np
import tensorflow as tf

from countem_tf.timing import SAMPLE_RATE_HZ

#: Extra audio on each side of a crop, where the FFT's wrap-around rings.
MARGIN_SAMPLES = 256


def source_length(target_samples: int, semitones: float) -> int:
    """How many samples to squeeze into `target_samples` to raise the pitch by about `semitones`."""
    lengths = _quick_lengths(1 << (3 * target_samples).bit_length())
    wanted = target_samples * 2 ** (semitones / 12)
    after = np.searchsorted(lengths, wanted)
    return int(min(lengths[after - 1 : after + 1], key=lambda length: abs(length - wanted)))


def resample(audio: tf.Tensor, target_samples: int) -> tf.Tensor:
    """`[samples]` to `[target_samples]`. Cutting the spectrum is an ideal anti-aliasing filter."""
    source_samples = tf.shape(audio)[0]
    spectrum = tf.signal.rfft(audio)[: target_samples // 2 + 1]
    resampled = tf.signal.irfft(spectrum, [target_samples])
    return resampled * (target_samples / tf.cast(source_samples, tf.float32))


def shift_crop(
    audio: tf.Tensor, rows: list[tf.Tensor], semitones: tf.Tensor, target_samples: int
) -> tuple[tf.Tensor, list[tf.Tensor]]:
    """Resamples a crop, drops its margins, and moves each `[n, 4]` table of notes with it.

    `semitones` is the whole number nearest to the shift that the two lengths make.
    """
    slowing = target_samples / tf.cast(tf.shape(audio)[0], tf.float32)
    margin_s = MARGIN_SAMPLES / SAMPLE_RATE_HZ
    moved = [
        table * [slowing, slowing, 1, 1] + [-margin_s, -margin_s, tf.cast(semitones, tf.float32), 0]
        for table in rows
    ]
    return resample(audio, target_samples)[MARGIN_SAMPLES:-MARGIN_SAMPLES], moved


@functools.cache
def _quick_lengths(limit: int) -> np.ndarray:
    """Even numbers with small factors only, whose FFTs are quick. They lie a few cents apart."""
    lengths = np.array([2])
    for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31):
        powers = prime ** np.arange(int(np.log(limit) / np.log(prime)) + 1)
        lengths = np.outer(lengths, powers).ravel()
        lengths = lengths[lengths <= limit]
    return np.sort(lengths)
