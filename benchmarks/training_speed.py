#!/usr/bin/env python3
"""The input pipeline's speed, and a training step's in each of the ways that were tried.

The variants take turns in one process, and each figure is a median of its rounds.
"""

import argparse
import dataclasses
import itertools
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.audio.cache import store_audio
from countem_tf.labeling.labels import Labels
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.system.runtime import start_tensorflow
from countem_tf.training.settings import RunSettings


def variants(folder: Path, settings: RunSettings) -> dict[str, Callable[[], int]]:
    """Each variant does one batch, and returns its size."""
    import keras
    import tensorflow as tf
    from plain_layout import use_plain_layout

    from countem_tf.training.pipeline import Crops
    from countem_tf.training.precision import choose_policy
    from countem_tf.training.step import Trainer

    rng = np.random.default_rng(0)
    onset_s = rng.uniform(0, 600, 6000)
    labels = Labels(Notes.of(onset_s, onset_s + 0.5, rng.integers(21, 109, 6000)))
    examples = [(store_audio(folder / "noise", rng.standard_normal(600 * 16000)), labels)]
    strategy = tf.distribute.MirroredStrategy(
        ["CPU:0"] if not tf.config.list_physical_devices("GPU") else ["GPU:0"]
    )

    def stepper(
        policy="float32", *, plain=False, whole=False, xla=False, piped=False, batch_size=None
    ):
        own = dataclasses.replace(settings, batch_size=batch_size or settings.batch_size)
        keras.mixed_precision.set_global_policy(policy)
        with strategy.scope():
            model = load_model()
        if plain:
            use_plain_layout(model)
        model.fills_a_core = not (plain or whole or xla)
        if xla:
            model.heads = tf.function(model.heads, jit_compile=True, autograph=False)
        trainer = Trainer(model, model.em_heads, strategy, own)
        batches = iter(Crops(model, examples, own).batches(0, 10**7))
        source = batches if piped else itertools.repeat(next(batches))

        def step() -> int:
            trainer.step(next(source), 1e-5)
            return own.batch_size

        return step

    pipeline = iter(Crops(load_model(), examples, settings).batches(0, 10**7))
    work = {
        "step as shipped, batch in memory": stepper(),
        "step as shipped, from the pipeline": stepper(piped=True),
        "step, the whole batch at once": stepper(whole=True),
        "the same in the plain layout": stepper(plain=True),
        "the whole batch with XLA": stepper(xla=True),
        "step, batch of 16": stepper(batch_size=16),
        "pipeline alone": lambda: len(next(pipeline)["audio"]),
    }
    # A CPU that lacks the type would emulate it, and take many minutes over this row.
    if (policy := choose_policy("bfloat16")) != "float32":
        work["step in bfloat16"] = stepper(policy)
    return work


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
            start, crops = time.perf_counter(), 0
            while (spent := time.perf_counter() - start) < options.round_seconds:
                crops += call()
            speeds[name].append(crops * settings.crop_seconds / spent)
    medians = {name: statistics.median(values) for name, values in speeds.items()}
    print("| work | times real time | against the first |\n|---|---|---|")
    for name, speed in medians.items():
        print(f"| {name} | {speed:.0f} | {speed / next(iter(medians.values())):.2f} |")


if __name__ == "__main__":
    main()
