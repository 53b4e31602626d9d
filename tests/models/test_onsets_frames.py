import numpy as np
import pytest
import tensorflow as tf

from countem_tf.models.onsets_frames import OnsetsAndFrames


@pytest.fixture
def model():
    return OnsetsAndFrames(width=1, instruments=3)


def test_the_target_is_the_nearest_frame(model):
    assert model.onset_target(tf.abs(tf.range(4.0) - 1.6)).numpy().tolist() == [0, 0, 1, 0]
    assert model.onset_mass == 1


def test_onsets_are_the_last_88_outputs_and_sustain_hears_every_instrument(model):
    audio = tf.random.stateless_normal([1, 600], [0, 0])
    bias = model.onset_stack.layers[-1].bias
    before = model(audio)
    bias.assign_add(np.repeat([9.0, 0, 0], 88))
    after = model(audio)
    np.testing.assert_array_equal(after["onset"], before["onset"])
    assert np.abs(after["sustain"] - before["sustain"]).max() > 0.01
    bias.assign_add(np.repeat([0, 0, 1.0], 88))
    np.testing.assert_allclose(model(audio)["onset"], before["onset"] + 1, atol=1e-5)


def test_a_tone_is_loudest_in_the_frame_and_htk_bin_at_its_centre(model):
    samples = np.arange(8192)
    tone = np.exp(-(((samples - 5 * 512) / 300) ** 2)) * np.sin(2 * np.pi * 1000 * samples / 16000)
    features = model.features(tf.constant(tone[np.newaxis], tf.float32))[0].numpy()
    # 30, 1000 and 8000 Hz are 47.3, 1000 and 2840 mel; bin 0 is one of 230 steps above 30 Hz.
    mel_bin = round((1000 - 47.3) / (2840 - 47.3) * 230) - 1
    assert np.unravel_index(features.argmax(), features.shape) == (5, mel_bin)
    assert features.min() == pytest.approx(np.log(1e-5))
