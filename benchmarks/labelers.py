"""Compares the labelers against true notes, and tries the score check on right and wrong pairs.

Each set is a folder with `train/` (recordings and scores) and `train_reference/` (NAME.tsv). A
generated carillon, whose partials the bundled model takes for notes, is measured beside them.
"""

# ruff: noqa: E402 (TensorFlow is started quietly before anything imports it)
import argparse
import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.runtime import start_tensorflow

start_tensorflow()

from countem_tf.alignment.transposition import transposed
from countem_tf.datasets.registry import load_tracks
from countem_tf.evaluation.metrics import compare_notes, mean_metrics
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.files import predict_all_files
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labelers import label_pair
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.storage import load_model
from countem_tf.scores.read import read_notes
from countem_tf.scores.score import Score
from countem_tf.synthesis.carillon import write_carillon_set

LABELERS = {
    "top-K, whole track": LabelSettings(labeler="top_k", window_seconds=0),
    "top-K, 30 s windows": LabelSettings(labeler="top_k", window_seconds=30),
    "counted, whole track": LabelSettings(labeler="counted", window_seconds=0),
    "matched": LabelSettings(labeler="matched"),
}


def measure(model, predictor, folder):
    """One set's column of each table: the cells by row name."""
    tracks = load_tracks("folder", folder / "train", "all")
    scores = [track.read_score() for track in tracks]
    metrics, outcomes = defaultdict(list), defaultdict(Counter)
    predictions = predict_all_files(predictor, [track.audio_path for track in tracks])
    for index, (track, score, activations) in enumerate(
        zip(tracks, scores, predictions, strict=True)
    ):

        def check(candidate, activations=activations, track=track):
            return Pair.of(model, activations, candidate, track, LabelSettings()).check()

        found = check(score)
        if found.detail:
            print(f"{track.name}: {found.verdict}, {found.used_notes} notes: {found.detail}")
        outcomes["right pair"][found.verdict] += 1
        # Half the set away, since neighbours may be two recordings of one piece.
        outcomes["swapped scores"][check(scores[index - len(scores) // 2]).verdict] += 1
        for semitones in (2, 12):
            moved = check(Score(transposed(score.notes, semitones)))
            outcome = "corrected" if moved.semitones == -semitones else moved.verdict
            outcomes[f"score {semitones} semitones up"][outcome] += 1

        reference = read_notes(folder / "train_reference" / f"{track.name}.tsv")
        metrics["threshold, no score"].append(
            compare_notes(reference, decode_notes(model, activations))
        )
        for name, settings in LABELERS.items():
            labels = label_pair(Pair.of(model, activations, found.score or score, track, settings))
            metrics[name].append(compare_notes(reference, labels.notes))

    means = {name: mean_metrics(rows) for name, rows in metrics.items()}
    return (
        {name: f"{mean.f:.1f} ({mean.offset_f:.1f})" for name, mean in means.items()},
        {
            name: ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
            for name, counts in outcomes.items()
        },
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
        bells = Path(generated) / "carillon"
        write_carillon_set(bells / "train", pieces=40, seconds=30, seed=11, counts_only=False)
        shutil.copytree(bells / "train", bells / "train_reference")
        folders = [*arguments.sets, bells]
        results = [measure(model, predictor, folder) for folder in folders]
    names = [folder.name for folder in folders]
    print_table("F (with offsets)", names, [labelers for labelers, _ in results])
    print_table("verdicts", names, [verdicts for _, verdicts in results])


if __name__ == "__main__":
    main()
