import numpy as np
import pytest
import tensorflow as tf

from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import decode_notes
from countem_tf.models.kong import Kong


@pytest.fixture(scope="module")
def model():
    return Kong(width=1)


def test_the_target_of_an_onset_between_two_frames(model):
    target = model.onset_target(tf.abs(tf.range(-5.0, 7.0) - 0.5))
    expected = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.9, 0.7, 0.5, 0.3, 0.1, 0]
    np.testing.assert_allclose(target, expected, atol=1e-6)
    assert model.onset_mass == pytest.approx(5)


@pytest.mark.parametrize("height", [1.0, 0.4])
def test_decoding_a_target_gives_back_its_onset_times(model, height):
    onsets_s = np.linspace(0.195, 0.215, 88)
    distance_frames = np.abs(np.arange(40)[:, np.newaxis] - 100 * onsets_s).astype(np.float32)
    onset = height * model.onset_target(tf.constant(distance_frames)).numpy()
    notes = decode_notes(model, Activations(model.hop_samples, onset))
    np.testing.assert_allclose(notes.onset_s, onsets_s, atol=1e-6)


def test_a_plateau_or_a_slope_moves_an_onset_by_half_a_frame_at_most(model):
    before, peak, after = tf.constant([[0.7, 0.1, 0.9], [0.7, 0.2, 0.2], [0.7, 0.9, 0.1]])
    assert model.peak_shift_frames(before, peak, after).numpy().tolist() == [0, 0.5, -0.5]


def test_digital_silence_is_at_the_floor(model):
    np.testing.assert_allclose(model.features(tf.zeros([1, 500])), -100, atol=1e-4)


def test_a_first_onset_estimate_of_zero_leaves_the_gradients_finite():
    model = Kong(width=1)
    model.onset_crnn.layers[-1].bias.assign(np.full(88, -200.0))
    with tf.GradientTape() as tape:
        onset = model.heads(model.features(tf.ones([1, 200])), ("onset",))["onset"]
    assert all(
        np.isfinite(g).all() for g in tape.gradient(onset, model.onset_crnn.trainable_weights)
    )
