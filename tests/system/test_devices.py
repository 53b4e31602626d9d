"""GPUs are simulated: these tests replace TensorFlow's list of devices."""

import logging
import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
import tensorflow as tf
from dataset_layouts import build_layout
from processes import ROOT, run_command
from tiny_runs import TINY_MODEL, tiny_flags
from tone_model import ToneTranscriber, play, record

import countem_tf
from countem_tf.cli.main import main
from countem_tf.inference.predict import Predictor
from countem_tf.system import devices, runtime
from countem_tf.training.cluster import _local_devices
from countem_tf.training.step import Trainer
from countem_tf.training.workers import Workers


@pytest.fixture
def machine(monkeypatch, caplog):
    """Three GPUs, whose visibility and memory growth are recorded."""
    state = SimpleNamespace(present=["a", "b", "c"], visible=["a", "b", "c"], growing=[])
    config = SimpleNamespace(
        list_physical_devices=lambda kind: state.present,
        get_visible_devices=lambda kind: state.visible,
        set_visible_devices=lambda gpus, kind: setattr(state, "visible", gpus),
        get_logical_device_configuration=lambda gpu: None,
        threading=tf.config.threading,
        experimental=SimpleNamespace(
            set_memory_growth=lambda gpu, on: on and state.growing.append(gpu),
            get_device_details=lambda gpu: {"device_name": "Card"},
        ),
    )
    monkeypatch.setattr(devices, "tf", SimpleNamespace(config=config))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    caplog.set_level(logging.INFO, "countem_tf")
    return state


def fake_driver(folder):
    (folder / "nvidia-smi").touch(0o755)
    return str(folder)


@pytest.mark.parametrize(("replicas", "used"), [(0, "abc"), (2, "ab")])
def test_training_takes_its_gpus_alone_and_names_them(machine, caplog, replicas, used):
    assert len(_local_devices(replicas, Workers())) == len(used)
    assert machine.visible == machine.growing == list(used)
    devices.report_devices(replicas, training=True)
    assert caplog.messages == [f"running on {len(used)} GPUs: {len(used)} x Card"]


@pytest.mark.parametrize(("is_command", "left"), [(True, ["a"]), (False, ["a", "b", "c"])])
def test_other_commands_take_one_gpu_and_a_program_keeps_its_own(
    machine, monkeypatch, is_command, left
):
    monkeypatch.setattr(runtime, "is_command", is_command)
    countem_tf.load_model(TINY_MODEL)
    assert (machine.visible, machine.growing) == (left, ["a"] * is_command)


@pytest.mark.parametrize(
    ("system", "has_driver", "hidden", "remedy"),
    [
        ("linux", False, None, None),
        ("linux", True, None, 'pip install ".[gpu]"'),
        ("linux", True, "-1", None),
        ("win32", False, None, "WSL2"),
    ],
)
def test_a_missing_gpu_is_explained(
    machine, monkeypatch, tmp_path, caplog, system, has_driver, hidden, remedy
):
    machine.present = machine.visible = []
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(devices, "_DRIVER_FILE", tmp_path / "absent")
    monkeypatch.setenv("PATH", fake_driver(tmp_path) if has_driver else "")
    if hidden:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", hidden)
    devices.report_devices(training=True)
    where, *warnings = caplog.messages
    assert where.startswith("running on the CPU, ")
    assert [remedy in warning for warning in warnings] == [True] * bool(remedy)


def test_commands_say_what_they_run_on_and_warn_of_logical_cpus(tmp_path, capsys):
    flags = tiny_flags(build_layout("folder", tmp_path / "data"), tmp_path / "run", "--replicas=2")
    said = run_command("train", *flags, "--steps=2", check=True).stderr
    assert "running on the CPU" in said and "warning: --replicas=2 found no GPU" in said
    words = [record(tmp_path / "a.wav"), f"--model={TINY_MODEL}", f"--output_dir={tmp_path / 'o'}"]
    assert main(["transcribe", *map(str, words)]) == 0
    assert capsys.readouterr().err.count("running on the CPU") == 1


def test_the_tests_see_no_gpu():
    assert os.environ["CUDA_VISIBLE_DEVICES"] == "-1" and not devices.visible_gpus()


def exhaust(*_):
    raise tf.errors.ResourceExhaustedError(None, None, "OOM when allocating\n" * 50)


def test_running_out_of_memory_is_one_line(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Trainer, "step", exhaust)
    flags = tiny_flags(build_layout("folder", tmp_path / "data"), tmp_path / "run")
    assert main(["train", *flags]) == 1
    said = capsys.readouterr().err
    assert "OOM" not in said
    assert "--batch_size=2 or --crop_seconds=1" in said.splitlines()[-1]

    predictor = Predictor(ToneTranscriber())
    predictor._graph = exhaust
    with pytest.raises(countem_tf.InputError, match="out of memory"):
        predictor(play())


@pytest.mark.skipif(sys.platform != "linux", reason="CUDA's wheels are for Linux")
def test_make_installs_cuda_where_there_is_a_driver(tmp_path):
    def plan(path):
        command = ["make", "--dry-run", "--always-make", "install"]
        environment = {"PATH": path}
        return subprocess.check_output(command, cwd=ROOT, env=environment, text=True)

    tools = tmp_path / "tools"
    tools.mkdir()
    (tools / "make").symlink_to(shutil.which("make") or pytest.skip("needs make"))
    assert ".[dev]" in plan(str(tools))
    assert ".[dev,gpu]" in plan(fake_driver(tools))
