"""Windows, simulated: its console, code page, shells, locked files, and its lack of exec."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import soundfile
import tensorflow as tf
from dataset_layouts import build_layout, track_notes
from processes import ROOT, command_line
from tiny_runs import TINY_MODEL, tiny_flags

import countem_tf
from countem_tf.cli import train, transcribe
from countem_tf.cli.main import main
from countem_tf.scores.write import write_midi
from countem_tf.training.workers import WorkerLostError

# As on a Windows console, writing fails while descriptor 2 points elsewhere. A warning is given
# during TensorFlow's import, and descriptor 2 must stay put after it.
ON_A_CONSOLE = """
import io, os, sys, warnings
console = os.fstat(2).st_ino
class Console(io.FileIO):
    def isatty(self):
        return True
    def write(self, data):
        if os.fstat(2).st_ino != console:
            raise OSError(9, "The handle is invalid")
        return super().write(data)
sys.stderr = io.TextIOWrapper(Console(2, "w"), "utf-8", write_through=True)
def listen(event, arguments):
    if event == "import" and arguments[0] == "keras.src":
        warnings.warn("deprecated")
sys.addaudithook(listen)
from countem_tf.cli.main import main
from countem_tf.system.runtime import start_tensorflow
start_tensorflow()
os.dup2 = None
sys.exit(main(sys.argv[1:]))
"""


def test_training_on_mp3s_on_a_console(tmp_path):
    data = build_layout("folder", tmp_path / "data")
    for path in [*data.rglob("*.wav"), *data.rglob("*.flac")]:
        soundfile.write(path.with_suffix(".mp3"), *soundfile.read(path))
        path.unlink()
    command = [sys.executable, "-c", ON_A_CONSOLE, "train", *tiny_flags(data, tmp_path / "run")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "decoding" in done.stderr and (tmp_path / "run/model.keras").exists()


@pytest.mark.parametrize(
    ("setting", "name"),
    [
        ({"PYTHONIOENCODING": "cp1252"}, b"Dvo\\u0159\xe1k"),
        ({"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}, b"Dvo"),
        ({}, "Dvořák".encode()),
    ],
)
def test_redirected_output_holds_any_name(tmp_path, setting, name):
    for folder in "true", "found":
        write_midi(tmp_path / folder / "Dvořák.mid", track_notes(0))
    command = command_line("evaluate", "--references=true", "--estimates=found")
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | setting, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert name in done.stdout


def test_a_worker_that_cannot_restart_itself_says_what_to_do(tmp_path, monkeypatch, capsys):
    def lose_a_worker(_):
        monkeypatch.setattr(train.sys, "platform", "win32")
        raise WorkerLostError("Start every worker again.")

    monkeypatch.setattr("countem_tf.api.training.train", lose_a_worker)
    monkeypatch.delattr(os, "execv")
    assert main(["train", *tiny_flags(tmp_path, tmp_path / "run")]) == 1
    assert capsys.readouterr().err == "error: Start every worker again.\n"


@pytest.fixture
def home_of_jose(tmp_path, monkeypatch):
    """TensorFlow makes and finds no folder whose full path has a letter outside ASCII."""
    from tensorflow.python.lib.io import file_io

    def only_ascii(function):
        def checked(path, *arguments, **options):
            if not os.fsdecode(os.path.realpath(path)).isascii():
                raise tf.errors.FailedPreconditionError(None, None, f"{path} is not a directory")
            return function(path, *arguments, **options)

        return checked

    for module, name in (file_io, "recursive_create_dir_v2"), (tf.summary, "create_file_writer"):
        monkeypatch.setattr(module, name, only_ascii(getattr(module, name)))
    for folder in "José/Temp", "Public":
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "JOS~1").symlink_to("José")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "JOS~1/Temp"))
    monkeypatch.setenv("PUBLIC", str(tmp_path / "Public"))
    monkeypatch.chdir(tmp_path / "José")


def test_a_user_with_an_accent_trains_and_exports(home_of_jose, tmp_path, no_pictures, capsys):
    assert main(["train", *tiny_flags(build_layout("folder", Path("data")), "run")]) == 0
    assert "warning" not in capsys.readouterr().err
    assert any(Path("run/tensorboard").iterdir())
    assert "serving_default" in tf.saved_model.load("run/saved_model").signatures
    # Where it cannot write its own folder, the converter silently leaves out the signature.
    countem_tf.export(model=TINY_MODEL, format="litert")
    assert b"serving_default" in Path("litert/model.tflite").read_bytes()
    assert not any((tmp_path / "Public").glob("countem-*"))
    assert tempfile.gettempdir() == str(tmp_path / "JOS~1/Temp")


def test_a_run_outlives_open_files_a_failed_export_and_failed_curves(
    tmp_path, monkeypatch, no_pictures, capsys
):
    def unless_open(function, last):
        def checked(*paths, **options):
            path = Path(paths[last])
            if path.name in ("scores.csv", "metrics.json", "00000001.npz") and path.exists():
                raise PermissionError(13, "Access is denied")
            return function(*paths, **options)

        return checked

    def fail(*_):
        raise tf.errors.UnknownError(None, None, "no way to write")

    monkeypatch.setattr(Path, "replace", unless_open(Path.replace, 1))
    monkeypatch.setattr(Path, "unlink", unless_open(Path.unlink, 0))
    monkeypatch.setattr("countem_tf.system.atomic._WAITS_S", (0,))
    monkeypatch.setattr("countem_tf.adapt.results.export_model", fail)
    (run := tmp_path / "run").mkdir()
    (run / "run.json").touch()
    (run / "tensorboard").touch()
    flags = tiny_flags(build_layout("folder", tmp_path / "data"), run, "--checkpoint_seconds=0")
    assert main(["train", *flags]) == 0
    out, err = capsys.readouterr()
    assert (run / "model.keras").exists() and (run / "report.html").exists()
    assert (run / "scores-new.csv").read_text().startswith("recording,")
    assert json.loads((run / "metrics-new.json").read_text())["outcome"] in out
    for words in "scores.csv: is open", "but not saved_model", "curves stop here":
        assert err.count(words) == 1


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("*.flac", ["[live] b.flac", "a.flac"]),
        ("[live]* c.wa?", ["[live] b.flac", "c.wav"]),
        ("*/*.wav", ["d/e.wav"]),
        ("what?.wav *.ogg", ["what?.wav", "*.ogg"]),
    ],
)
def test_wildcards_that_no_shell_expanded(tmp_path, monkeypatch, words, expected):
    monkeypatch.chdir(tmp_path)
    Path("d").mkdir()
    for name in "a.flac", "[live] b.flac", ".a.flac", "c.wav", "d/e.wav", "what?.wav", "whats.wav":
        Path(name).touch()
    monkeypatch.setattr(transcribe, "run", lambda _, arguments: arguments)
    assert main(["transcribe", *words.split()]) == expected
