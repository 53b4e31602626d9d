#!/usr/bin/env python3
"""The speed of a training step of the bundled model, and of the input pipeline.

The rows take turns in one process, and each figure is a median of its rounds.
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

from countem_tf.audio.cache import store_audio
from countem_tf.labeling.labels import Labels
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.system.runtime import start_tensorflow
from countem_tf.training.settings import RunSettings


def rows(folder: Path, settings: RunSettings) -> dict[str, Callable[[], object]]:
    """Each function does one batch."""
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

    with strategy.scope():
        model = load_model()
    trainer = Trainer(model, model.em_heads, strategy, settings)
    batches = iter(Crops(model, examples, settings).batches(0, 10**7))
    batch = next(batches)
    return {
        "step, batch in memory": lambda: trainer.step(batch, 1e-5),
        "step, from the pipeline": lambda: trainer.step(next(batches), 1e-5),
        "pipeline alone": lambda: next(batches),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--round_seconds", type=float, default=2)
    options = parser.parse_args()
    start_tensorflow()
    with tempfile.TemporaryDirectory() as folder:
        settings = RunSettings(run_dir=Path(folder))
        work = rows(Path(folder), settings)
        speeds: dict[str, list[float]] = {name: [] for name in work}
        for _, (name, call) in itertools.product(range(options.rounds), work.items()):
            for _ in range(4):  # traces, and empties what was prefetched meanwhile
                call()
            start, crops = time.perf_counter(), 0
            while (spent := time.perf_counter() - start) < options.round_seconds:
                call()
                crops += settings.batch_size
            speeds[name].append(crops * settings.crop_seconds / spent)
    medians = {name: statistics.median(values) for name, values in speeds.items()}
    print("| work | times real time | against the first |\n|---|---|---|")
    for name, speed in medians.items():
        print(f"| {name} | {speed:.0f} | {speed / next(iter(medians.values())):.2f} |")


if __name__ == "__main__":
    main()
