import importlib.util

import pytest
from dataset_layouts import build_layout, track_notes
from processes import run_command
from tiny_runs import tiny_flags

from countem_tf.cli.main import main
from countem_tf.scores.read import read_notes

HAS_TFIO = importlib.util.find_spec("tensorflow_io") is not None


@pytest.mark.skipif(not HAS_TFIO, reason="needs the tfio extra (make test-tfio)")
def test_the_bundled_model_trains_on_two_replicas_from_audio_that_tfio_decodes(tmp_path):
    flags = tiny_flags(build_layout("gaps", tmp_path / "data"), tmp_path / "run", "--dataset=gaps")
    done = run_command("train", *flags, "--init=", "--audio_backend=tfio", "--replicas=2")
    assert done.returncode == 0, done.stderr
    labels, true = read_notes(min((tmp_path / "run/labels").iterdir())), track_notes(0)
    assert labels.pitch.tolist() == true.pitch.tolist()
    assert labels.onset_s == pytest.approx(true.onset_s, abs=0.02)


@pytest.mark.skipif(HAS_TFIO, reason="tensorflow-io is installed")
def test_without_tfio_the_message_says_how_to_install_it(tmp_path, capsys):
    flags = tiny_flags(build_layout("folder", tmp_path / "data"), tmp_path / "run")
    assert main(["train", *flags, "--audio_backend=tfio"]) == 1
    assert "[tfio]" in capsys.readouterr().err
