"""The whole method on a network of your own: pre-train it on rendered music, then run CountEM.

python examples/own_network.py runs/demo/train runs/demo/test runs/own [STEPS]

The first folder holds NAME.flac beside NAME.counts.csv, as `countem demo` writes them.
"""

import sys
from pathlib import Path

import keras
import numpy as np
from keras import layers

import countem_tf


def network() -> keras.Model:
    """16 kHz `[batch, samples]` to onset logits `[batch, frames, 88]`, a frame each 512 samples."""
    audio = keras.Input((None,))
    spectra = layers.MelSpectrogram(2048, 512, num_mel_bins=229, power_to_db=False)(audio)
    hidden = keras.ops.log(1e-3 + keras.ops.transpose(spectra, (0, 2, 1)))
    for _ in range(2):
        hidden = layers.BatchNormalization(momentum=0.9)(hidden)
        hidden = layers.Conv1D(256, 3, padding="same", activation="relu")(hidden)
    rare = keras.initializers.Constant(-5)
    return keras.Model(audio, layers.Dense(88, bias_initializer=rare)(hidden))


def label(name: str, activations) -> tuple[np.ndarray, float]:
    """The paper's labeler: the K highest peaks, and how far the summed onsets are from K."""
    counted = countem_tf.count(Path(name).with_suffix(".counts.csv"))
    counts = np.array([counted.get(pitch, 0) for pitch in range(21, 109)])
    distance = np.linalg.norm(activations.onset.sum(axis=0) - counts)
    return countem_tf.pick_peaks(activations.onset, counts), distance


# Rendering may start processes that import this file.
if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    train_dir, test_dir, run_dir = map(Path, sys.argv[1:4])
    steps = int(sys.argv[4]) if len(sys.argv) == 5 else 1500

    keras.utils.set_random_seed(0)  # the same start again, so that a stopped run resumes
    model = countem_tf.from_keras(network(), hop_samples=512)
    sounds = {"sound_sources": ("additive",), "validation_sources": ("additive",)}
    sizes = {"steps": steps, "hours": steps / 3000, "validation_hours": 0.01, "validations": 1}
    start = run_dir / "start"
    countem_tf.pretrain(countem_tf.PretrainSettings(init=model, run_dir=start, **sounds, **sizes))
    print(f"start: F {countem_tf.evaluate(test_dir, model=start).mean.f:.1f}")

    recordings = {str(path): path for path in train_dir.glob("*.flac")}
    for done in countem_tf.em_passes(start, recordings, label, steps=steps, run_dir=run_dir / "em"):
        print(f"pass {done.number}: F {countem_tf.evaluate(test_dir, model=done.model).mean.f:.1f}")
    done.model.save(run_dir / "own.keras")
