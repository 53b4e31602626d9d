"""The loop that stands in for cuDNN, against Keras's own bidirectional layers."""

import gc

import keras
import numpy as np
import pytest
import tensorflow as tf
from keras.src.saving.serialization_lib import ObjectSharingScope

from countem_tf.models.recurrence import BothWays

INPUTS, UNITS = 5, 3
either_kind = pytest.mark.parametrize("kind", [keras.layers.LSTM, keras.layers.GRU])


def ours_and_keras(kind):
    """With the same random weights, biases too."""
    pair = BothWays(kind, UNITS), keras.layers.Bidirectional(kind(UNITS, return_sequences=True))
    for layer in pair:
        layer.build((None, None, INPUTS))
        rng = np.random.default_rng(0)
        layer.set_weights([rng.normal(0, 0.5, weight.shape) for weight in layer.weights])
    return pair


def outputs_and_gradients(layer, sequences, training):
    with tf.GradientTape() as tape:
        tape.watch(sequences)
        outputs = layer(sequences, training=training)
        loss = tf.reduce_sum(tf.sin(3 * outputs))
    return [outputs, *tape.gradient(loss, [sequences, *layer.weights])]


def traced(layer, training):
    return tf.function(
        lambda sequences: outputs_and_gradients(layer, sequences, training), autograph=False
    ).get_concrete_function(tf.TensorSpec([None, None, INPUTS]))


@either_kind
@pytest.mark.parametrize("training", [False, True])
def test_outputs_and_gradients_equal_those_of_keras(kind, training):
    ours, theirs = ours_and_keras(kind)
    graph = traced(ours, training)
    for batch, frames in [(1, 1), (1, 6), (2, 2), (3, 7)]:
        sequences = tf.constant(
            np.random.default_rng(1).standard_normal((batch, frames, INPUTS), "f")
        )
        expected = outputs_and_gradients(theirs, sequences, training)
        for found in graph(sequences), outputs_and_gradients(ours, sequences, training):
            for value, wanted in zip(found, expected, strict=True):
                np.testing.assert_allclose(value, wanted, atol=2e-5)


@either_kind
def test_a_frame_only_multiplies_by_the_states_kernel(kind):
    """To read the input's kernel, to transpose or to sum a kernel's gradient there is slow."""
    layer, _ = ours_and_keras(kind)
    gates = layer.forward_layer.cell.kernel.shape[1]
    loops = traced(layer, True).graph._functions.values()
    products = [op for f in loops for op in f.graph.get_operations() if op.type == "MatMul"]
    assert {tuple(op.inputs[1].shape) for op in products} == {(UNITS, gates), (gates, UNITS)}
    assert not any(op.get_attr("transpose_a") or op.get_attr("transpose_b") for op in products)


def test_recurrent_layers_made_while_a_model_loads_are_not_taken_for_each_other():
    made = []
    with ObjectSharingScope():  # as in `keras.saving.load_model`
        for units in range(1, 41):
            made.append(BothWays(keras.layers.GRU, units))
            gc.collect(1)
    sizes = [(layer.forward_layer.units, layer.backward_layer.units) for layer in made]
    assert sizes == [(units, units) for units in range(1, 41)]
