"""The lowest declared versions work. `make test-tfio` installs them, and runs this file."""

import re
from importlib.metadata import version

import numpy as np
import pytest
import tensorflow as tf
from dataset_layouts import build_layout
from processes import ROOT
from tone_model import play

import countem_tf
from countem_tf.cli.main import main
from countem_tf.system.runtime import check_versions

LOWEST = dict(re.findall(r"^(\S+)==([\d.]*\d)", (ROOT / ".ci/lowest.txt").read_text(), re.M))


def test_ci_installs_every_declared_floor():
    required = (ROOT / "setup.py").read_text().partition("install_requires")[2].partition("]")[0]
    assert dict(re.findall(r'"(\S+)>=([\d.]+)"', required)) == LOWEST


@pytest.mark.skipif(not tf.__version__.startswith("2.16."), reason="for make test-tfio")
def test_pretrain_train_and_export(tmp_path):
    assert all(version(name).startswith(floor) for name, floor in LOWEST.items())
    short = ["--steps=2", "--crop_seconds=1"]
    sources = ["--sound_sources=additive", "--validation_sources=additive"]
    sizes = ["--hours=0.004", "--validation_hours=0.004", "--model_options=channels=6,blocks=1"]
    flags = ["--flagfile=pretrain.flags", *short, *sources, *sizes, "--validations=1"]
    assert main(["pretrain", *flags, f"--run_dir={tmp_path / 'pre'}"]) == 0
    flags = [f"--data_dir={build_layout('folder', tmp_path / 'data')}", "--em_iterations=1", *short]
    flags += [
        f"--init={tmp_path / 'pre'}",
        "--nocheck_scores",
        "--replay_share=0",
    ]
    assert main(["train", *flags, f"--run_dir={tmp_path / 'run'}"]) == 0
    assert main(["export", f"--model={tmp_path / 'run'}", f"--output_dir={tmp_path / 'out'}"]) == 0
    served = tf.saved_model.load(tmp_path / "out")(play())["onset_probabilities"]
    predicted = countem_tf.predict(play(), 16_000, model=tmp_path / "run").onset
    np.testing.assert_allclose(served, predicted, atol=1e-4)


def test_a_keras_that_cannot_save_is_refused_before_training():
    check_versions("3.15.1", "1.26.4")
    check_versions("3.16.0", "2.0.0")
    with pytest.raises(countem_tf.InputError, match=r"keras<3\.16"):
        check_versions("3.16.0", "1.26.4")
