"""The same results under each way that TensorFlow runs on a CPU, and no slow kernel in any."""

import os
import platform
import subprocess
import sys

import pytest
from dataset_layouts import build_layout
from processes import ROOT, run_command
from tiny_runs import tiny_flags

pytestmark = pytest.mark.skipif(
    platform.machine() != "x86_64", reason="oneDNN's settings are x86's"
)
ON_AVX2 = {"TF_ENABLE_ONEDNN_OPTS": "1", "ONEDNN_MAX_CPU_ISA": "AVX2"}

# The bundled model with the default settings: each of several goes starts from one state.
REPEATED = """
import hashlib, numpy as np
from countem_tf import load_model
from countem_tf.system import runtime
runtime.is_command = True
model = load_model()
import tensorflow as tf
from countem_tf.inference.predict import Predictor
from countem_tf.training.settings import RunSettings
from countem_tf.training.step import Trainer

settings, rng = RunSettings(run_dir="unused"), np.random.default_rng(0)
trainer = Trainer(model, model.em_heads, tf.distribute.get_strategy(), settings)
batch = {name: rng.random((4, 96, 88), "f") for name in (*model.em_heads, "weight")}
batch["part"] = rng.random((4, 96, 88, len(model.parts)), "f")
batch["pedal"] = rng.random((4, 96, 1), "f")
batch["audio"] = rng.standard_normal((4, 95 * 512), "f") / 10
start, predictor = [variable.numpy() for variable in trainer.variables], Predictor(model)
for _ in range(5):
    for variable, value in zip(trainer.variables, start):
        variable.assign(value)
    for _ in range(2):
        trainer.step(batch, 1e-3)
    results = [*model.get_weights(), predictor(np.tile(batch["audio"].ravel(), 3)).onset]
    print(hashlib.sha256(b"".join(map(np.ndarray.tobytes, results))).hexdigest())
"""

EVERY_NETWORK = """
import numpy as np
from countem_tf.inference.predict import Predictor
from countem_tf.models.registry import ARCHITECTURES
for name, architecture in ARCHITECTURES.items():
    model = architecture(**({"blocks": 1} if name == "compact" else {"width": 2}))
    Predictor(model, ("onset",))(np.ones(4000))
"""

THREADS_AFTER_A_COMMAND = """
import os
os.environ.pop("OPENBLAS_NUM_THREADS", None)
from countem_tf.cli.main import main
main(["count", "--help"])
import numpy as np
np.ones((500, 500)) @ np.ones((500, 500))
print(len(os.listdir("/proc/self/task")))
"""


def output_of(script, variables):
    plain = {name: value for name, value in os.environ.items() if "ONEDNN" not in name}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=ROOT, env=plain | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize("variables", [{"TF_ENABLE_ONEDNN_OPTS": "0"}, ON_AVX2, {}], ids=str)
def test_training_and_predicting_repeat_to_the_last_bit(variables):
    digests = output_of(REPEATED, variables)
    assert digests == digests[:1] * 5


def test_no_network_falls_to_onednns_reference_kernel():
    lines = output_of(EVERY_NETWORK, ON_AVX2 | {"ONEDNN_VERBOSE": "1"})
    products = [line for line in lines if ",convolution," in line or ",matmul," in line]
    assert products and not [line for line in products if ",ref:" in line]


def test_bfloat16_does_not_abort_a_run_whose_onednn_is_held_to_avx2(tmp_path):
    flags = tiny_flags(build_layout("folder", tmp_path / "data"), tmp_path / "run")
    done = run_command("train", *flags, "--mixed_precision=bfloat16", env=os.environ | ON_AVX2)
    assert done.returncode == 0, done.stderr
    assert "computing in float32, not in bfloat16: oneDNN is held to AVX2" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_numpy_starts_no_threads_in_a_command():
    assert output_of(THREADS_AFTER_A_COMMAND, {})[-1] == "1"
