"""Which stacks of the paper's two architectures run and learn for which head."""

import subprocess
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf
from processes import ROOT

from countem_tf.models.kong import Kong
from countem_tf.models.onsets_frames import OnsetsAndFrames
from countem_tf.models.stacks import BatchNormalization, Conv2D

AUDIO = np.random.default_rng(0).normal(0, 0.1, (2, 400)).astype(np.float32)

TWO_REPLICAS = """
import numpy as np, tensorflow as tf
from countem_tf.models.stacks import BatchNormalization, stack
[cpu] = tf.config.list_physical_devices("CPU")
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
with strategy.scope():
    norm = stack(1, BatchNormalization())
shares = strategy.experimental_distribute_values_from_function(
    lambda context: tf.fill([1, 3, 1], 10.0 + 20.0 * context.replica_id_in_sync_group)
)
tf.function(lambda: strategy.run(lambda share: norm(share, training=True), (shares,)))()
print(*(mean.numpy()[0] for mean in norm.layers[0].moving_mean.value.values))
"""


def owners(model, chosen):
    """The attributes of the model that hold any of the chosen weights."""
    ids = {id(weight) for weight in chosen}
    stacks = {name: x for name, x in vars(model).items() if isinstance(x, keras.Layer)}
    return {name for name, x in stacks.items() if ids & {id(weight) for weight in x.weights}}


@pytest.mark.parametrize(
    ("architecture", "head", "learning", "consulted"),
    [
        (OnsetsAndFrames, "onset", {"onset_stack"}, set()),
        (OnsetsAndFrames, "velocity", {"velocity_stack"}, set()),
        (
            OnsetsAndFrames,
            "sustain",
            {"activation_stack", "sustain_stack"},
            {"onset_stack", "offset_stack"},
        ),
        (Kong, "onset", {"onset_crnn", "onset_refiner"}, {"input_norm", "velocity_crnn"}),
        (Kong, "offset", {"offset_crnn"}, {"input_norm"}),
        (
            Kong,
            "sustain",
            {"sustain_crnn", "sustain_refiner"},
            {"input_norm", "velocity_crnn", "onset_crnn", "onset_refiner", "offset_crnn"},
        ),
    ],
)
def test_a_head_runs_what_it_needs_and_trains_only_its_own(architecture, head, learning, consulted):
    keras.utils.set_random_seed(0)
    model = architecture(width=1)
    before = model.get_weights()
    with tf.GradientTape() as tape:
        outputs = model.heads(model.features(AUDIO), (head,), training=True)
    assert list(outputs) == [head]
    read = {id(variable) for variable in tape.watched_variables()}
    assert owners(model, [w for w in model.weights if id(w.value) in read]) == learning | consulted

    gradients = tape.gradient(outputs[head], model.trainable_weights)
    reached = [w for w, g in zip(model.trainable_weights, gradients, strict=True) if g is not None]
    assert owners(model, reached) == learning
    assert len(reached) == sum(len(getattr(model, name).trainable_weights) for name in learning)
    moved = [w for w, old in zip(model.weights, before, strict=True) if (w.numpy() != old).any()]
    assert set() < owners(model, moved) <= learning


@pytest.mark.parametrize(
    ("architecture", "directions"), [(OnsetsAndFrames, 2), (Kong, 2 * (2 + 2 + 1))]
)
def test_with_a_gpu_every_recurrence_is_traced_to_cudnn(seeing_a_gpu, architecture, directions):
    model = architecture(width=1)
    heads = tf.function(lambda x: model.heads(x, model.em_heads, training=True), autograph=False)
    with seeing_a_gpu():
        graph = heads.get_concrete_function(tf.TensorSpec([None, None, 229])).graph
    assert sum(op.type.startswith("CudnnRNN") for op in graph.get_operations()) == directions


def test_replicas_keep_the_statistics_of_the_whole_batch():
    command = [sys.executable, "-c", TWO_REPLICAS]
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=600)
    # A tenth of the way from 0 to the mean of 10 and 30.
    assert [*map(float, result.stdout.split())] == pytest.approx([2, 2]), result.stderr


@pytest.mark.parametrize("frames", [1, 2, 7])
def test_a_batch_of_one_is_convolved_as_in_a_larger_batch(frames):
    layer, images = Conv2D(3), np.random.default_rng(0).random((2, frames, 5, 2), "f")
    np.testing.assert_allclose(layer(images[:1]), layer(images)[:1], atol=1e-6)


def assert_trains_like(ours, theirs, shape):
    """The same outputs, gradients and statistics."""
    rng = np.random.default_rng(0)
    images = tf.constant(rng.standard_normal(shape, "f"))
    for layer in ours, theirs:
        layer.build(images.shape)
    ours.set_weights([rng.normal(0, 0.2, weight.shape) for weight in ours.weights])
    theirs.set_weights(ours.get_weights())

    def results(layer):
        with tf.GradientTape() as tape:
            tape.watch(images)
            outputs = tf.sin(layer(images, training=True))
        return [outputs, *tape.gradient(outputs, [images, *layer.trainable_weights])]

    found, expected = ([*results(layer), *layer.get_weights()] for layer in (ours, theirs))
    for value, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(value, wanted, atol=5e-5)


@pytest.mark.parametrize(("batch", "channels"), [(1, 2), (2, 2), (2, 32), (3, 33)])
def test_a_convolution_has_the_gradients_of_keras(batch, channels):
    assert_trains_like(
        Conv2D(3), keras.layers.Conv2D(3, 3, padding="same"), (batch, 7, 5, channels)
    )


def test_batch_normalisation_has_the_gradients_and_statistics_of_keras():
    theirs = keras.layers.BatchNormalization(momentum=0.9, epsilon=1e-5)
    assert_trains_like(BatchNormalization(), theirs, (2, 7, 5, 3))
