"""The compact model's front end for other runtimes, which lack complex numbers or a quick FFT."""

import math

import numpy as np
import tensorflow as tf

from countem_tf.models import harmonics

# The filterbank has room to move this far.
_MOST_RATIO = 2 ** (2 / 12)
_RADIX = 32


def portable_spectra(audio: tf.Tensor, hop_samples: int, tuning_semitones: tf.Tensor) -> tf.Tensor:
    """`harmonics.Spectra.of` for `[samples]`: `[1, frames, windows * bins]`."""
    margin = harmonics.MARGIN_SAMPLES
    piece = harmonics.samples_in_a_piece(hop_samples)
    padded = tf.pad(audio, [[margin, margin]])
    pieces = tf.transpose(tf.reshape(padded[: tf.size(padded) // piece * piece], [-1, piece]))
    ratio, span, parts = tf.exp(tuning_semitones * (math.log(2) / 12)), 2 * margin // piece, []
    for window_samples in harmonics.WINDOWS_SAMPLES:
        length = harmonics.fft_length(window_samples)
        steps = range((margin - length // 2) // piece, (margin + length // 2) // piece)
        framed = tf.concat(
            [pieces[:, i : i + 1 - span or None : hop_samples // piece] for i in steps], axis=0
        )
        power, rows = dft_power(framed * harmonics.padded_window(window_samples)[:, None], length)
        for bins in harmonics.BANDS:
            low, high = harmonics.band_reach(window_samples, bins) * [1 / _MOST_RATIO, _MOST_RATIO]
            fft_bins = np.arange(len(rows))[max(int(low), 0) : int(high) + 1]
            weights = harmonics.band_weights(window_samples, bins, fft_bins, ratio)
            parts.append(tf.transpose(weights) @ tf.gather(power, rows[fft_bins]))
    return tf.transpose(harmonics.power_to_level(tf.concat(parts, axis=0)))[tf.newaxis]


def dft_power(framed: tf.Tensor, length: int) -> tuple[tf.Tensor, np.ndarray]:
    """The DFT's power of `[length, frames]` as `[rows, frames]`, and the row of each FFT bin.

    It is one Cooley-Tukey step, as two matrix products. With N = P R, n = R p + r and k = a + P b:

        X(k) = sum over r of exp(-2 pi i r k / N) * sum over p of x(n) exp(-2 pi i p a / P)

    The input is real, so `a` need only reach P / 2: the other bins mirror those.
    """
    period = length // _RADIX
    a, r = np.arange(period // 2 + 1), np.arange(_RADIX)
    inner = np.exp(-2j * np.pi * np.outer(a, np.arange(period)) / period)
    outer = np.exp(-2j * np.pi * (a[:, None, None] + period * r[:, None]) * r / length)
    first = np.stack([inner.real, inner.imag], axis=1).reshape(-1, period)
    second = np.block([[outer.real, -outer.imag], [outer.imag, outer.real]])

    sums = tf.constant(first, tf.float32) @ tf.reshape(framed, [period, -1])
    dft = tf.constant(second, tf.float32) @ tf.reshape(sums, [len(a), 2 * _RADIX, -1])
    squares = dft * dft
    power = tf.reshape(squares[:, :_RADIX] + squares[:, _RADIX:], [len(a) * _RADIX, -1])
    k = np.arange(length // 2 + 1)
    k = np.where(k % period > period // 2, length - k, k)
    return power, (k % period * _RADIX + k // period).astype(np.int32)
