#!/usr/bin/env python3
"""The input pipeline's speed, and a training step's with and without it, XLA and bfloat16.

The variants take turns in one process, and each figure is a median of its rounds.
"""

import argparse
import itertools
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.cli.startup import start_tensorflow
from countem_tf.datasets.cache import store_audio
from countem_tf.labeling.labels import Labels
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.training.settings import RunSettings


def variants(folder: Path, settings: RunSettings) -> dict[str, Callable[[], object]]:
    import keras
    import tensorflow as tf

    from countem_tf.training.pipeline import Crops
    from countem_tf.training.step import Trainer

    rng = np.random.default_rng(0)
    onset_s = rng.uniform(0, 600, 6000)
    labels = Labels(Notes.of(onset_s, onset_s + 0.5, rng.integers(21, 109, 6000)))
    examples = [(store_audio(folder / "noise", rng.standard_normal(600 * 16000)), labels)]
    strategy = tf.distribute.MirroredStrategy(
        ["CPU:0"] if not tf.config.list_physical_devices("GPU") else ["GPU:0"]
    )

    def stepper(policy: str = "float32", *, xla: bool = False, piped: bool = False):
        keras.mixed_precision.set_global_policy(policy)
        with strategy.scope():
            model = load_model()
        model.trains_with_xla = xla
        trainer = Trainer(model, model.em_heads, strategy, settings)
        batches = iter(Crops(model, examples, settings).batches(0, 10**7))
        source = batches if piped else itertools.repeat(next(batches))
        return lambda: trainer.step(next(source), 1e-5)

    pipeline = iter(Crops(load_model(), examples, settings).batches(0, 10**7))
    return {
        "step, batch in memory": stepper(),
        "step, from the pipeline": stepper(piped=True),
        "step, XLA": stepper(xla=True),
        "step, bfloat16": stepper("mixed_bfloat16"),
        "pipeline alone": lambda: next(pipeline),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--round_seconds", type=float, default=2)
    options = parser.parse_args()
    start_tensorflow()
    with tempfile.TemporaryDirectory() as folder:
        settings = RunSettings(run_dir=Path(folder))
        work = variants(Path(folder), settings)
        speeds: dict[str, list[float]] = {name: [] for name in work}
        for _, (name, call) in itertools.product(range(options.rounds), work.items()):
            for _ in range(4):  # traces, and empties what was prefetched meanwhile
                call()
            start, calls = time.perf_counter(), 0
            while (spent := time.perf_counter() - start) < options.round_seconds:
                call()
                calls += 1
            speeds[name].append(calls * settings.batch_size * settings.crop_seconds / spent)
    medians = {name: statistics.median(values) for name, values in speeds.items()}
    print("| work | times real time | against the first |\n|---|---|---|")
    for name, speed in medians.items():
        print(f"| {name} | {speed:.0f} | {speed / next(iter(medians.values())):.2f} |")


if __name__ == "__main__":
    main()
