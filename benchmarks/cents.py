#!/usr/bin/env python3
"""The error of `--bends` on sampled instruments whose notes are each detuned by a known amount.

A sample's own tuning is not known, so each clip is rendered twice, once with no detuning, and the
difference of the two measurements is compared. `own` is the median distance of the first from 0.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import soxr
from whole_notes import CLIP_S, OnlySampled

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import countem_tf
from countem_tf.notes import Notes
from countem_tf.synthesis import scenes, studio
from countem_tf.synthesis.clip import one_at_a_time
from countem_tf.synthesis.curves import add_at
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Voice
from countem_tf.synthesis.measure import ATTACK_SAMPLES, measure_attack
from countem_tf.system.runtime import start_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ


def render(voice: Voice, notes: Notes, cents: np.ndarray, seed: int) -> np.ndarray:
    audio = np.zeros(CLIP_S * SAMPLE_RATE_HZ, np.float32)
    for (onset_s, offset_s, pitch, velocity), own in zip(notes.rows(), cents, strict=True):
        length = round((offset_s - onset_s + 0.05) * SAMPLE_RATE_HZ)
        tone = voice(int(pitch), int(velocity), 3 * length + ATTACK_SAMPLES)
        tone = tone[measure_attack(tone)[0] :]
        tone = soxr.resample(tone, RENDER_RATE_HZ * 2 ** (own / 1200), SAMPLE_RATE_HZ)[:length]
        fade = np.minimum(np.arange(length, 0, -1) / 800, 1)
        add_at(audio, tone * fade, round(onset_s * SAMPLE_RATE_HZ))
    return studio.record(np.random.default_rng(seed), audio)


def cents_of(true: Notes, found: Notes) -> np.ndarray:
    """Each true note's measured cents; NaN if it was not heard."""
    is_it = (true.pitch[:, None] == found.pitch) & (
        abs(true.onset_s[:, None] - found.onset_s) < 0.1
    )
    return np.array([found.cents[row][0] if row.any() else np.nan for row in is_it])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="default: the bundled model")
    parser.add_argument("--source", default="timgm")
    parser.add_argument("--clips", type=int, default=8, help="for each scene")
    options = parser.parse_args()
    start_tensorflow()
    model, sources = countem_tf.load_model(options.model), OnlySampled([options.source])
    print("| scene | notes | median error, cents | 90th percentile | own |\n" + "|---" * 5 + "|")
    for scene in "piano", "guitar", "bowed", "blown", "sung":
        errors, own = [], []
        for seed in range(options.clips):
            rng = np.random.default_rng([2**31 + 2, seed])
            ((instrument, notes),) = scenes.compose(rng, CLIP_S, scene)
            try:
                _, voice, notes = sources.cast(rng, instrument, one_at_a_time(notes))
            except LookupError:
                continue
            cents = rng.uniform(-35, 35, len(notes))
            clips = (render(voice, notes, detuning, seed) for detuning in (0 * cents, cents))
            heard = (
                countem_tf.transcribe(x, SAMPLE_RATE_HZ, model=model, bends=True) for x in clips
            )
            plain, detuned = (cents_of(notes, found) for found in heard)
            errors += list(abs(detuned - plain - cents))
            own += list(abs(plain))
        median, most = np.nanquantile(errors, [0.5, 0.9])
        count = np.isfinite(errors).sum()
        print(f"| {scene} | {count} | {median:.1f} | {most:.1f} | {np.nanmedian(own):.1f} |")


if __name__ == "__main__":
    main()
