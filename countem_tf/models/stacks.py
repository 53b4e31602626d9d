"""The parts that the paper's two architectures share. A stack maps features to one head."""

from typing import Any

import keras
import tensorflow as tf

from countem_tf.models.contract import EXPORTING
from countem_tf.notes import NUM_KEYS
from countem_tf.system.devices import visible_gpus

#: Both were published with velocities over 128; the contract has them over 127.
VELOCITY_SCALE = 128 / 127
#: Initial output biases: about the log odds of an onset or offset, and of a sounding note.
EDGE_LOGIT = -6.0
SUSTAIN_LOGIT = -3.0
_MANY_CHANNELS = 32


def stack(num_inputs: int, *layers: keras.Layer) -> keras.Sequential:
    """The layers in a row, built for `[batch, frames, num_inputs]`."""
    return keras.Sequential([keras.Input((None, num_inputs)), *layers])


def run_stack(layers: keras.Layer, inputs: tf.Tensor, *, learns: bool, training: bool) -> tf.Tensor:
    """Calls a stack. Unless it `learns`, it gets no gradient and keeps its batch statistics."""
    outputs = layers(inputs, training=training and learns)
    return outputs if learns else tf.stop_gradient(outputs)


class BatchNormalization(keras.layers.BatchNormalization):
    """With PyTorch's defaults, over all replicas. Stored weights go by this class's name."""

    def __init__(self, epsilon: float = 1e-5, dtype: str | None = None) -> None:
        # Unless synchronized, each replica keeps its own statistics, and so predicts differently.
        super().__init__(momentum=0.9, epsilon=epsilon, synchronized=True, dtype=dtype)

    def call(self, inputs: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        replicas = tf.distribute.get_strategy().num_replicas_in_sync
        if not training or inputs.shape.rank != 4 or replicas > 1:
            return super().call(inputs, training=training)
        # Keras's own keeps several copies of the images for their gradient.
        outputs, mean, unbiased = tf.compat.v1.nn.fused_batch_norm(
            inputs, self.gamma.value, self.beta.value, epsilon=self.epsilon
        )
        variance = unbiased * (1 - 1 / tf.cast(tf.reduce_prod(tf.shape(inputs)[:3]), tf.float32))
        for moving, now in (self.moving_mean, mean), (self.moving_variance, variance):
            moving.assign(self.momentum * moving + (1 - self.momentum) * now)
        return outputs


class Conv2D(keras.layers.Conv2D):
    """3 by 3, over `[batch, frames, bins, channels]`. Stored weights go by this class's name."""

    def __init__(self, channels: int, *, use_bias: bool = True) -> None:
        super().__init__(channels, 3, padding="same", use_bias=use_bias)

    def convolution_op(self, inputs: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
        if inputs.shape[0] != 1:
            if visible_gpus() or EXPORTING.get():
                return super().convolution_op(inputs, kernel)
            return _convolve_on_a_cpu(inputs, tf.convert_to_tensor(kernel))
        # Without AVX-512, oneDNN is hundreds of times slower on a batch of one. So the frames are
        # cut into two halves, which overlap by the kernel's reach.
        frames = tf.shape(inputs)[1]
        half = (frames + 1) // 2
        padded = tf.pad(inputs, [[0, 0], [1, 1 + frames % 2], [1, 1], [0, 0]])
        halves = tf.concat([padded[:, : half + 2], padded[:, half:]], axis=0)
        outputs = tf.nn.conv2d(halves, kernel, 1, "VALID")
        return tf.reshape(outputs, [1, -1, inputs.shape[2], self.filters])[:, :frames]


@tf.custom_gradient
def _convolve_on_a_cpu(images: tf.Tensor, kernel: tf.Tensor) -> tuple[tf.Tensor, Any]:
    def gradients(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        # Without oneDNN, TensorFlow's op for the images' gradient is half as quick as this one.
        mirrored = tf.transpose(tf.reverse(kernel, [0, 1]), [0, 1, 3, 2])
        of_kernel = _kernel_gradient(images, upstream)
        # Left for later, every layer's padded copies would be in memory at once.
        with tf.control_dependencies([of_kernel]):
            return tf.nn.conv2d(upstream, mirrored, 1, "SAME"), of_kernel

    return tf.nn.conv2d(images, kernel, 1, "SAME"), gradients


def _kernel_gradient(images: tf.Tensor, upstream: tf.Tensor) -> tf.Tensor:
    """`[3, 3, inputs, outputs]`. With many channels, nine matrix products beat TensorFlow's op."""
    shape = 3, 3, images.shape[3], upstream.shape[3]
    if images.shape[3] < _MANY_CHANNELS:
        return tf.compat.v1.nn.conv2d_backprop_filter(images, shape, upstream, [1] * 4, "SAME")
    # With one row for each padded pixel, a tap is a shift of the rows, which copies nothing.
    rows = tf.reshape(tf.pad(images, [[0, 0], [1, 1], [1, 1], [0, 0]]), [-1, shape[2]])
    of_rows = tf.reshape(tf.pad(upstream, [[0, 0], [0, 2], [0, 2], [0, 0]]), [-1, shape[3]])
    shifts = [frame * (images.shape[2] + 2) + bin_ for frame in range(3) for bin_ in range(3)]
    count = tf.shape(rows)[0] - shifts[-1]
    taps = [tf.matmul(rows[i : i + count], of_rows[:count], transpose_a=True) for i in shifts]
    return tf.reshape(taps, shape)


def to_keys(initial_output: float, groups: int = 1) -> keras.Layer:
    """A stack's last layer: `groups` times 88 outputs, float32 under every precision policy."""
    bias = keras.initializers.Constant(initial_output)
    return keras.layers.Dense(groups * NUM_KEYS, bias_initializer=bias, dtype="float32")
