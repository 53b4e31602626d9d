"""CountEM on a researcher's own arrays, network and labeler."""

import itertools
import json
import re
import subprocess
import sys
import zipfile

import keras
import numpy as np
import pytest
import tensorflow as tf
from keras import layers
from processes import ROOT
from tiny_runs import TINY_MODEL
from tone_model import TUNE, play, record

import countem_tf
from countem_tf import InputError, Notes
from countem_tf.adapt.run import Run
from countem_tf.models.storage import model_digest
from countem_tf.scores.read import read_notes

HOP = 512
SHORT = {"batch_size": 2, "crop_seconds": 1.0, "optimizer": "adam"}


def network(keys=88, padding="same", activation=None, extra=()):
    keras.utils.set_random_seed(0)
    return keras.Sequential(
        [
            keras.Input((None,)),
            layers.Reshape((-1, 1)),
            layers.Conv1D(4, 2048 if padding == "valid" else HOP, HOP, padding, activation="gelu"),
            layers.BatchNormalization(),
            layers.Dropout(0.1),
            *extra,
            layers.Dense(keys, activation, bias_initializer=keras.initializers.Constant(-1)),
        ]
    )


def loud_onsets():
    """A plain network with worked answers: A5 begins wherever the audio gets louder."""
    audio = keras.Input((None,))
    level = layers.AveragePooling1D(HOP)(layers.Reshape((-1, 1))(keras.ops.abs(audio)))
    rise = layers.Conv1D(88, 2, padding="causal", name="rise")
    model = keras.Model(audio, rise(level))
    kernel = np.zeros((2, 1, 88))
    kernel[:, 0, 81 - 21] = -100, 100
    rise.set_weights([kernel, np.full(88, -3.0)])
    return countem_tf.from_keras(model, hop_samples=HOP, context_seconds=0.2)


class Shared(countem_tf.Transcriber):
    """Two heads on one trunk, with a front end of its own."""

    hop_samples = HOP
    all_heads = ("onset", "sustain")

    def __init__(self, units=8, **kwargs):
        super().__init__(**kwargs)
        self.units = units
        self.trunk, self.readout = layers.Dense(units, "tanh"), layers.Dense(176)

    def features(self, audio, tuning_semitones=0.0):
        return tf.abs(tf.signal.stft(tf.pad(audio, [[0, 0], [128, 128]]), 256, HOP))

    def heads(self, features, names, training=False):
        onset, sustain = tf.split(self.readout(self.trunk(features)), 2, axis=-1)
        return {"onset": onset, "sustain": sustain}

    def get_config(self):
        return {**super().get_config(), "units": self.units}


@pytest.fixture
def folder(tmp_path):
    record(tmp_path / "data/tune.wav")
    countem_tf.write_midi(tmp_path / "data/tune.mid", TUNE)
    return tmp_path / "data"


def settings(folder, name, init):
    labels = countem_tf.LabelSettings(labeler="top_k", check_scores=False)
    sizes = {"steps": 4, "em_iterations": 2, "validation_share": 0, "replay_share": 0}
    paths = {"data_dir": folder, "run_dir": folder.parent / name}
    return countem_tf.TrainSettings(init=init, labels=labels, **paths, **sizes, **SHORT)


def test_pick_peaks_on_a_worked_case():
    onset = np.array([[0.9, 0.8, 0.1, 0.5, 0.1, 0.7, 0.7], [0.1, 0.3, 0.2, 0, 0, 0, 0]]).T
    picked = countem_tf.pick_peaks(onset, [2, 3])
    assert picked.T.tolist() == [[1, 0, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, 0, 0]]
    assert np.flatnonzero(countem_tf.pick_peaks(onset, [9, 0], 2)[:, 0]).tolist() == [0, 5]
    assert countem_tf.pick_peaks(np.zeros((0, 3)), [1, 2, 3]).shape == (0, 3)


@pytest.mark.parametrize("radius", [0, 1, 3])
def test_pick_peaks_equals_the_papers_definition(radius):
    rng = np.random.default_rng(radius)
    onset, counts = rng.random((200, 7)), rng.integers(0, 70, 7)
    expected = np.zeros_like(onset)
    for pitch, column in enumerate(onset.T):
        around = [column[max(t - radius, 0) : t + radius + 1] for t in range(len(column))]
        peaks = [t for t, value in enumerate(column) if value == around[t].max()]
        expected[sorted(peaks, key=lambda t: -column[t])[: counts[pitch]], pitch] = 1
    np.testing.assert_array_equal(countem_tf.pick_peaks(onset, counts, radius), expected)


@pytest.mark.parametrize(
    ("onset", "counts", "words"),
    [
        (np.ones((5, 3)), [1] * 5, "[frames, pitches] and [pitches]"),
        (np.ones((1, 5, 3)), [1] * 3, "[frames, pitches] and [pitches]"),
        (-np.ones((5, 1)), [1], "not logits"),
        (np.full((5, 1), np.nan), [1], "NaN"),
        (np.ones((5, 1)), [1.5], "whole numbers"),
        (np.ones((5, 1)), [-1], "whole numbers"),
    ],
)
def test_pick_peaks_says_what_it_expects(onset, counts, words):
    with pytest.raises(InputError, match=re.escape(words)):
        countem_tf.pick_peaks(onset, counts)


def test_a_plain_network_gives_the_same_notes_by_every_way(tmp_path):
    model = loud_onsets()
    played = Notes.of(np.arange(0.5, 39, 2), np.arange(1.0, 40, 2), [81] * 20)
    audio = play(played, seconds=40)  # several chunks
    notes = countem_tf.transcribe(audio, 16_000, model=model)
    assert notes.pitch.tolist() == played.pitch.tolist()
    np.testing.assert_allclose(notes.onset_s, played.onset_s, atol=0.033)
    np.testing.assert_allclose(notes.offset_s - notes.onset_s, 0.25)

    stream = countem_tf.Stream(16_000, model)
    np.testing.assert_allclose(
        Notes.merged([stream.feed(audio), stream.close()]).rows(), notes.rows()
    )
    countem_tf.export(tmp_path / "saved", model=model)
    served = tf.saved_model.load(str(tmp_path / "saved"))(audio)["notes"]
    np.testing.assert_allclose(served, notes.rows())
    countem_tf.export(tmp_path / "lite", model=model, format="litert")
    lite = tf.lite.Interpreter(str(tmp_path / "lite/model.tflite")).get_signature_runner()
    np.testing.assert_allclose(
        lite(audio=audio, tuning_cents=np.zeros(1, "f"))["onset"],
        countem_tf.predict(audio, 16_000, model=model).onset,
        atol=1e-4,
    )
    with pytest.raises(InputError, match="only at A440"):
        countem_tf.transcribe(audio, 16_000, model=model, tuning_cents=-100)

    model.save(tmp_path / "own.keras")
    file = record(tmp_path / "a.wav", played, seconds=40)
    command = [sys.executable, ROOT / "bin/transcribe.py", file, "--model=own.keras"]
    subprocess.run(command, check=True, cwd=tmp_path)
    written = read_notes(tmp_path / "transcriptions/a.mid")
    np.testing.assert_allclose(written.rows(), notes.rows(), atol=0.002)


@pytest.mark.usefixtures("no_export", "no_pictures")
@pytest.mark.parametrize("kind", ["plain", "subclass"])
def test_an_own_network_trains_and_resumes_exactly(kind, folder, monkeypatch):
    model = countem_tf.from_keras(network(), HOP) if kind == "plain" else Shared(units=5)
    whole = countem_tf.train(settings(folder, "whole", model))
    start = folder.parent / "whole/checkpoints/initial.keras"
    assert f"--init={start}\n" in (folder.parent / "whole/flags.txt").read_text()
    assert model_digest(whole.model_path) != model_digest(start)
    for ours, stored in zip(
        model.get_weights(), countem_tf.load_model(start).get_weights(), strict=True
    ):
        np.testing.assert_array_equal(ours, stored)

    def interrupt(run, number):
        if number == 2:
            run._loop.save()
            raise KeyboardInterrupt
        check(run, number)

    check = Run._check_scores
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "_check_scores", interrupt)
        countem_tf.train(settings(folder, "stopped", model))
    resumed = countem_tf.train(settings(folder, "stopped", model))
    assert model_digest(resumed.model_path) == model_digest(whole.model_path)
    heard = countem_tf.predict(folder / "tune.wav", model=resumed.model_path)
    assert (heard.sustain is None, heard.velocity) == (kind == "plain", None)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: network(keys=128), "must be float32 [2, 33, 88]"),
        (lambda: network(padding="valid"), "with the ends padded"),
        (lambda: network(extra=[layers.MaxPooling1D(2)]), "a frame for each hop"),
        (lambda: network(extra=[layers.GlobalMaxPooling1D()]), "[batch, frames, 88]"),
        (lambda: network(activation="sigmoid"), "remove its sigmoid"),
        (
            lambda: keras.Model(audio := keras.Input((4096,)), network()(audio)),
            "must take any length",
        ),
        (lambda: np.mean, "Give a keras.Model"),
    ],
)
def test_a_wrong_network_is_told_what_is_expected(make, words):
    with pytest.raises(InputError, match=re.escape(words)):
        countem_tf.from_keras(make(), hop_samples=HOP)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hop_samples": None}, "hop_samples=None"),
        ({"heads": countem_tf.Transcriber.heads}, "lacks heads(features, names, training)"),
        ({"features": lambda self, audio: audio}, "must take (self, audio, tuning_semitones)"),
        ({"all_heads": ("onset", "velocity")}, "gives no velocity"),
        ({"all_heads": ("onset", "pedal")}, "any of sustain, velocity"),
        ({"get_config": countem_tf.Transcriber.get_config}, "get_config() lacks units"),
        ({"__init__": lambda self: Shared.__init__(self)}, "must take **kwargs"),
    ],
)
def test_a_wrong_subclass_is_told_what_is_expected_before_a_run_begins(changes, words, folder):
    with pytest.raises(InputError, match=re.escape(words)):
        countem_tf.train(settings(folder, "run", type("Wrong", (Shared,), changes)()))
    assert not (folder.parent / "run").exists()


def test_a_network_that_is_not_wrapped_or_holds_code_is_refused(folder):
    with pytest.raises(InputError, match="from_keras"):
        countem_tf.train(settings(folder, "run", network()))
    network().save(folder / "bare.keras")
    with pytest.raises(InputError, match="from_keras"):
        countem_tf.load_model(folder / "bare.keras")
    model = countem_tf.from_keras(network(extra=[layers.Lambda(lambda x: 2 * x)]), HOP)
    with pytest.raises(InputError, match="holds the code of 'lambda'"):
        countem_tf.train(settings(folder, "run", model))
    model.save(folder / "lambda.keras")
    with pytest.raises(InputError, match="never allowed to run"):
        countem_tf.load_model(folder / "lambda.keras")


@pytest.mark.parametrize(
    "entry",
    [
        {"module": "our_module", "class_name": "Ours", "registered_name": "Ours", "config": {}},
        {"module": "keras.utils", "class_name": "function", "config": "set_random_seed"},
        {"module": "keras.layers", "class_name": "TFSMLayer", "config": {}},
        {"module": "keras.layers", "class_name": "TorchModuleWrapper", "config": {}},
    ],
    ids=lambda entry: entry["class_name"],
)
def test_a_file_may_name_only_layers_that_compute(entry, tmp_path, monkeypatch):
    (tmp_path / "our_module.py").write_text("class Ours: ...")
    monkeypatch.syspath_prepend(tmp_path)
    loud_onsets().save(tmp_path / "good.keras")
    with (
        zipfile.ZipFile(tmp_path / "good.keras") as good,
        zipfile.ZipFile(tmp_path / "other.keras", "w") as other,
    ):
        config = json.loads(good.read("config.json"))
        config["config"]["network"]["config"]["layers"][-1]["config"]["activation"] = entry
        other.writestr("config.json", json.dumps(config))
        other.writestr("model.weights.h5", good.read("model.weights.h5"))
    with pytest.raises(InputError, match="never allowed to run"):
        countem_tf.load_model(tmp_path / "other.keras")
    assert "our_module" not in sys.modules


def test_em_takes_an_own_labeler_keeps_the_nearer_labels_and_resumes(tmp_path):
    audio, asked = {"a": play(), "b": 0.5 * play()}, []
    distances = {"a": [5, 7, 4], "b": [9, 8, 8]}

    def label(name, heard):
        """An onset in frame 10 in the first pass, 20 in the second, and so on."""
        asked.append(name)
        onsets = np.zeros_like(heard.onset)
        onsets[10 * asked.count(name), 39] = 1
        return onsets, distances[name][asked.count(name) - 1]

    def passes():
        more = {"passes": 3, "steps": 3, "rate_hz": 16_000, "run_dir": tmp_path / "run"}
        return countem_tf.em_passes(TINY_MODEL, audio, label, **more, **SHORT)

    found = list(itertools.islice(passes(), 2))
    found += list(passes())
    assert len(asked) == 6
    assert [(done.number, done.distance) for done in found] == [(1, 14), (2, 13), (2, 13), (3, 12)]
    frames = [[done.labels[name].onset_s[0] / 0.032 for name in "ab"] for done in found]
    np.testing.assert_allclose(frames, [[10, 10], [10, 20], [10, 20], [30, 20]], atol=1.01)
    first, second, again, _ = (np.concatenate(x.model.get_weights(), axis=None) for x in found)
    assert np.array_equal(second, again) and not np.array_equal(first, second)


@pytest.mark.parametrize(
    ("labeler", "more", "words"),
    [
        (lambda _, heard: heard.onset > 2, {}, "the labels, and one distance"),
        (lambda _, heard: (heard.onset.T > 2, 1), {}, "[94, 88] of 0 and 1"),
        (None, {}, "must be a function"),
        (max, {"epochs": 1}, "no setting epochs"),
    ],
)
def test_em_says_what_it_expects(labeler, more, words):
    with pytest.raises(InputError, match=re.escape(words)):
        next(countem_tf.em_passes(loud_onsets(), {"a": play()}, labeler, rate_hz=16_000, **more))
