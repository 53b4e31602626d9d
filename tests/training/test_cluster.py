"""Batches reach their replicas' devices ahead of the step. Logical CPUs stand in for GPUs."""

import subprocess
import sys

from processes import ROOT

PROGRAM = """
import threading
import tensorflow as tf
from countem_tf.training.cluster import Cluster
from countem_tf.training.workers import Workers

cluster, fetched = Cluster(Workers(), 2), threading.Event()

def elements(_context):
    for number in range(4):
        yield {"audio": tf.constant([float(number)])}
        if number == 2:
            fetched.set()

for batch in cluster.distribute(elements):
    assert fetched.wait(60), "the second step's batch was not fetched during the first"
    for share in cluster.strategy.experimental_local_results(batch["audio"]):
        print(int(share[0]), share.device[-5:])
"""


def test_the_next_batch_is_on_its_devices_while_a_step_runs():
    result = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, cwd=ROOT
    )
    assert result.stdout.splitlines() == ["0 CPU:0", "1 CPU:1", "2 CPU:0", "3 CPU:1"], result.stderr
