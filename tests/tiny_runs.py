"""Runs that take seconds: a tiny stored model on a few tones."""

from pathlib import Path

import numpy as np

STORED = Path(__file__).parent / "stored" / "v1"
TINY_MODEL = STORED / "run" / "checkpoints" / "initial.keras"


def tiny_flags(data_dir, run_dir, *more):
    return [
        f"--data_dir={data_dir}",
        f"--run_dir={run_dir}",
        f"--init={TINY_MODEL}",
        "--steps=6",
        "--em_iterations=2",
        "--batch_size=2",
        "--crop_seconds=1",
        "--optimizer=adam",
        "--learning_rate=5e-4",
        "--convergence=0",
        "--validation_share=0",
        "--distance=peak_count",
        "--replay_share=0",
        "--labeler=top_k",
        "--window_seconds=0",
        "--nocheck_scores",
        *more,
    ]


def weights_of(path):
    from countem_tf.models.storage import load_model

    return np.concatenate([w.ravel() for w in load_model(path).get_weights()])


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
