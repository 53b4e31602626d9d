"""Two real worker processes on loopback."""

import json
import os
import socket
import subprocess
import time
from contextlib import ExitStack

import numpy as np
import pytest
from dataset_layouts import build_layout
from processes import command_line
from tiny_runs import tiny_flags, weights_of

from countem_tf.cli.main import main
from countem_tf.errors import InputError
from countem_tf.training.workers import Workers


def free_addresses(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [f"127.0.0.1:{server.getsockname()[1]}" for server in servers]


def test_two_workers_one_killed_and_restarted_end_as_one_process_does(tmp_path):
    data, addresses = build_layout("folder", tmp_path / "data"), free_addresses(2)
    more = ["--steps=60", "--checkpoint_seconds=0", "--validation_share=0.15"]
    # A restarted worker needs the run's first weights too, as the teacher of rendered crops.
    more += ["--replay_share=0.1"]
    processes = []

    def start(index):
        config = {"cluster": {"worker": addresses}, "task": {"type": "worker", "index": index}}
        command = command_line("train", *tiny_flags(data, tmp_path / f"run{index}", *more))
        with (tmp_path / f"log{index}").open("a") as log:
            env = {**os.environ, "TF_CONFIG": json.dumps(config), "no_proxy": "127.0.0.1"}
            processes.append(subprocess.Popen(command, env=env, stdout=log, stderr=log))
        return processes[-1]

    def logs():
        return "\n".join((tmp_path / f"log{index}").read_text() for index in range(2))

    try:
        chief, other = start(0), start(1)
        deadline = time.monotonic() + 240
        while not any(int(path.stem) > 8 for path in tmp_path.glob("run0/checkpoints/0*.npz")):
            assert time.monotonic() < deadline and chief.poll() is None, logs()
            time.sleep(0.02)
        other.kill()
        other.wait()
        assert [start(1).wait(240), chief.wait(240)] == [0, 0], logs()
    finally:
        for process in processes:
            process.kill()

    assert "resuming" in logs()
    assert "Traceback" not in logs()
    assert [path.name for path in (tmp_path / "run1").iterdir()] == ["cache"]
    assert main(["train", *tiny_flags(data, tmp_path / "alone", *more)]) == 0
    np.testing.assert_allclose(
        weights_of(tmp_path / "run0"), weights_of(tmp_path / "alone"), atol=2e-4
    )


def test_the_chief_comes_first(monkeypatch):
    cluster = {"worker": ["127.0.0.1:1", "127.0.0.1:2"], "chief": ["127.0.0.1:3"]}
    monkeypatch.setenv(
        "TF_CONFIG", json.dumps({"cluster": cluster, "task": {"type": "worker", "index": 0}})
    )
    assert Workers.from_environment() == Workers(index=1, count=3)


@pytest.mark.parametrize(
    "text",
    ["{", '{"cluster": {}}', '{"cluster": {"worker": []}, "task": {"type": "worker", "index": 0}}'],
)
def test_a_wrong_tf_config_is_named(text, monkeypatch):
    monkeypatch.setenv("TF_CONFIG", text)
    with pytest.raises(InputError, match="TF_CONFIG"):
        Workers.from_environment()
