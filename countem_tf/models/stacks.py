"""The parts that the paper's two architectures share. A stack maps features to one head."""

import keras
import tensorflow as tf

from countem_tf.notes import NUM_KEYS

#: Both were published with velocities over 128; the contract has them over 127.
VELOCITY_SCALE = 128 / 127
#: Notes are rare, and a network that starts out saying so learns sooner.
SILENT_LOGIT = -4.0


def stack(num_inputs: int, *layers: keras.Layer) -> keras.Sequential:
    """The layers in a row, built for `[batch, frames, num_inputs]`."""
    return keras.Sequential([keras.Input((None, num_inputs)), *layers])


def run_stack(layers: keras.Layer, inputs: tf.Tensor, *, learns: bool, training: bool) -> tf.Tensor:
    """Calls a stack. Unless it `learns`, it gets no gradient and keeps its batch statistics."""
    outputs = layers(inputs, training=training and learns)
    return outputs if learns else tf.stop_gradient(outputs)


def batch_norm(epsilon: float = 1e-5, dtype: str | None = None) -> keras.Layer:
    """Batch normalisation with PyTorch's defaults."""
    return keras.layers.BatchNormalization(momentum=0.9, epsilon=epsilon, dtype=dtype)


def both_ways(kind: type[keras.layers.RNN], units: int) -> keras.Layer:
    """A bidirectional LSTM or GRU. Keras's defaults match PyTorch's cells and allow cuDNN."""
    return keras.layers.Bidirectional(kind(units, return_sequences=True))


def to_keys(initial_output: float, groups: int = 1) -> keras.Layer:
    """A stack's last layer: `groups` times 88 outputs, float32 under every precision policy."""
    bias = keras.initializers.Constant(initial_output)
    return keras.layers.Dense(groups * NUM_KEYS, bias_initializer=bias, dtype="float32")
