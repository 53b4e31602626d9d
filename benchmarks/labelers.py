"""Compares the labelers against true notes, and tries the score check on right and wrong pairs.

Each set is a folder with `train/` (recordings and scores) and `train_reference/` (NAME.tsv).
Generated sets of unfamiliar sounds are measured beside them.
"""

# ruff: noqa: E402 (TensorFlow is started quietly before anything imports it)
import argparse
import sys
import tempfile
from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.system.runtime import start_tensorflow

start_tensorflow()

from cases import reference_of, write_unfamiliar_sets

from countem_tf.alignment.transposition import transposed
from countem_tf.datasets.registry import load_tracks
from countem_tf.evaluation.metrics import compare_notes, mean_metrics
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.files import predict_all_files
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labelers import check_and_label, label_pair
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.storage import load_model
from countem_tf.scores.score import Counts

LABELERS = {
    "top_k": LabelSettings(labeler="top_k", window_seconds=0),
    "counted": LabelSettings(labeler="counted", window_seconds=0),
    "matched": LabelSettings(labeler="matched"),
}


def counts_of(score):
    return Counts(np.zeros(1), np.full(1, np.inf), score.histogram()[None])


def measure(model, predictor, folder):
    """One set's column of each table: the cells by row name."""
    tracks = load_tracks("folder", folder / "train", "all")
    scores = [track.read_score() for track in tracks]
    metrics, outcomes = defaultdict(list), Counter()
    predictions = predict_all_files(predictor, [track.audio_path for track in tracks])
    for index, (track, activations) in enumerate(zip(tracks, predictions, strict=True)):
        pair = partial(Pair.of, model, activations, track=track, settings=LabelSettings())
        own = check_and_label(pair(scores[index])).verdict.score or scores[index]
        # Half the set away, since neighbours may be two recordings of one piece.
        other = scores[index - len(scores) // 2]
        for kind, convert in {"scores": lambda score: score, "counts": counts_of}.items():
            right, wrong, high = (
                check_and_label(pair(convert(score))).verdict
                for score in (own, other, transposed(own, 2))
            )
            outcomes[f"right {kind} kept"] += right.score is not None
            outcomes[f"wrong {kind} left out"] += wrong.score is None
            outcomes[f"{kind} a tone too high, corrected"] += high.semitones == -2

        true = reference_of(track).read_reference()
        metrics["no score"].append(compare_notes(true, decode_notes(model, activations)))
        for name, settings in LABELERS.items():
            metrics[name].append(
                compare_notes(true, label_pair(pair(own, settings=settings)).notes)
            )

    means = {name: mean_metrics(rows) for name, rows in metrics.items()}
    return (
        {name: f"{mean.f:.1f} ({mean.offset_f:.1f})" for name, mean in means.items()},
        {name: str(count) for name, count in {"pairs": len(tracks), **outcomes}.items()},
    )


def print_table(corner, names, columns):
    print(f"\n| {corner} | {' | '.join(names)} |\n{'|---' * (len(names) + 1)}|")
    for row in columns[0]:
        print(f"| {row} | {' | '.join(column[row] for column in columns)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--model", help="default: the bundled model")
    arguments = parser.parse_args()
    model = load_model(arguments.model)
    predictor = Predictor(model)
    with tempfile.TemporaryDirectory() as generated:
        folders = [*arguments.sets, *write_unfamiliar_sets(Path(generated))]
        results = [measure(model, predictor, folder) for folder in folders]
    names = [folder.name for folder in folders]
    for corner, columns in zip(("F (with offsets)", ""), zip(*results, strict=True), strict=True):
        print_table(corner, names, columns)


if __name__ == "__main__":
    main()
