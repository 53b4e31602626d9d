"""The examples, and the LiteRT and ONNX files in an environment that has only their runtimes."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile
import soxr
from plain_music import RATE_HZ, STRING, compose, play
from processes import ROOT

import countem_tf
from countem_tf.cli.main import main
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.models.onsets_frames import OnsetsAndFrames
from countem_tf.models.storage import model_digest
from countem_tf.scores.read import read_notes
from countem_tf.synthesis.carillon import write_carillon_set

RUNTIMES = ROOT / ".venv-runtimes/bin/python"
ROWS = compose(5, 20, [(45, 60, 0.5), (64, 84, 0.25)])


def run_example(python, name, *arguments):
    command = [python, "-E", ROOT / "examples" / name, *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Quiet, 30 cents flat, in stereo at another rate, and longer than an example's chunk."""
    mono = 0.1 * soxr.resample(play(ROWS, 19.7, STRING, cents=-30), RATE_HZ, 44_100)
    soundfile.write(path := tmp_path_factory.mktemp("music") / "a.flac", np.c_[mono, mono], 44_100)
    return path


@pytest.mark.skipif(not RUNTIMES.exists(), reason="needs the environment that make test builds")
@pytest.mark.parametrize(("kind", "suffix"), [("litert", "tflite"), ("onnx", "onnx")])
def test_an_export_gives_our_notes_without_tensorflow(kind, suffix, recording, tmp_path):
    installed = {path.name for path in RUNTIMES.parents[1].glob("lib/*/site-packages/*")}
    assert "numpy" in installed and not installed & {"tensorflow", "countem_tf"}
    assert main(["export", f"--format={kind}", f"--output_dir={tmp_path}"]) == 0
    (file,) = tmp_path.iterdir()
    assert file.name == f"model.{suffix}"
    # After it, the music comes again 30 dB louder, and sinks from 30 cents sharp.
    samples, rate_hz = soundfile.read(recording)
    sinking = ROWS + np.outer(0.3 - ROWS[:, 0] / 20, [0, 0, 1, 0])
    loud = 3 * soxr.resample(play(sinking, 19.7, STRING), RATE_HZ, rate_hz)
    soundfile.write(both := tmp_path / "a.wav", np.r_[samples[:, 0], loud], rate_hz, "FLOAT")
    run_example(RUNTIMES, f"transcribe_{kind}.py", file, both, tmp_path / "a.mid")
    ours, theirs = countem_tf.transcribe(both), read_notes(tmp_path / "a.mid")
    assert len(ours) > 60
    assert compare_notes(ours, theirs).offset_f == 100
    assert np.abs(np.sort(ours.onset_s) - theirs.onset_s).max() < 0.002
    assert np.abs(np.sort(ours.velocity) - np.sort(theirs.velocity)).max() <= 1

    # An export may be replaced, so the next refusal is the model's; another file may not.
    recurrent = OnsetsAndFrames(width=4)
    with pytest.raises(countem_tf.InputError, match=r"OnsetsAndFrames.*--format=saved_model"):
        countem_tf.export(tmp_path, model=recurrent, format=kind)
    file.write_bytes(b"someone else's")
    with pytest.raises(countem_tf.InputError, match="--overwrite"):
        countem_tf.export(tmp_path, format=kind)
    assert file.read_bytes() == b"someone else's"


def test_live_input(recording):
    lines = run_example(sys.executable, "live.py", recording).splitlines()
    assert len(lines) == pytest.approx(len(ROWS), rel=0.1)
    assert f"pitch {ROWS[0, 2]:.0f}," in "".join(lines[:4])


def test_adapting_from_python(recording, tmp_path):
    (data := tmp_path / "data").mkdir()
    soundfile.write(data / "a.wav", play(ROWS[ROWS[:, 0] < 4], 5, STRING), RATE_HZ)
    countem_tf.write_midi(data / "a.mid", countem_tf.Notes.from_rows(ROWS[ROWS[:, 0] < 4]))
    run_example(sys.executable, "adapt.py", data, tmp_path / "run", recording, "5")
    assert (
        compare_notes(countem_tf.Notes.from_rows(ROWS), read_notes(tmp_path / "run/a.mid")).f > 80
    )


def test_the_whole_method_on_an_own_network(tmp_path):
    assert len((ROOT / "examples/own_network.py").read_text().splitlines()) < 60
    for seed, name in enumerate(["train", "test"]):
        write_carillon_set(tmp_path / name, pieces=1, seconds=8, seed=seed, counts_only=not seed)
    folders = (tmp_path / name for name in ("train", "test", "run"))
    lines = run_example(sys.executable, "own_network.py", *folders, "10").splitlines()
    assert [line.partition(":")[0] for line in lines] == ["start"] + [f"pass {n}" for n in "12345"]
    start, end = (model_digest(tmp_path / "run" / x) for x in ("start/model.keras", "own.keras"))
    assert start != end
    assert countem_tf.load_model(tmp_path / "run/own.keras").hop_samples == 512
