"""The compact model's head for the sustain pedal."""

from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

from countem_tf.notes import NUM_KEYS

_BY_KEY, _UNITS = 12, 32


class PedalHead(keras.layers.Layer):
    """Pools over the keys: the mean hears all strings ring, and the highest a single one."""

    def build(self, input_shape: Any) -> None:
        self.by_key = self.add_weight((input_shape[-1], _BY_KEY), "he_normal")
        self.kernel = self.add_weight((2 * _BY_KEY, _UNITS), "he_normal")
        self.bias = self.add_weight((_UNITS,), "zeros")
        self.readout = self.add_weight((_UNITS, 1), "zeros", name="readout")

    def prepare(self) -> Callable[[tf.Tensor], tf.Tensor]:
        """From `[frames * 88, channels]`, keys innermost, to `[frames, 1]` logits."""
        by_key = tf.cast(self.by_key, self.compute_dtype)

        def logits(rows: tf.Tensor) -> tf.Tensor:
            keys = tf.reshape(tf.cast(rows @ by_key, tf.float32), [-1, NUM_KEYS, _BY_KEY])
            pooled = tf.concat([tf.reduce_mean(keys, axis=1), tf.reduce_max(keys, axis=1)], axis=1)
            return tf.nn.relu(pooled @ self.kernel + self.bias) @ self.readout

        return logits
