import os
import subprocess
import sys

import numpy as np
import pretty_midi
import pytest
import soundfile
from processes import ROOT, run_command
from tone_model import TUNE, assert_same_tune, record, tone_model_file  # noqa: F401

from countem_tf.cli.main import main
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes
from countem_tf.system import runtime


@pytest.fixture
def transcribe(tone_model_file, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    return lambda *words: main(["transcribe", f"--model={tone_model_file}", *map(str, words)])


def outputs(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*.*"))


def test_writes_midi_csv_and_a_picture(transcribe, tmp_path):
    song = record(tmp_path / "my söng $1$.v2.flac", rate_hz=44_100)
    assert transcribe(song, "--csv", "--picture", "--program=40", "--tempo=72") == 0
    out = tmp_path / "transcriptions"
    assert outputs(out) == [f"{song.stem}.{suffix}" for suffix in ("csv", "mid", "png")]
    midi = pretty_midi.PrettyMIDI(str(out / f"{song.stem}.mid"))
    (violin,) = midi.instruments
    assert (violin.program, round(midi.get_tempo_changes()[1][0])) == (40, 72)
    assert_same_tune(Notes.from_rows([(n.start, n.end, n.pitch, n.velocity) for n in violin.notes]))
    assert_same_tune(read_notes(out / f"{song.stem}.csv"))


def test_recordings_of_one_name_each_get_a_file(transcribe, tmp_path):
    tunes = {
        name: Notes.of(TUNE.onset_s, TUNE.offset_s, TUNE.pitch + shift)
        for shift, name in enumerate(["a/take.wav", "a/take.flac", "a/x.wav", "b/x.wav"])
    }
    for name, tune in tunes.items():
        record(tmp_path / name, tune)
    assert transcribe("a", "b/x.wav", "a/x.wav", "--output_dir=out") == 0
    written = ["take.wav.mid", "take.flac.mid", "a/x.mid", "b/x.mid"]
    assert outputs(tmp_path / "out") == sorted(written)
    for name, tune in zip(written, tunes.values(), strict=True):
        assert_same_tune(read_notes(tmp_path / "out" / name), tune)


def test_bad_files_are_named_and_the_rest_are_finished(transcribe, tmp_path, capsys):
    folder = record(tmp_path / "in/z.wav").parent
    (folder / "empty.wav").touch()
    (folder / "text.mp3").write_text("not audio")
    (folder / "._z.wav").write_text("left by macOS")
    soundfile.write(folder / "nan.wav", np.full(9000, np.nan), 16_000, "FLOAT")
    assert transcribe(folder, "missing.wav") == 1
    assert outputs(tmp_path / "transcriptions") == ["z.mid"]
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error")]
    assert len(errors) == 4
    for name in ("empty.wav", "text.mp3", "nan.wav", "missing.wav"):
        assert any(name in line for line in errors)


def test_a_warning_that_comes_while_tensorflow_starts_is_shown_once(tmp_path):
    # Long enough to be still under way when the import takes standard error over.
    noise = np.random.default_rng(0).normal(0, 0.1, (44_100 * 30, 1))
    soundfile.write(tmp_path / "wired wrongly.flac", noise * [1, -1], 44_100)
    done = run_command("transcribe", "wired wrongly.flac", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("wired wrongly.flac: its channels are out of phase") == 1


def test_a_rerun_replaces_its_own_output_and_keeps_an_edited_one(transcribe, tmp_path, capsys):
    song, output = record(tmp_path / "song.wav"), tmp_path / "transcriptions/song.mid"
    assert transcribe(song, "--onset_threshold=0.999") == 0
    assert "no notes were heard" in capsys.readouterr().err
    assert len(read_notes(output, allow_empty=True)) == 0
    assert transcribe(song) == 0
    assert_same_tune(read_notes(output))
    output.write_bytes(b"an evening's corrections")
    assert transcribe(song) == 1
    assert output.read_bytes() == b"an evening's corrections"
    assert transcribe(song, "--overwrite") == 0
    assert_same_tune(read_notes(output))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "needs recordings"),
        (["missing.wav"], "missing.wav"),
        (["song.wav", "--model=gone.keras"], "gone.keras"),
        (["song.wav", "--program=128"], "--program"),
        (["song.wav", "--tempo=nan"], "--tempo"),
        (["song.wav", "--onset_threshold=50"], "--onset_threshold"),
        (["song.wav", "--tuning_cents=415"], "-101 is A415"),
        (["song.wav", "--tuning_cents=nan"], "--tuning_cents"),
        (["song.wav", "--output_dir=song.mid"], "not a folder"),
        (["song.wav", "--output_dir=.", "--overwrite"], "song.mid: is the score"),
    ],
)
def test_mistakes_stop_before_tensorflow(transcribe, tmp_path, capsys, monkeypatch, words, message):
    monkeypatch.setattr(runtime, "require_tensorflow", pytest.fail)
    record(tmp_path / "song.wav")
    (tmp_path / "song.mid").write_bytes(b"the score")
    assert transcribe(*words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert (tmp_path / "song.mid").read_bytes() == b"the score"


def start_with_fake_tensorflow(folder, source, **variables):
    (folder / "keras.py").write_text("import os; os.write(2, b'native chatter ')")
    (folder / "tensorflow.py").write_text(source)
    script = "from countem_tf.system.runtime import *; start_tensorflow(); os.write(2, b'ours')"
    environment = {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)]), **variables}
    return subprocess.run(
        [sys.executable, "-B", "-c", script],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    ).stderr


def test_chatter_shows_only_on_request_or_on_failure(tmp_path):
    working = "from unittest.mock import Mock; config = get_logger = Mock()"
    assert start_with_fake_tensorflow(tmp_path, working) == "ours"
    verbose = start_with_fake_tensorflow(tmp_path, working, COUNTEM_TF_LOGS="1")
    assert verbose == "native chatter ours"
    broken = start_with_fake_tensorflow(tmp_path, "raise ImportError('no libcudart')")
    assert broken.startswith("native chatter")
    assert "no libcudart" in broken
    assert start_with_fake_tensorflow(tmp_path, "import os; os._exit(134)") == "native chatter "
