#!/usr/bin/env python3
"""An EM step of Onsets and Frames at its published width, against the same layers in PyTorch.

A step is the spectrogram, the onset stack, the weighted loss, clipping and Adam, on crops of
20.48 s. Each framework runs in a process of its own, in turns. It needs Linux and PyTorch.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests")]

WIDTH, CROP_SAMPLES, CROP_FRAMES = 64, 327_680, 641


def ours(audio: np.ndarray, onset: np.ndarray) -> Callable[[], object]:
    from countem_tf.system.runtime import start_tensorflow

    start_tensorflow()
    from countem_tf.models.onsets_frames import OnsetsAndFrames
    from countem_tf.training.cluster import Cluster
    from countem_tf.training.settings import RunSettings
    from countem_tf.training.step import Trainer
    from countem_tf.training.workers import Workers

    strategy = Cluster(Workers.from_environment(), 1).strategy
    with strategy.scope():
        model = OnsetsAndFrames(width=WIDTH)
    settings = RunSettings(run_dir=Path("unused"), batch_size=len(audio), optimizer="adam")
    trainer = Trainer(model, model.em_heads, strategy, settings)
    batch = {"audio": audio, "onset": onset, "weight": np.ones_like(onset)}
    return lambda: trainer.step(batch, 1e-4)


def pytorch(audio: np.ndarray, onset: np.ndarray) -> Callable[[], object]:
    import torch
    from torch_onsets_frames import OnsetsAndFrames, log_mel

    model = OnsetsAndFrames(16 * WIDTH, 24 * WIDTH, 1).train()
    stack, target = model.onset_stack, torch.tensor(onset)
    optimizer = torch.optim.Adam(stack.parameters(), 1e-4)
    filters = torch.rand(229, 1025)

    def step() -> None:
        optimizer.zero_grad()
        found = stack(log_mel(torch.tensor(audio), filters))
        torch.nn.functional.binary_cross_entropy(found, target, 1 + target).backward()
        torch.nn.utils.clip_grad_norm_(stack.parameters(), 3)
        optimizer.step()

    return step


FRAMEWORKS = {"PyTorch": pytorch, "countem-tf": ours}


def measure(name: str, crops: int, steps: int) -> dict[str, object]:
    rng = np.random.default_rng(0)
    audio = rng.normal(0, 0.1, (crops, CROP_SAMPLES)).astype(np.float32)
    onset = (rng.random((crops, CROP_FRAMES, 88)) < 0.003).astype(np.float32)
    step, ends_s = FRAMEWORKS[name](audio, onset), []
    for _ in range(1 + steps):  # the first warms up
        step()
        ends_s.append(time.perf_counter())
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return {"steps_s": np.diff(ends_s).tolist(), "peak_mb": peak_mb}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--crops", type=int, default=2)
    parser.add_argument("--steps", type=int, default=3, help="in each round")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--only", choices=FRAMEWORKS, help="one round here, printed as JSON")
    options = parser.parse_args()
    if options.only:
        print(json.dumps(measure(options.only, options.crops, options.steps)))
        return
    rounds = {name: [] for name in FRAMEWORKS}
    for name in [*FRAMEWORKS] * options.rounds:
        command = [sys.executable, *sys.argv, f"--only={name}"]
        rounds[name].append(json.loads(subprocess.check_output(command)))
    medians_s = {n: statistics.median(s for x in rounds[n] for s in x["steps_s"]) for n in rounds}
    print("| | seconds a step | times as quick | peak MB |\n|---|---|---|---|")
    for name, step_s in medians_s.items():
        peak_mb = max(found["peak_mb"] for found in rounds[name])
        print(f"| {name} | {step_s:.1f} | {medians_s['PyTorch'] / step_s:.2f} | {peak_mb:.0f} |")


if __name__ == "__main__":
    main()
