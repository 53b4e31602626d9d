"""Real processes, stopped by real signals at chosen moments."""

import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from dataset_layouts import build_layout
from processes import ROOT, run_command
from tiny_runs import snapshot, tiny_flags, weights_of

from countem_tf.cli.main import main
from countem_tf.training.checkpoints import load_checkpoint, save_checkpoint

# Runs `train`, which signals itself on the nth call of a function whose arguments hold some text.
INTERRUPTED = """
import os, pkgutil, sys
from countem_tf.cli.main import main
from countem_tf.system.runtime import start_tensorflow

start_tensorflow()
number, owner, name, text, nth, *flags = sys.argv[1:]
owner, calls = pkgutil.resolve_name(owner), []
function = getattr(owner, name)

def watched(*arguments, **options):
    if not text or text in str(arguments):
        calls.append(None)
        if len(calls) == int(nth):
            os.kill(os.getpid(), int(number))
    return function(*arguments, **options)

setattr(owner, name, watched)
sys.exit(main(["train", *flags]))
"""
WRITING = ("countem_tf.system.atomic", "_flush")
CACHING = ("countem_tf.audio.cache", "_sealed", "")
STEPPING = ("countem_tf.training.step:Trainer", "step", "")
LABELLING = ("countem_tf.adapt.checking", "check_and_label", "")


def interrupt(number, moment, flags):
    command = [sys.executable, "-c", INTERRUPTED, *map(str, [int(number), *moment]), *flags]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    root = tmp_path_factory.mktemp("resume")
    done = run_command("train", *tiny_flags(build_layout("folder", root / "data"), root / "run"))
    assert done.returncode == 0, done.stderr
    return root


def assert_same_results(run, expected):
    np.testing.assert_array_equal(weights_of(run), weights_of(expected))
    assert list(snapshot(run / "labels").values()) == list(snapshot(expected / "labels").values())
    assert json.loads((run / "metrics.json").read_text()) == json.loads(
        (expected / "metrics.json").read_text()
    )
    assert (run / "saved_model/saved_model.pb").exists()
    assert not list(run.rglob(".partial-*"))


def test_a_run_stopped_at_every_stage_ends_as_an_uninterrupted_one(uninterrupted, tmp_path):
    flags = tiny_flags(uninterrupted / "data", tmp_path)
    often = [*flags, "--checkpoint_seconds=0"]
    for number, moment, options, status, saved_step in [
        (signal.SIGKILL, (*CACHING, 1), often, -9, None),
        (signal.SIGINT, (*STEPPING, 1), flags, 130, 1),
        (signal.SIGKILL, (*WRITING, ".npz", 2), often, -9, 2),
        (signal.SIGKILL, (*LABELLING, 2), often, -9, 3),
        (signal.SIGTERM, (*STEPPING, 2), flags, 143, 5),
        (signal.SIGKILL, (*WRITING, "saved_model", 1), flags, -9, 6),
    ]:
        done = interrupt(number, moment, options)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        assert (load_checkpoint(tmp_path / "checkpoints") or {}).get("step") == saved_step
    assert main(["train", *flags]) == 0
    assert_same_results(tmp_path, uninterrupted / "run")


def test_a_damaged_checkpoint_falls_back_to_the_one_before(uninterrupted, tmp_path, capsys):
    flags = tiny_flags(uninterrupted / "data", tmp_path, "--checkpoint_seconds=0")
    assert interrupt(signal.SIGKILL, (*STEPPING, 3), flags).returncode == -9
    newest = max((tmp_path / "checkpoints").glob("*.npz"))
    newest.write_bytes(newest.read_bytes()[:-2000])
    assert main(["train", *flags]) == 0
    log = capsys.readouterr().err
    assert f"warning: {newest}: is damaged" in log
    assert "at step 1\n" in log
    assert_same_results(tmp_path, uninterrupted / "run")


def test_no_flipped_byte_in_a_checkpoint_changes_what_is_loaded(tmp_path):
    good = tmp_path / "good"
    for step in (1, 2):
        save_checkpoint(good, {"step": step, "values": np.full(9, step, np.float32)})
    data = max(good.iterdir()).read_bytes()
    steps = set()
    for position in range(len(data)):
        folder = shutil.copytree(good, tmp_path / str(position))
        max(folder.iterdir()).write_bytes(
            data[:position] + bytes([data[position] ^ 0x49]) + data[position + 1 :]
        )
        tree = load_checkpoint(folder)
        assert tree["values"].tolist() == [tree["step"]] * 9
        steps.add(tree["step"])
    assert 1 in steps
