#!/usr/bin/env python3
"""Models side by side, on instruments that were kept out of pre-training.

Each plays the same music plainly, and with a vibrato that is not the renderer's.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.signal
from mir_eval.transcription import match_notes

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import countem_tf
from countem_tf.evaluation.metrics import compare_notes, mean_metrics
from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.synthesis import scenes
from countem_tf.synthesis.clip import render
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Voice
from countem_tf.synthesis.sources import Sources
from countem_tf.system.runtime import start_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ

#: The validation sources of configs/pretrain.flags, and the scenes that each plays.
HELD_OUT = {
    "data/npm/piano": ["piano"],
    "data/npm/cello": ["bowed"],
    "data/free/samples/flute": ["blown"],
    "data/free/samples/guitar-electric": ["guitar"],
    "timgm": ["piano", "keyboard", "guitar", "bowed", "blown", "sung"],
}
CLIP_S = 12


class OnlySampled(Sources):
    """Adds no vibrato of the renderer's, and refuses to fall back on its synthesis."""

    has_vibrato = False

    def cast(self, rng, instrument, notes):
        player, voice, notes = super().cast(rng, instrument, notes)
        if voice.__module__.endswith("additive"):
            raise LookupError
        voice = with_vibrato(voice, rng.uniform(4.5, 6.5), rng.normal(0, 1), self.has_vibrato)
        return replace(player, vibrato_semitones=1e-6, tremolo_db=0), voice, notes


def with_vibrato(voice: Voice, rate_hz: float, lag: float, depth: float) -> Voice:
    """20 cents to each side. The fundamental swings by 10 dB, and the rest by 16, `lag` later."""

    def tone(pitch: int, velocity: int, num_samples: int) -> np.ndarray:
        sound = voice(pitch, velocity, num_samples)
        samples = np.arange(len(sound))
        phase = 2 * np.pi * rate_hz * samples / RENDER_RATE_HZ
        grown = depth * np.clip(samples / RENDER_RATE_HZ / 0.2 - 0.25, 0, 1)
        bent = samples + np.cumsum(2 ** (grown * np.sin(phase) / 60) - 1)
        sound = np.interp(bent, samples, sound)
        split = scipy.signal.butter(3, 1.5 * pitch_to_hz(pitch), fs=RENDER_RATE_HZ, output="sos")
        low = scipy.signal.sosfiltfilt(split, sound)
        gains = 10 ** (grown * [5 * np.sin(phase) - 3, 8 * np.sin(phase - lag) - 5] / 20)
        return (low * gains[0] + (sound - low) * gains[1]).astype(np.float32)

    return tone


def clips(sources: Sources, scene: str, count: int) -> list[tuple[np.ndarray, Notes]]:
    found = []
    for seed in range(count):
        rng = np.random.default_rng([2**31 + 1, seed])
        try:
            audio, truth = render(rng, scenes.compose(rng, CLIP_S, scene), CLIP_S, sources)
        except LookupError:
            continue
        found.append((audio, truth.notes))
    return found


def matched_rows(true: Notes, found: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Within twice the usual tolerance, so that the window does not hide a bias."""
    sides = [x for n in (true, found) for x in (n.rows()[:, :2], pitch_to_hz(n.pitch))]
    pairs = np.array(match_notes(*sides, onset_tolerance=0.1, offset_ratio=None), int)
    first, second = pairs.reshape(-1, 2).T
    return true.rows()[first], found.rows()[second]


def figures(model, plain: list, swung: list) -> str:
    heard = [
        [(true, countem_tf.transcribe(audio, SAMPLE_RATE_HZ, model=model)) for audio, true in some]
        for some in (plain, swung)
    ]
    mean, with_swing = (mean_metrics(compare_notes(*pair) for pair in some) for some in heard)
    pairs = [matched_rows(*pair) for pair in heard[0]]
    true, found = (np.concatenate(side) for side in zip(*pairs, strict=True))
    # A recording's level is evened out, so only velocities within one clip compare.
    within = np.mean([np.corrcoef(a[:, 3], b[:, 3])[0, 1] for a, b in pairs if len(a) > 9])
    error_ms = 1000 * np.median(found[:, 0] - true[:, 0])
    cells = mean.f, with_swing.f, mean.offset_f, error_ms, within
    return "{:.1f} | {:.1f} | {:.1f} | {:+.1f} | {:.2f}".format(*cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=Path, nargs="*", help="beside the bundled model")
    parser.add_argument("--clips", type=int, default=20, help="for each instrument")
    options = parser.parse_args()
    start_tensorflow()
    models = {path or "bundled": countem_tf.load_model(path) for path in (None, *options.models)}
    columns = "F | with vibrato | with offsets | median onset error, ms | velocity r"
    print(f"| source | scene | model | {columns} |\n" + "|---" * 8 + "|")
    for source, own_scenes in HELD_OUT.items():
        sources = OnlySampled([source])
        for scene in own_scenes:
            played = []
            for sources.has_vibrato in (False, True):
                played.append(clips(sources, scene, options.clips))
            for name, model in models.items():
                print(f"| {source} | {scene} | {name} | {figures(model, *played)} |", flush=True)


if __name__ == "__main__":
    main()
