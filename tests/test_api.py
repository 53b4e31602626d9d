import subprocess
import sys

import numpy as np
import plain_music
import pytest
import soundfile
from plain_music import STRING, compose
from processes import ROOT
from tone_model import TUNE, ToneTranscriber, assert_same_tune, play, record

import countem_tf
from countem_tf import InputError, Notes
from countem_tf.inference.predict import Predictor
from countem_tf.models import storage
from countem_tf.models.compact import CompactTranscriber
from countem_tf.scores.read import read_notes

MODEL = ToneTranscriber()


def test_transcribe_takes_a_path_a_list_or_an_array(tmp_path):
    other = Notes.of([1.0], [2.0], [90])
    paths = [record(tmp_path / "a.wav"), record(tmp_path / "b.flac", other)]
    assert_same_tune(countem_tf.transcribe(str(paths[0]), model=MODEL))
    first, second = countem_tf.transcribe(iter(paths), model=MODEL)
    assert_same_tune(first)
    assert_same_tune(second, other)
    six_channels = np.tile((play(rate_hz=48_000) * 32767).astype(np.int16)[:, None], 6)
    assert_same_tune(countem_tf.transcribe(six_channels, 48_000, model=MODEL))
    assert len(countem_tf.transcribe(paths[0], model=MODEL, onset_threshold=0.999)) == 0
    assert countem_tf.transcribe([], model=MODEL) == []


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([play()], {}, "with their rate"),
        (["a.wav", 44_100], {}, "rate_hz"),
        (["gone.wav"], {}, "gone.wav"),
        ([play(), 16_000], {"model": "gone.keras"}, "gone.keras"),
        ([play(), 16_000], {"onset_threshold": 0}, "onset_threshold"),
    ],
)
def test_transcribe_names_a_mistake(arguments, options, message):
    with pytest.raises(InputError, match=message):
        countem_tf.transcribe(*arguments, **options)


def test_write_count_and_evaluate(tmp_path):
    score = record(tmp_path / "a.wav").with_suffix(".mid")
    countem_tf.write_midi(str(score), TUNE)
    assert list(countem_tf.count(score).items()) == [(81, 2), (84, 1), (88, 1)]
    report = countem_tf.evaluate(tmp_path, model=MODEL)
    assert report.tracks["a"].f == report.mean.offset_f == 100
    assert str(report).splitlines()[1].split()[:2] == ["a", "100.0"]
    with pytest.raises(InputError, match="or else"):
        countem_tf.evaluate(tmp_path, estimates=score, references=score)


def test_predict_gives_the_activations_that_transcribe_decodes(tmp_path):
    from_array = countem_tf.predict(play(), 16_000, model=MODEL)
    from_file = countem_tf.predict(record(tmp_path / "a.wav"), model=MODEL)
    assert from_file.onset.shape == from_file.velocity.shape == (94, 88)
    np.testing.assert_allclose(from_file.sustain, from_array.sustain, atol=1e-3)
    middles = from_file.nearest_frame((TUNE.onset_s + TUNE.offset_s) / 2)
    assert (from_file.sustain[middles].argmax(axis=1) + 21).tolist() == TUNE.pitch.tolist()
    with pytest.raises(InputError, match="predict takes a path"):
        countem_tf.predict([tmp_path / "a.wav"])


def test_label_returns_what_it_writes(tmp_path):
    rows = compose(0, 12, [(55, 80, 0.25)])
    for name in ("good", "bad"):
        countem_tf.write_midi(tmp_path / f"in/{name}.mid", Notes.from_rows(rows * [2, 2, 1, 1]))
        countem_tf.write_midi(tmp_path / f"true/{name}.mid", Notes.from_rows(rows))
    soundfile.write(tmp_path / "in/good.wav", plain_music.play(rows, 12, STRING), 16_000)
    (tmp_path / "in/bad.wav").write_text("no audio")
    result = countem_tf.label(
        str(tmp_path / "in"), tmp_path / "out", references=tmp_path / "true", picture=False
    )
    assert {n: v.verdict for n, v in result.verdicts.items()} == {"bad": "error", "good": "ok"}
    assert {n: m.f for n, m in result.report.tracks.items()} == {"bad": 0, "good": 100}
    assert list(result.notes) == ["good"]
    written = read_notes(tmp_path / "out/good.mid")
    np.testing.assert_allclose(written.rows(), result.notes["good"].rows(), atol=1e-3)


def test_a_loop_loads_its_model_once_and_sees_a_file_change(tmp_path, monkeypatch):
    path, loads, load = tmp_path / "model.keras", [], storage.load_model
    monkeypatch.setattr(storage, "load_model", lambda file: loads.append(file) or load(file))
    for done in (1, 2):
        storage.save_model(model := CompactTranscriber(channels=4, blocks=1), path)
        expected = Predictor(model)(play()).onset
        for name in (path, str(path), tmp_path):
            found = countem_tf.predict(play(), 16_000, model=name).onset
            np.testing.assert_allclose(found, expected, atol=1e-6)
        assert len(loads) == done


def test_changing_a_loaded_model_changes_no_other_call():
    before = countem_tf.transcribe(play(), 16_000)
    own = countem_tf.load_model()
    own.set_weights([weight * 0 for weight in own.get_weights()])
    assert len(before) and countem_tf.load_model().get_weights()[0].any()
    np.testing.assert_array_equal(countem_tf.transcribe(play(), 16_000).rows(), before.rows())


def test_every_public_name_exists():
    for name in countem_tf.__all__:
        assert getattr(countem_tf, name).__name__ == name
    assert not hasattr(countem_tf, "storage")


def test_importing_and_help_stay_light():
    script = """
import sys
from countem_tf import count, transcribe, write_midi
from countem_tf.cli.main import main
for command in "transcribe", "evaluate", "export":
    main([command, "--help"])
sys.exit(" ".join({"tensorflow", "keras", "scipy", "matplotlib"} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")


@pytest.mark.parametrize(
    "columns", [([0, 1], [1], [60, 62]), ([0], [1], [60, 62]), ([0], [1], [60], [1, 2]), (0, 1, 60)]
)
def test_notes_need_an_entry_in_each_list(columns):
    with pytest.raises(countem_tf.InputError, match="lists of one length"):
        countem_tf.Notes.of(*columns)
