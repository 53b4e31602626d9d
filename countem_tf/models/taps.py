"""Three taps in time, as matrix products over `[rows, channels]` whose taps are `shift` rows apart.

The taps are `[3, channels, channels]`, the earliest first, and the bias is `[channels]`.
"""

from typing import Any

import tensorflow as tf


def plain_taps(taps: tf.Tensor, bias: tf.Tensor, rows: tf.Tensor, shift: Any) -> tf.Tensor:
    """Gives `2 * shift` rows fewer."""
    u, v, w = tf.unstack(taps)
    before, now, after = _views(rows, shift)
    return tf.add_n([tf.nn.bias_add(now @ v, bias), before @ u, after @ w])


def padded_taps(taps: tf.Tensor, bias: tf.Tensor, rows: tf.Tensor, shift: Any) -> tf.Tensor:
    """Gives as many rows, with zeros beyond the ends. This is the form to train.

    The rows' gradient is the same convolution, backwards in time. TensorFlow's own would copy
    each slice into zeros, and add those in an order that varies from run to run.
    """
    ends = [[shift, shift], [0, 0]]

    @tf.custom_gradient
    def product(rows: tf.Tensor, taps: tf.Tensor, bias: tf.Tensor) -> tuple[tf.Tensor, Any]:
        padded = tf.pad(rows, ends)

        def gradients(upstream: tf.Tensor) -> tuple[tf.Tensor, ...]:
            backwards = tf.transpose(taps[::-1], [0, 2, 1])
            of_rows = plain_taps(backwards, tf.zeros_like(bias), tf.pad(upstream, ends), shift)
            of_taps = [tf.matmul(x, upstream, transpose_a=True) for x in _views(padded, shift)]
            return of_rows, tf.stack(of_taps), tf.raw_ops.BiasAddGrad(out_backprop=upstream)

        return plain_taps(taps, bias, padded, shift), gradients

    return product(rows, taps, bias)


def _views(rows: tf.Tensor, shift: Any) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
    """What the earliest, the middle and the latest tap read."""
    return rows[: -2 * shift], rows[shift:-shift], rows[2 * shift :]
