"""A block's three taps in time for the price of two: Winograd's F(2, 3), for predicting on a CPU.

With taps u, v, w and four frames a, b, c, d, a dilation apart, two outputs share two products:

    a u + b v + c w = common - apart + (a - c) u        common = (b + c) (u + v + w) / 2
    b u + c v + d w = common + apart - (b - d) w        apart  = (b - c) (u - v + w) / 2

Copying frames costs a good part of what that saves. So the outputs at b and those at c stay apart,
and one copy takes them straight to where the next block wants them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf


class Frames(NamedTuple):
    """Consecutive frames, held in parts of equal size and in any order."""

    #: Rows, `[n * rows in a frame, channels]` each.
    parts: list[tf.Tensor]
    #: `[parts, n]`: each frame's number. Those from `length` up are padding.
    numbers: tf.Tensor
    length: tf.Tensor

    @classmethod
    def of(cls, rows: tf.Tensor, length: tf.Tensor) -> "Frames":
        return cls([rows], tf.range(length)[tf.newaxis], length)

    def in_order(self, function: Callable[[tf.Tensor], tf.Tensor]) -> tf.Tensor:
        """`[length, ...]`, from a function of a part that gives `[n, ...]`."""
        numbers = tf.unstack(self.numbers, len(self.parts))
        return tf.dynamic_stitch(numbers, list(map(function, self.parts)))[: self.length]


class PairedBlock:
    """`mix` takes the rows that the `[3, channels, channels]` taps give, and the present ones."""

    def __init__(
        self,
        taps: tf.Tensor,
        bias: tf.Tensor,
        mix: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
        dilation_frames: int,
        frame_rows: int,
    ) -> None:
        u, v, w = tf.unstack(taps)
        self._taps = u, (u + w) / 2 + v / 2, (u + w) / 2 - v / 2, w
        self._bias, self._mix, self._dilation = bias, mix, dilation_frames
        self._frame_shape = frame_rows, u.shape[0]
        #: What lies before the first frame.
        self.silence = tf.zeros([dilation_frames, *self._frame_shape], taps.dtype)

    def __call__(self, new: Frames, past: tf.Tensor, is_last: Any) -> tuple[Frames, tf.Tensor]:
        """The outputs, which lag by a dilation until the last call, and the next call's `past`.

        A past is `[frames, rows in a frame, channels]`.
        """
        dilation = self._dilation
        start = tf.shape(past)[0]
        stop = start + new.length
        length = tf.maximum(stop + dilation * (tf.cast(is_last, tf.int32) - 2), 0)
        half = (length + 2 * dilation - 1) // (2 * dilation) * dilation

        # Runs of `dilation` frames go to two sides by turns: a and c to one, b and d to the other.
        side = half + dilation
        runs = tf.reshape(tf.range(2 * side), [2, -1, dilation])
        places = tf.reshape(tf.transpose(runs, [1, 0, 2]), [-1])
        # Padding goes to a place of its own, past both sides.
        new_places = tf.concat([places[start:stop], [2 * side]], 0)
        new_places = tf.gather(new_places, tf.minimum(new.numbers, new.length))
        zeros = tf.zeros([2 * side - stop, *self._frame_shape], past.dtype)
        sides = tf.dynamic_stitch(
            [places[:start], *tf.unstack(new_places, len(new.parts)), places[stop:]],
            [past, *(tf.reshape(part, [-1, *self._frame_shape]) for part in new.parts), zeros],
        )
        a, b, c, d = (
            tf.reshape(sides[first : first + half], [-1, self._frame_shape[1]])
            for first in (0, side, dilation, side + dilation)
        )
        parts = list(map(self._mix, self._convolve(a, b, c, d), (b, c)))
        numbers = tf.transpose(tf.reshape(tf.range(2 * half), [-1, 2, dilation]), [1, 0, 2])
        outputs = Frames(parts, tf.reshape(numbers, [2, half]), length)
        return outputs, tf.gather(sides, places[length:stop])

    def _convolve(
        self, a: tf.Tensor, b: tf.Tensor, c: tf.Tensor, d: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        u, to_common, to_apart, w = self._taps
        common, apart = tf.nn.bias_add((b + c) @ to_common, self._bias), (b - c) @ to_apart
        # The optimiser would merge two additions into one sum, whose order could vary.
        return (a - c) @ u + common - apart, common - ((b - d) @ w - apart)
