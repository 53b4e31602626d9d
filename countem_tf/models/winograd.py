"""Three taps in time for the price of two: Winograd's F(2, 3).

With taps u, v, w and four frames a, b, c, d, two outputs share their middle products:

    a u + b v + c w = common - apart + (a - c) u        common = (b + c) (u + v + w) / 2
    b u + c v + d w = common + apart - (b - d) w        apart  = (b - c) (u - v + w) / 2
"""

from collections.abc import Callable, Sequence

import tensorflow as tf


def paired_taps(
    taps: Sequence[tf.Tensor], bias: tf.Tensor
) -> Callable[[tf.Tensor, tf.Tensor], tf.Tensor]:
    """From `[rows, channels]` and the rows between two taps, to `2 * shift` rows fewer.

    `taps` are three of `[channels, channels]`, the earliest first.
    """
    u, v, w = taps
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
