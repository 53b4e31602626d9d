#!/usr/bin/env python3
"""Models on the start of each `train/` recording: what data and thresholds are chosen by.

It never reads `test/`. Each cell is onset F and F with offsets. The last column is the mean
correlation of velocities within a piano recording.
"""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np
from whole_notes import matched_rows

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.audio import find_audio, read_audio
from countem_tf.evaluation.metrics import compare_notes, mean_metrics
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes
from countem_tf.system.runtime import start_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ


def read_sets(root: Path, seconds: float) -> dict[str, list[tuple[np.ndarray, Notes]]]:
    sets: dict[str, list[tuple[np.ndarray, Notes]]] = {}
    for folder in sorted(root.glob("*/train")):
        for name, path in find_audio(folder).items():
            rows = read_notes(folder.with_name("train_reference") / f"{name}.tsv").rows()
            rows[:, 1] = np.minimum(rows[:, 1], seconds)
            audio = read_audio(path)[: round(seconds * SAMPLE_RATE_HZ)].copy()
            true = Notes.from_rows(rows[rows[:, 0] < seconds])
            sets.setdefault(folder.parent.name, []).append((audio, true))
    return sets


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("models", type=Path, nargs="+")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--onset_thresholds", type=float, nargs="+", default=[0.65])
    parser.add_argument("--sustain_thresholds", type=float, nargs="+", default=[0.4])
    options = parser.parse_args()
    start_tensorflow()
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.predict import Predictor

    sets = read_sets(options.recordings, options.seconds)
    print(f"| model | thresholds | {' | '.join(sets)} | r |\n" + "|---" * (len(sets) + 3) + "|")
    for path in options.models:
        predictor = Predictor(model := load_model(path))
        heard = {name: list(predictor.each(a for a, _ in clips)) for name, clips in sets.items()}
        for both in itertools.product(options.onset_thresholds, options.sustain_thresholds):
            model.onset_threshold, model.sustain_threshold = both
            pairs = {
                name: [
                    (true, decode_notes(model, x))
                    for (_, true), x in zip(clips, heard[name], strict=True)
                ]
                for name, clips in sets.items()
            }
            means = [mean_metrics(itertools.starmap(compare_notes, x)) for x in pairs.values()]
            cells = [f"{mean.f:.1f} / {mean.offset_f:.1f}" for mean in means]
            matched = itertools.starmap(matched_rows, pairs["piano"])
            r = np.mean([np.corrcoef(a[:, 3], b[:, 3])[0, 1] for a, b in matched])
            print(f"| {path} | {both} | {' | '.join(cells)} | {r:.2f} |", flush=True)


if __name__ == "__main__":
    main()
