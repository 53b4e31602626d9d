#!/usr/bin/env python3
"""Predicting, training and the SavedModel under each way that TensorFlow runs on an x86 CPU.

Each setting needs a process of its own. They stay alive and take turns, and each figure is the
median of its rounds. The paper's networks have random weights, at `--width` of their full size.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.system import runtime
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.settings import RunSettings

SETTINGS = {
    "oneDNN off": {"TF_ENABLE_ONEDNN_OPTS": "0"},
    "oneDNN on AVX2": {"TF_ENABLE_ONEDNN_OPTS": "1", "ONEDNN_MAX_CPU_ISA": "AVX2"},
    "the machine's default": {},
}
WORK = ("predict", "step", "saved_model", "step_bfloat16")
FULL_WIDTHS = {"onsets_frames": 64, "kong": 16}


def prepare(architecture: str, work: str, width: float, folder: Path) -> Callable[[], float]:
    """A function that does the work once, and returns its seconds of audio."""
    import keras
    import tensorflow as tf

    import countem_tf
    from countem_tf.inference.predict import Predictor
    from countem_tf.models.registry import ARCHITECTURES
    from countem_tf.training.precision import choose_policy
    from countem_tf.training.step import Trainer

    is_compact = architecture == "compact"
    policy = choose_policy("bfloat16") if "bf" in work else "float32"
    keras.mixed_precision.set_global_policy(policy)
    if is_compact:
        model = countem_tf.load_model()
    else:
        model = ARCHITECTURES[architecture](width=round(width * FULL_WIDTHS[architecture]))
    rng, seconds = np.random.default_rng(0), 120 if is_compact else 10
    audio = rng.standard_normal(seconds * SAMPLE_RATE_HZ, np.float32) / 10
    if work == "predict":
        predictor = Predictor(model)
        return lambda: predictor(audio) and seconds
    if work == "saved_model":
        countem_tf.export(folder / "saved", model=model)
        saved = tf.saved_model.load(folder / "saved")
        return lambda: saved(audio) and seconds
    settings = RunSettings(run_dir=folder)
    trainer = Trainer(model, model.em_heads, tf.distribute.get_strategy(), settings)
    crops = audio[: round(settings.crop_seconds * SAMPLE_RATE_HZ)] * np.ones((4, 1), np.float32)
    shape = 4, crops.shape[1] // model.hop_samples + 1, 88
    batch = {name: tf.fill(shape, 0.5) for name in (*model.all_heads, "weight")}
    batch["audio"] = tf.constant(crops)
    return lambda: trainer.step(batch, 1e-6) and 4 * settings.crop_seconds


def serve(architecture: str, width: float) -> None:
    """For each line of input, which names a work, prints its speed over about a second."""
    runtime.is_command = True
    runtime.start_tensorflow()
    calls: dict[str, Callable[[], float]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for work in map(str.strip, sys.stdin):
            if work not in calls:
                calls[work] = prepare(architecture, work, width, Path(folder))
                calls[work]()
            start, audio_s = time.perf_counter(), 0.0
            while (spent := time.perf_counter() - start) < 1:
                audio_s += calls[work]()
            print(audio_s / spent, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--architecture", choices=["compact", *FULL_WIDTHS], default="compact")
    parser.add_argument("--work", nargs="+", choices=WORK, default=WORK)
    parser.add_argument("--width", type=float, default=1.0)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(options.architecture, options.width)
        return

    plain = {name: value for name, value in os.environ.items() if "ONEDNN" not in name}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = {
        name: subprocess.Popen([sys.executable, *sys.argv, "--serve"], env=plain | own, **pipes)
        for name, own in SETTINGS.items()
    }
    speeds = {name: {work: [] for work in options.work} for name in SETTINGS}
    for work in options.work:
        for name, worker in [*workers.items()] * options.rounds:
            print(work, file=worker.stdin, flush=True)
            speeds[name][work].append(float(worker.stdout.readline()))
    for worker in workers.values():
        worker.communicate()
    medians = np.array([[*map(statistics.median, row.values())] for row in speeds.values()])
    print(f"| times real time | {' | '.join(options.work)} |\n" + "|---" * len(medians.T) + "|---|")
    rows = dict(zip(SETTINGS, medians, strict=True))
    rows["quickest against slowest"] = medians.max(axis=0) / medians.min(axis=0)
    for name, row in rows.items():
        print(f"| {name} | {' | '.join(f'{value:.3g}' for value in row)} |")


if __name__ == "__main__":
    main()
