"""Three taps in time, as matrix products over `[rows, channels]` whose taps are `shift` rows apart.

Each form takes `[3, channels, channels]` taps, the earliest first, and a `[channels]` bias. It
returns a function of the rows and `shift`.
"""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

_Convolve = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]


def plain_taps(taps: tf.Tensor, bias: tf.Tensor) -> _Convolve:
    """Gives `2 * shift` rows fewer."""
    u, v, w = tf.unstack(taps)

    def convolve(rows: tf.Tensor, shift: tf.Tensor) -> tf.Tensor:
        before, now, after = _views(rows, shift)
        return tf.add_n([tf.nn.bias_add(now @ v, bias), before @ u, after @ w])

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
