"""The compact model's head for who plays a note."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from countem_tf.notes import NUM_KEYS

_UNITS, _REGISTERS = 24, 4
# It begins from nothing, in a run that has few steps and a learning rate for fine-tuning.
_GAIN = 4.0


class PartHead(keras.layers.Layer):
    """Hears the trunk at several depths, since its last blocks have little use for timbre."""

    def __init__(self, depths: int, parts: int) -> None:
        super().__init__()
        self.depths, self.parts = depths, parts

    def build(self, input_shape: Any) -> None:
        shape = self.depths * input_shape[-1], _UNITS
        self.kernel = self.add_weight(shape=shape, initializer="lecun_normal")
        # Its first row is the same for all keys, and so is the bias.
        self.by_register = self.add_weight((_REGISTERS, _UNITS), "zeros", name="registers")
        self.readout = self.add_weight((_UNITS, self.parts), "zeros", name="readout")
        self.bias = self.add_weight((self.parts,), "zeros")

    def prepare(self) -> Callable[[Sequence[tf.Tensor]], tf.Tensor]:
        """From each depth's `[rows, channels]`, keys innermost, to `[rows, parts]` logits."""
        cosines = np.cos(np.outer(np.linspace(0, np.pi, NUM_KEYS), np.arange(_REGISTERS)))
        key_bias = _GAIN * tf.constant(cosines, tf.float32) @ self.by_register
        kernels = tf.split(tf.cast(self.kernel, self.compute_dtype), self.depths)

        def logits(depths: Sequence[tf.Tensor]) -> tf.Tensor:
            mixed = sum(map(tf.matmul, depths, kernels))
            by_key = tf.reshape(tf.cast(mixed, tf.float32), [-1, NUM_KEYS, _UNITS])
            hidden = tf.reshape(tf.nn.relu(by_key + key_bias), [-1, _UNITS])
            return tf.nn.bias_add(hidden @ (_GAIN * self.readout), _GAIN * self.bias)

        return logits
