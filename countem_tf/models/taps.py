"""Three taps in time, as matrix products over `[rows, channels]` whose taps are `shift` rows apart.

Each form takes `[3, channels, channels]` taps, the earliest first, and a `[channels]` bias. It
returns a function of the rows and `shift`.
"""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

_Convolve = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]
Taps = Callable[[tf.Tensor, tf.Tensor], _Convolve]


def plain_taps(taps: tf.Tensor, bias: tf.Tensor) -> _Convolve:
    """Gives `2 * shift` rows fewer."""
    u, v, w = tf.unstack(taps)

    def convolve(rows: tf.Tensor, shift: tf.Tensor) -> tf.Tensor:
        before, now, after = _views(rows, shift)
        return tf.add_n([tf.nn.bias_add(now @ v, bias), before @ u, after @ w])

    return convolve


def paired_taps(taps: tf.Tensor, bias: tf.Tensor) -> _Convolve:
    """As `plain_taps`, for the price of two: Winograd's F(2, 3).

    With taps u, v, w and four frames a, b, c, d, two outputs share their middle products:

        a u + b v + c w = common - apart + (a - c) u        common = (b + c) (u + v + w) / 2
        b u + c v + d w = common + apart - (b - d) w        apart  = (b - c) (u - v + w) / 2
    """
    u, v, w = tf.unstack(taps)
    channels = u.shape[0]
    to_common, to_apart = (u + w) / 2 + v / 2, (u + w) / 2 - v / 2

    def convolve(rows: tf.Tensor, shift: tf.Tensor) -> tf.Tensor:
        length = tf.shape(rows)[0]
        whole_pairs = tf.pad(rows, [[0, -length % (2 * shift)], [0, 0]])
        even, odd = (
            tf.reshape(half, [-1, channels])
            for half in tf.unstack(tf.reshape(whole_pairs, [-1, 2, shift * channels]), 2, axis=1)
        )
        a, b, c, d = even[:-shift], odd[:-shift], even[shift:], odd[shift:]
        common, apart = tf.nn.bias_add((b + c) @ to_common, bias), (b - c) @ to_apart
        # The optimiser would merge two additions into one sum, whose order could vary.
        outputs = (a - c) @ u + common - apart, common - ((b - d) @ w - apart)
        in_order = tf.stack([tf.reshape(half, [-1, shift * channels]) for half in outputs], axis=1)
        return tf.reshape(in_order, [-1, channels])[: length - 2 * shift]

    return convolve


def padded_taps(taps: tf.Tensor, bias: tf.Tensor) -> _Convolve:
    """Gives as many rows, with zeros beyond the ends. This is the form to train.

    The rows' gradient is the same convolution, backwards in time. TensorFlow's own would copy
    each slice into zeros, and add those in an order that varies from run to run.
    """

    def convolve(rows: tf.Tensor, shift: tf.Tensor) -> tf.Tensor:
        ends = [[shift, shift], [0, 0]]

        @tf.custom_gradient
        def product(rows: tf.Tensor, taps: tf.Tensor, bias: tf.Tensor) -> tuple[tf.Tensor, Any]:
            padded = tf.pad(rows, ends)

            def gradients(upstream: tf.Tensor) -> tuple[tf.Tensor, ...]:
                backwards = plain_taps(tf.transpose(taps[::-1], [0, 2, 1]), tf.zeros_like(bias))
                of_taps = [tf.matmul(x, upstream, transpose_a=True) for x in _views(padded, shift)]
                of_bias = tf.raw_ops.BiasAddGrad(out_backprop=upstream)
                return backwards(tf.pad(upstream, ends), shift), tf.stack(of_taps), of_bias

            return plain_taps(taps, bias)(padded, shift), gradients

        return product(rows, taps, bias)

    return convolve


def _views(rows: tf.Tensor, shift: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """What the earliest, the middle and the latest tap read."""
    return rows[: -2 * shift], rows[shift:-shift], rows[2 * shift :]
