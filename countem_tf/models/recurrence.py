"""Bidirectional LSTMs and GRUs: cuDNN's on a GPU, and elsewhere a loop that suits a CPU."""

from typing import Any

import keras
import tensorflow as tf

from countem_tf.models.contract import is_for_a_gpu

#: `[2, batch, units]` each, for the two directions. The first is the output.
_State = tuple[tf.Tensor, ...]


class BothWays(keras.layers.Bidirectional):
    """A bidirectional LSTM or GRU. Stored weights go by this class's name.

    Keras's defaults match PyTorch's cells and allow cuDNN. Its own loop reads the input's kernel
    again at every frame; here one product serves all frames, and one loop both directions.
    """

    def __init__(self, kind: type[keras.layers.RNN], units: int) -> None:
        template = kind(units, return_sequences=True)
        super().__init__(template)
        # While it loads a model, Keras remembers what it copied by `id`. If the template were
        # freed, a later one could get its id and with it this layer. A closure is not tracked.
        self._keep_alive = lambda: template

    def call(
        self, sequences: tf.Tensor, initial_state: None = None, training: bool | None = None
    ) -> tf.Tensor:
        """`[batch, frames, inputs]` to `[batch, frames, 2 * units]`."""
        if is_for_a_gpu():
            return super().call(sequences, initial_state, training=training)
        kernels, recurrent, biases = (
            [tf.cast(weight, sequences.dtype) for weight in both]
            for both in zip(self.forward_layer.weights, self.backward_layer.weights, strict=True)
        )
        is_lstm = isinstance(self.forward_layer, keras.layers.LSTM)
        # A GRU has a second bias, for the state's product.
        bias = tf.reshape(tf.stack(biases), [2, 1 if is_lstm else 2, -1])
        input_bias, state_bias = bias[:, :1], bias[:, 1:]
        by_frame = tf.transpose(sequences, [1, 0, 2])
        forwards, backwards = (tf.tensordot(by_frame, kernel, 1) for kernel in kernels)
        inputs = tf.stack([forwards, tf.reverse(backwards, [0])], axis=1) + input_bias

        @tf.custom_gradient
        def zeros_for(kernels: tf.Tensor) -> tuple[tf.Tensor, Any]:
            """Added to each frame's product, they gather its kernel's gradient for one sum."""

            def gradient(upstream: tf.Tensor) -> tf.Tensor:
                return tf.einsum("tdbu,tdbg->dug", outputs[:-1], upstream[1:])

            return tf.zeros_like(inputs), gradient

        def step(state: _State, frame: tuple[tf.Tensor, tf.Tensor]) -> _State:
            now, zeros = frame
            past = zeros + tf.stack([*map(_product, tf.unstack(state[0]), fixed, transposed)])
            return _lstm(now + past, state[1]) if is_lstm else _gru(now, past + state_bias, *state)

        fixed = [tf.stop_gradient(kernel) for kernel in recurrent]
        transposed = [tf.transpose(kernel) for kernel in fixed]
        frames = inputs, zeros_for(tf.stack(recurrent))
        first = tf.zeros([2, tf.shape(sequences)[0], self.forward_layer.units], sequences.dtype)
        outputs = tf.scan(step, frames, (first, first) if is_lstm else (first,))[0]
        forwards, backwards = tf.unstack(outputs, axis=1)
        return tf.transpose(tf.concat([forwards, tf.reverse(backwards, [0])], -1), [1, 0, 2])


def _lstm(gates: tf.Tensor, cell: tf.Tensor) -> _State:
    write, keep, new, read = tf.split(gates, 4, axis=-1)
    cell = tf.sigmoid(keep) * cell + tf.sigmoid(write) * tf.tanh(new)
    return tf.sigmoid(read) * tf.tanh(cell), cell


def _gru(now: tf.Tensor, past: tf.Tensor, hidden: tf.Tensor) -> _State:
    sizes = [2 * hidden.shape[-1], hidden.shape[-1]]
    (gates, new), (past_gates, old) = tf.split(now, sizes, -1), tf.split(past, sizes, -1)
    keep, reset = tf.split(tf.sigmoid(gates + past_gates), 2, axis=-1)
    return (keep * hidden + (1 - keep) * tf.tanh(new + reset * old),)


@tf.custom_gradient
def _product(rows: tf.Tensor, kernel: tf.Tensor, transposed: tf.Tensor) -> tuple[tf.Tensor, Any]:
    # TensorFlow's own gradient would transpose the kernel at every frame.
    return rows @ kernel, lambda upstream: (upstream @ transposed, None, None)
