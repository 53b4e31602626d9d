#!/usr/bin/env python3
"""Timing, durations and velocities on audio rendered from sources that were not trained on."""

import argparse
import sys
from pathlib import Path

import numpy as np
from mir_eval.transcription import match_notes

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.evaluation.metrics import compare_notes, mean_metrics
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.synthesis import scenes
from countem_tf.synthesis.sources import Sources
from countem_tf.system.runtime import start_tensorflow

FAMILIES = {
    "struck": "piano",
    "plucked": "guitar",
    "bowed": "bowed",
    "blown": "blown",
    "sung": "sung",
}
CLIP_S = 12


class OnlySampled(Sources):
    """Refuses the fall-back to our own synthesis, which the model was trained on."""

    def cast(self, rng, instrument, notes):
        player, voice, notes = super().cast(rng, instrument, notes)
        if voice.__module__.endswith("additive") or player is not instrument:
            raise LookupError
        return player, voice, notes


def matched_rows(true: Notes, found: Notes) -> tuple[np.ndarray, np.ndarray]:
    """Within twice the usual tolerance, so that the window does not hide a bias."""
    sides = [x for n in (true, found) for x in (n.rows()[:, :2], pitch_to_hz(n.pitch))]
    pairs = np.array(match_notes(*sides, onset_tolerance=0.1, offset_ratio=None), int).reshape(
        -1, 2
    )
    return true.rows()[pairs[:, 0]], found.rows()[pairs[:, 1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=Path, help="default: the bundled model")
    parser.add_argument("--sources", default="timgm,opl3")
    parser.add_argument("--clips", type=int, default=20, help="for each family")
    options = parser.parse_args()
    start_tensorflow()
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.predict import Predictor

    model = load_model(options.model)
    predict = Predictor(model)
    print("| source | family | notes | F | with offsets | median onset error, ms | velocity r |")
    print("|---" * 7 + "|")
    for name in options.sources.split(","):
        sources = OnlySampled([name])
        for family, scene in FAMILIES.items():
            metrics, pairs = [], []
            for seed in range(options.clips):
                rng = np.random.default_rng([2**31 + 1, seed])
                try:
                    audio, true = scenes.render(
                        rng, scenes.compose(rng, CLIP_S, scene), CLIP_S, sources
                    )
                except LookupError:
                    continue
                found = decode_notes(model, predict(audio))
                metrics.append(compare_notes(true, found))
                pairs.append(matched_rows(true, found))
            if not metrics:
                continue
            mean = mean_metrics(metrics)
            true, found = (np.concatenate(side) for side in zip(*pairs, strict=True))
            # A recording's level is evened out, so only velocities within one clip compare.
            within = np.mean([np.corrcoef(a[:, 3], b[:, 3])[0, 1] for a, b in pairs if len(a) > 9])
            error_ms = 1000 * np.median(found[:, 0] - true[:, 0])
            print(
                f"| {name} | {family} | {mean.reference_notes} | {mean.f:.1f} "
                f"| {mean.offset_f:.1f} | {error_ms:+.1f} | {within:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
