"""What every architecture must do, each at a tiny width."""

import subprocess
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf

from countem_tf.audio.level import level_gain, level_rms
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.export import export_model
from countem_tf.inference.predict import Predictor
from countem_tf.models.registry import ARCHITECTURES
from countem_tf.models.storage import load_model, save_model
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes, pitch_to_hz
from countem_tf.timing import SAMPLE_RATE_HZ, samples_to_num_frames, seconds_to_frames

TINY = {
    "compact": {"channels": 8, "blocks": 1},
    "onsets_frames": {"width": 4},
    "kong": {"width": 2},
}
MAX_STEPS = 300
# The tune is learnt and heard as eight clips: a recurrence costs by its length, not by its batch.
CLIPS, CLIP_S = 8, 0.256
ONSETS_S = CLIP_S * np.array([0.3, 1.5, 1.5, 2.2, 3.45, 5.35, 6.55, 7.25])
TUNE = Notes.of(ONSETS_S, ONSETS_S + 0.1, [57, 76, 100, 88, 57, 100, 76, 88])

SERVE_ALONE = """
import sys
sys.modules["countem_tf"] = sys.modules["keras"] = None
import numpy as np, tensorflow as tf
for folder in sys.argv[1:]:
    serve = tf.saved_model.load(folder).signatures["serving_default"]
    np.savez(folder, **serve(audio=tf.constant(np.load("audio.npy"))))
"""

every_architecture = pytest.mark.parametrize("name", ARCHITECTURES)


def tiny(name, **settings):
    keras.utils.set_random_seed(0)
    model = ARCHITECTURES[name](**TINY[name], **settings)
    model.build()
    return model


def play():
    time_s = np.arange(round(CLIPS * CLIP_S * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
    audio = 1e-3 * np.random.default_rng(0).standard_normal(len(time_s))
    for onset_s, offset_s, pitch, _ in TUNE.rows():
        envelope = np.interp(time_s, [onset_s, offset_s], [0.3, 0], left=0)
        audio += envelope * np.sin(2 * np.pi * pitch_to_hz(pitch) * time_s)
    return audio.astype(np.float32)


def onset_targets(model, num_frames):
    distance_frames = np.full((CLIPS, num_frames, NUM_KEYS), 99, np.float32)
    for onset_s, pitch in zip(TUNE.onset_s, TUNE.pitch, strict=True):
        clip, within_s = divmod(onset_s, CLIP_S)
        at = seconds_to_frames(within_s, model.hop_samples)
        distance_frames[int(clip), :, pitch - LOWEST_PITCH] = np.abs(np.arange(num_frames) - at)
    return model.onset_target(tf.constant(distance_frames))


def hear(model, predict, clips):
    rows = [decode_notes(model, predict(clip)).rows() for clip in clips]
    return Notes.from_rows(
        np.concatenate([r + i * CLIP_S * np.array([1, 1, 0, 0]) for i, r in enumerate(rows)])
    )


def overfit(model, predict):
    """Trains onsets, as EM does, until the model hears the tune or the steps run out. Gives F."""
    clips = play().reshape(CLIPS, -1)
    gains = np.float32([[level_gain(level_rms(clip), model.target_rms)] for clip in clips])
    features = model.features(clips * gains)
    targets = onset_targets(model, features.shape[1])
    # Learning by heart wants no dropout, and the statistics of its one batch, also in the layers
    # that onsets alone do not train.
    for layer in model._flatten_layers():
        if isinstance(layer, keras.layers.Dropout):
            layer.rate = 0.0
        elif isinstance(layer, keras.layers.BatchNormalization):
            layer.momentum = 0.0
    model.heads(features[:, ::7], model.all_heads, training=True)
    optimizer = keras.optimizers.Adam(0.01, beta_2=0.95)

    def step():
        with tf.GradientTape() as tape:
            logits = model.heads(features, ("onset",), training=True)["onset"]
            weight = model.positive_weight
            loss = tf.reduce_sum(tf.nn.weighted_cross_entropy_with_logits(targets, logits, weight))
        gradients = tape.gradient(loss, model.trainable_variables)
        pairs = zip(gradients, model.trainable_variables, strict=True)
        optimizer.apply_gradients([pair for pair in pairs if pair[0] is not None])

    # An optimizer that makes its variables while it is traced is traced twice.
    optimizer.build(model.trainable_variables)
    graph = tf.function(step, autograph=False)
    for _ in range(MAX_STEPS // 20):
        for _ in range(20):
            graph()
        f = compare_notes(TUNE, hear(model, predict, clips)).f
        if f == 100:
            break
    return f


@pytest.fixture(scope="module")
def trained():
    """For each name: a model that has learnt the tune, its predictor, and the F it reached."""
    found = {}
    # Optimising these graphs would take longer than the few steps that they run for.
    tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": True})
    try:
        for name in ARCHITECTURES:
            model = tiny(name)
            predict = Predictor(model, ("onset",))
            found[name] = model, predict, overfit(model, predict)
    finally:
        tf.config.optimizer.set_experimental_options({"disable_meta_optimizer": False})
    return found


@every_architecture
def test_overfits_two_seconds_of_audio(trained, name):
    *_, f = trained[name]
    assert f == 100


@every_architecture
def test_a_saved_file_gives_the_same_model(trained, tmp_path, name):
    model, *_ = trained[name]
    save_model(model, tmp_path / "m.keras")
    loaded = load_model(tmp_path / "m.keras")
    assert type(loaded) is type(model)
    assert loaded.get_config() == model.get_config()
    audio = play()[np.newaxis, 3000:4000]
    before, after = model(audio), loaded(audio)
    for head in model.all_heads:
        np.testing.assert_array_equal(after[head], before[head])


def test_saved_models_load_alone_and_need_no_gpu(trained, tmp_path, monkeypatch, seeing_a_gpu):
    monkeypatch.chdir(tmp_path)
    # Where it sees a GPU, Keras traces cuDNN's ops, which a CPU cannot run.
    with seeing_a_gpu():
        for name, (model, *_) in trained.items():
            export_model(model, tmp_path / name)
    np.save("audio.npy", play())
    subprocess.run([sys.executable, "-I", "-c", SERVE_ALONE, *trained], check=True, timeout=600)
    for name, (model, predict, _) in trained.items():
        served, heard = np.load(f"{name}.npz"), predict(play())
        np.testing.assert_allclose(served["onset_probabilities"], heard.onset, atol=1e-4)
        notes = decode_notes(model, heard)
        assert len(notes)
        np.testing.assert_allclose(served["notes"][:, ::2], notes.rows()[:, ::2], atol=1e-3)


@every_architecture
def test_one_graph_gives_the_grids_frames_for_any_length(name):
    model = tiny(name)
    features = tf.function(model.features, input_signature=[tf.TensorSpec([None, None])])
    hop = model.hop_samples
    for num_samples in (0, 1, hop - 1, hop, 1023, 1024, 1025, 8 * hop - 1, 8 * hop):
        found = features(tf.ones([2, num_samples]))
        assert found.shape[:2] == (2, samples_to_num_frames(num_samples, hop))
        assert np.isfinite(found).all()


@every_architecture
@pytest.mark.parametrize("policy", ["mixed_float16", "mixed_bfloat16"])
def test_mixed_precision_keeps_features_and_heads_in_float32(name, policy):
    keras.config.set_dtype_policy(policy)
    try:
        model = tiny(name)
    finally:
        keras.config.set_dtype_policy("float32")
    exact = tiny(name)
    exact.set_weights(model.get_weights())
    audio = tf.constant(play()[np.newaxis, 3300:3900])
    features = model.features(audio)
    np.testing.assert_array_equal(features, exact.features(audio))
    heads, expected = model(audio), exact(audio)
    for head in model.all_heads:
        assert heads[head].dtype == tf.float32
        assert 0 < np.abs(heads[head] - expected[head]).max() < 0.5
    with tf.GradientTape() as tape:
        heads = model.heads(features, model.all_heads, training=True)
        loss = sum(tf.reduce_mean(head) for head in heads.values())
    assert all(np.isfinite(g).all() for g in tape.gradient(loss, model.trainable_variables))


@pytest.mark.parametrize("architecture", ["onsets_frames", "kong"])
def test_a_mel_front_end_hears_detuned_audio_as_in_tune(architecture):
    def loudest_bin(semitones, **tuning):
        audio = np.sin(2 * np.pi * 3000 * 2 ** (semitones / 12) * np.arange(8000) / 16_000)
        return int(np.argmax(model.features(tf.constant([audio], tf.float32), **tuning)[0, 8]))

    model = ARCHITECTURES[architecture](width=1)
    assert loudest_bin(0) == loudest_bin(-1, tuning_semitones=-1.0) > loudest_bin(-1)
