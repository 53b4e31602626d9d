"""Windows, simulated: its console, its code page, and its lack of exec."""

import os
import subprocess
import sys

import pytest
import soundfile
from dataset_layouts import build_layout, track_notes
from processes import ROOT, command_line
from tiny_runs import tiny_flags

from countem_tf.cli import train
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
