"""`--sound` reaches every place where a recording is read."""

import base64
import io
import re

import numpy as np
import pytest
import soundfile
from media_files import write_tracks
from tiny_runs import tiny_flags
from tone_model import TUNE, ToneTranscriber, assert_same_tune, play, tone_model_file  # noqa: F401

import countem_tf
from countem_tf.audio.cache import open_cached
from countem_tf.cli.main import main
from countem_tf.scores.read import read_notes

OTHER = play(countem_tf.Notes.of([0.1], [2.9], [72]))
SOUND = "--sound=track2,right"


@pytest.fixture
def take(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    countem_tf.write_midi(tmp_path / "data/a.mid", TUNE)
    return write_tracks(tmp_path / "data/a.mkv", [[OTHER], [OTHER, play()]], 16_000)


@pytest.fixture
def model(tone_model_file):  # noqa: F811
    return f"--model={tone_model_file}"


def assert_plays_the_tune(page):
    mp3 = base64.b64decode(max(re.findall(r"[\w+/]+=*", page.read_text()), key=len))
    samples, rate_hz = soundfile.read(io.BytesIO(mp3))
    assert_same_tune(countem_tf.transcribe(samples, rate_hz, model=ToneTranscriber()))


def test_transcribe_with_bends_and_a_page(take, model, tmp_path, capsys):
    assert main(["transcribe", str(take), model, SOUND, "--csv", "--bends", "--page"]) == 0
    assert "not used: track1, channel1" in capsys.readouterr().err
    assert_same_tune(read_notes("transcriptions/a.csv"))
    assert_plays_the_tune(tmp_path / "transcriptions/a.html")


def test_label_and_evaluate(take, model, tmp_path, capsys):
    assert main(["label", "data", model, SOUND, "--nopicture", "--page", "--nocheck_scores"]) == 0
    assert read_notes("labels/a.mid").onset_s == pytest.approx(TUNE.onset_s, abs=0.02)
    assert_plays_the_tune(tmp_path / "labels/a.html")
    assert main(["evaluate", "data", model, SOUND]) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[1:4] == ["100.0"] * 3


def test_train_keeps_its_sound_on_a_resume(take, tmp_path, no_export, no_pictures, capsys):
    flags = ["train", *tiny_flags("data", "run", "--steps=2")]
    assert main([*flags, SOUND]) == main(flags) == 0
    (cached,) = tmp_path.glob("run/cache/*.pcm")
    np.testing.assert_allclose(open_cached(cached).read(0, 48_000), play(), atol=1e-4)
    assert main([*flags, "--sound=track1"]) == 1
    assert f"was begun with {SOUND}" in capsys.readouterr().err


def test_paths_bytes_arrays_and_streams(take):
    model, both = ToneTranscriber(), np.c_[OTHER, play()]
    for notes in countem_tf.transcribe([take, take.read_bytes()], model=model, sound=SOUND[8:]):
        assert_same_tune(notes)
    assert_same_tune(countem_tf.transcribe(both, 16_000, model=model, sound="right"))
    stream = countem_tf.Stream(16_000, model, sound="right")
    heard = countem_tf.Notes.merged([stream.feed(both), stream.close()])
    assert heard.pitch.tolist() == TUNE.pitch.tolist()
    with pytest.raises(countem_tf.InputError, match="has no sound tracks"):
        countem_tf.predict(both, 16_000, model=model, sound="track2")
