"""What a real TensorBoard shows of our event files."""

import http.client
import json
import math
import os
import re
import subprocess
import sys
import time
from contextlib import closing

import pytest

from countem_tf.adapt.settings import TrainSettings
from countem_tf.training.summaries import Summaries


@pytest.fixture
def ask_tensorboard(tmp_path):
    flags = [f"--logdir={tmp_path}", "--host=127.0.0.1", "--port=0", "--load_fast=false"]
    command = [sys.executable, "-m", "tensorboard.main", *flags, "--reload_interval=1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            said = ""
            while not (address := re.search(r"http://127.0.0.1:(\d+)", said)):
                line = server.stderr.readline()
                assert line, said
                said += line

            def ask(route, request):
                with closing(http.client.HTTPConnection("127.0.0.1", int(address[1]))) as to:
                    to.request("POST", f"/data/plugin/{route}", json.dumps(request))
                    return json.load(to.getresponse())

            yield ask
        finally:
            server.kill()


def test_the_hparams_view_has_each_runs_settings_and_final_figures(tmp_path, ask_tensorboard):
    # The first start of "a" saved nothing, and was begun again with other settings.
    for name, steps in ("a", 5), ("a", 10), ("b", 20):
        folder = tmp_path / name / "tensorboard"
        more = {"data_dir": os.fsdecode(b"caf\xe9"), "checkpoint_seconds": math.inf}
        Summaries(folder).begin(TrainSettings(steps=steps, **more))
        Summaries(folder).scalars("final", {"test_f": 70 + steps}, steps)  # after a resume
    request = {"sliceSize": 9, "allowedStatuses": ["STATUS_UNKNOWN"]}
    expected = {(10, "matched", "final/test_f", 80), (20, "matched", "final/test_f", 90)}
    for _ in range(300):
        shown = {
            (row["hparams"]["steps"], row["hparams"]["labeler"], got["name"]["tag"], got["value"])
            for row in ask_tensorboard("hparams/session_groups", request)["sessionGroups"]
            for got in row["metricValues"]
        }
        if len(shown) == len(expected):
            break
        time.sleep(0.2)
    assert shown == expected
