"""The compact model's layers, each as a whole pass and in steps.

Activations are kept as `[frames * batch * 88, channels]`, in that order, so every step is a plain
matrix product and a shift in time is a slice of rows. There is no convolution op: without AVX-512,
oneDNN runs one on a batch of one hundreds of times slower.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
import tensorflow as tf

from countem_tf.models import harmonics
from countem_tf.models.contract import State
from countem_tf.models.taps import padded_taps, plain_taps
from countem_tf.notes import NUM_KEYS

# Semitones to neighbours and to keys that share partials. Training starts from these.
_RELATED_KEYS = (12, 1, 19, 2, 24, 7, 28, 5, 31, 36)
_SLOW_DILATIONS = (1, 2, 4, 8)


class Stage(NamedTuple):
    """A layer as functions, with all that depends on the weights alone done once.

    `whole(rows, batch)` gives as many rows. `step(rows, state, is_last)` takes the next rows of a
    batch of one, and gives rows that lag by the layer's `context_frames`, with the next state.
    """

    whole: Callable[[tf.Tensor, Any], tf.Tensor]
    step: Callable[[tf.Tensor, State, Any], tuple[tf.Tensor, State]]
    initial_state: State


def pass_through(stages: Sequence[Stage], rows: tf.Tensor, batch: Any) -> list[tf.Tensor]:
    """The rows, and what each stage makes of them in turn."""
    depths = [rows]
    for stage in stages:
        depths.append(stage.whole(depths[-1], batch))
    return depths


def step_through(
    stages: Sequence[Stage], rows: tf.Tensor, state: State, is_last: Any
) -> tuple[list[tf.Tensor], State]:
    """`pass_through`, a step at a time. The stages' states lie end to end."""
    depths, kept = [rows], state[:0]
    for stage in stages:
        own = state[len(kept) :][: len(stage.initial_state)]
        rows, own = stage.step(depths[-1], own, is_last)
        depths, kept = [*depths, rows], kept + own
    return depths, kept


def initial_state(stages: Sequence[Stage]) -> State:
    return [tensor for stage in stages for tensor in stage.initial_state]


class Stem(keras.layers.Layer):
    """`[batch, frames, spectra]` to `[frames * batch * 88, channels]`.

    Its bias varies along the keyboard as a sum of `registers` slow cosines.
    """

    def __init__(self, channels: int, registers: int) -> None:
        super().__init__()
        self.channels, self.registers = channels, registers

    def build(self, input_shape: Any) -> None:
        features = 3 * len(harmonics.HARMONICS) * len(harmonics.WINDOWS_SAMPLES)
        self.kernel = self.add_weight(shape=(features, self.channels), initializer="he_normal")
        self.bias = self.add_weight(shape=(self.channels,), initializer="zeros")
        if self.registers:
            shape = self.registers, self.channels
            self.by_register = self.add_weight(shape=shape, initializer="zeros", name="registers")

    def key_bias(self) -> tf.Tensor:
        """`[88, channels]`, or `[channels]` with no registers."""
        if not self.registers:
            return tf.convert_to_tensor(self.bias)
        phases = np.outer(np.linspace(0, np.pi, NUM_KEYS), np.arange(self.registers) + 1)
        return tf.constant(np.cos(phases), tf.float32) @ self.by_register + self.bias

    def prepare(self) -> Callable[[tf.Tensor, tf.Tensor], tf.Tensor]:
        """The layer as a function of the spectra, and of how many silent frames follow them."""
        # The spectra are centred on 0.75, about the mean of music.
        bias = self.key_bias() - 0.75 * tf.reduce_sum(self.kernel, axis=0)
        bias, kernel = tf.cast(bias, self.compute_dtype), tf.cast(self.kernel, self.compute_dtype)

        def stem(spectra: tf.Tensor, padding: tf.Tensor) -> tf.Tensor:
            spectra = tf.pad(spectra, [[0, 0], [0, padding], [0, 0]])
            columns = tf.reshape(tf.transpose(spectra), [spectra.shape[-1], -1])
            stacked = harmonics.stack_harmonics(tf.cast(columns, self.compute_dtype))
            mixed = tf.matmul(tf.reshape(stacked, [kernel.shape[0], -1]), kernel, transpose_a=True)
            by_key = tf.reshape(mixed, [NUM_KEYS, -1, self.channels])
            by_frame = tf.transpose(by_key, [1, 0, 2])
            return tf.reshape(tf.nn.relu(by_frame + bias), [-1, self.channels])

        return stem


class Block(keras.layers.Layer):
    """Mixes three frames, then all keys: a weight for each interval, in fewer channels."""

    def __init__(self, context_frames: int) -> None:
        super().__init__()
        self.context_frames = context_frames

    def build(self, input_shape: Any) -> None:
        channels = input_shape[-1]
        groups = max(1, channels // 3)
        small = functools.partial(keras.initializers.VarianceScaling, 0.1)
        self.over_time = self.add_weight(shape=(3 * channels, channels), initializer="he_normal")
        self.time_bias = self.add_weight(shape=(channels,), initializer="zeros")
        self.to_groups = self.add_weight(shape=(channels, groups), initializer="lecun_normal")
        self.intervals = self.add_weight(
            shape=(groups, 2 * NUM_KEYS - 1), initializer=_related, name="intervals"
        )
        self.from_groups = self.add_weight(shape=(groups, channels), initializer=small())
        self.own_key = self.add_weight(shape=(channels, channels), initializer=small())

    def prepare(self) -> Stage:
        channels, groups = self.to_groups.shape
        over_time, bias, to_groups, intervals, from_groups, own_key = (
            tf.cast(weight, self.compute_dtype) for weight in self.weights
        )
        keys = np.arange(NUM_KEYS)
        by_interval = tf.gather(tf.transpose(intervals), keys[:, None] - keys + NUM_KEYS - 1)
        by_interval = tf.transpose(by_interval, [2, 0, 1])

        def mix(convolved: tf.Tensor, now: tf.Tensor) -> tf.Tensor:
            timed = tf.nn.relu(convolved)
            grouped = tf.reshape(tf.transpose(timed @ to_groups), [groups, -1, NUM_KEYS])
            related = tf.transpose(tf.reshape(grouped @ by_interval, [groups, -1]))
            # `add_n` starts from whichever term it may overwrite, so its rounding can depend on the
            # threads' timing. Here it cannot, because nothing else reads the first two terms.
            return tf.nn.relu(tf.add_n([timed @ own_key, related @ from_groups, now]))

        taps = tf.reshape(over_time, [3, channels, channels])
        shift = self.context_frames * NUM_KEYS
        zeros = tf.zeros([shift, channels], self.compute_dtype)

        def whole(rows: tf.Tensor, batch: Any) -> tf.Tensor:
            return mix(padded_taps(taps, bias, rows, shift * batch), rows)

        def step(rows: tf.Tensor, state: State, is_last: Any) -> tuple[tf.Tensor, State]:
            rows = tf.concat([*state, rows, zeros[: shift * tf.cast(is_last, tf.int32)]], 0)
            return mix(plain_taps(taps, bias, rows, shift), rows[shift:-shift]), [
                rows[-2 * shift :]
            ]

        return Stage(whole, step, [zeros])


class SlowBlocks(keras.layers.Layer):
    """Residual blocks over pairs of frames, which can be wider at the same cost.

    Pairs count from the first frame, so a pass must have an even number of them.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels
        self.blocks = [Block(dilation) for dilation in _SLOW_DILATIONS]
        self.context_frames = 2 * sum(_SLOW_DILATIONS) + 1

    def build(self, input_shape: Any) -> None:
        pair, small = 2 * input_shape[-1], keras.initializers.VarianceScaling(0.3)
        self.down = self.add_weight((pair, self.channels), "he_normal")
        self.down_bias = self.add_weight((self.channels,), "zeros")
        self.up = self.add_weight((self.channels, pair), small)
        self.up_bias = self.add_weight((pair,), "zeros")
        for block in self.blocks:
            block.build((None, self.channels))

    def prepare(self) -> Stage:
        down, down_bias, up, up_bias = (
            tf.cast(weight, self.compute_dtype)
            for weight in (self.down, self.down_bias, self.up, self.up_bias)
        )
        stages, channels = [block.prepare() for block in self.blocks], down.shape[0] // 2
        zeros = tf.zeros([NUM_KEYS, channels], self.compute_dtype)

        def to_pairs(rows: tf.Tensor, batch: Any) -> tf.Tensor:
            pairs = tf.transpose(
                tf.reshape(rows, [-1, 2, batch * NUM_KEYS, channels]), [0, 2, 1, 3]
            )
            return tf.nn.relu(
                tf.nn.bias_add(tf.reshape(pairs, [-1, 2 * channels]) @ down, down_bias)
            )

        def to_frames(rows: tf.Tensor, batch: Any) -> tf.Tensor:
            pairs = tf.reshape(
                tf.nn.bias_add(rows @ up, up_bias), [-1, batch * NUM_KEYS, 2, channels]
            )
            return tf.reshape(tf.transpose(pairs, [0, 2, 1, 3]), [-1, channels])

        def whole(rows: tf.Tensor, batch: Any) -> tf.Tensor:
            slow = pass_through(stages, to_pairs(rows, batch), batch)[-1]
            return tf.nn.relu(rows + to_frames(slow, batch))

        def step(rows: tf.Tensor, state: State, is_last: Any) -> tuple[tf.Tensor, State]:
            (unpaired, fine, slow, *inner), ends = state, tf.cast(is_last, tf.int32)
            unpaired = tf.concat([unpaired, rows, zeros[: NUM_KEYS * ends]], 0)
            paired = tf.shape(unpaired)[0] // (2 * NUM_KEYS) * (2 * NUM_KEYS)
            depths, inner = step_through(stages, to_pairs(unpaired[:paired], 1), inner, is_last)
            fine, slow = tf.concat([fine, rows], 0), tf.concat([slow, to_frames(depths[-1], 1)], 0)
            ready = tf.maximum(tf.shape(fine)[0] - (1 - ends) * self.context_frames * NUM_KEYS, 0)
            kept = [unpaired[paired:], fine[ready:], slow[ready:], *inner]
            return tf.nn.relu(fine[:ready] + slow[:ready]), kept

        return Stage(whole, step, [zeros[:0]] * 3 + initial_state(stages))


def _related(shape: tuple[int, int], dtype: str | None = None) -> tf.Tensor:
    """`[groups, intervals]`: each group starts by listening at one related key."""
    intervals = [sign * semitones for semitones in _RELATED_KEYS for sign in (-1, 1)]
    return tf.one_hot(np.resize(intervals, shape[0]) + NUM_KEYS - 1, shape[1], dtype=dtype)
