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
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.system.runtime import start_tensorflow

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
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes
from countem_tf.scores.score import Counts, Score
from countem_tf.synthesis.carillon import write_carillon_set
from countem_tf.timing import frames_to_seconds

LABELERS = {
    "top-K, whole track": LabelSettings(labeler="top_k", window_seconds=0),
    "top-K, 30 s windows": LabelSettings(labeler="top_k", window_seconds=30),
    "counted, whole track": LabelSettings(labeler="counted", window_seconds=0),
    "matched": LabelSettings(labeler="matched"),
}


def miscounted(activations, written, reference):
    """By row name: what is heard, its `[88]` counts and its true notes."""
    half, counts = len(activations.onset) // 2, written.histogram()
    half_s = frames_to_seconds(half, activations.hop_samples)
    heads = {name: getattr(activations, name) for name in ("onset", "sustain", "velocity")}
    longer = {name: np.concatenate([x[:half], x]) for name, x in heads.items() if x is not None}
    again = Notes.from_rows(reference.rows() + np.array([half_s, half_s, 0, 0]))
    played = Notes.merged([reference.select(reference.onset_s < half_s), again])
    extra = written.select(np.arange(len(written)) < len(written) // 2).histogram()
    return {
        "the score's counts": (activations, counts, reference),
        "first half played twice": (replace(activations, **longer), counts, played),
        "first half counted twice": (activations, counts + extra, reference),
    }


def scaling(model, track, activations, histogram, reference):
    """Whether the check scales the counts, and the labels' F without and with the check."""
    counts = Counts(np.zeros(1), np.full(1, np.inf), histogram[None])
    pair = Pair.of(model, activations, counts, track, LabelSettings())
    found = pair.check()
    pairs = pair, pair.with_score(found.score or counts)
    return "repeats" in found.verdict, *(
        compare_notes(reference, label_pair(each).notes).f for each in pairs
    )


def measure(model, predictor, folder):
    """One set's column of each table: the cells by row name."""
    tracks = load_tracks("folder", folder / "train", "all")
    scores = [track.read_score() for track in tracks]
    metrics, scaled, outcomes = defaultdict(list), defaultdict(list), defaultdict(Counter)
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
        for name, case in miscounted(activations, (found.score or score).notes, reference).items():
            scaled[name].append(scaling(model, track, *case))

    means = {name: mean_metrics(rows) for name, rows in metrics.items()}
    return (
        {name: f"{mean.f:.1f} ({mean.offset_f:.1f})" for name, mean in means.items()},
        {
            name: ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common())
            for name, counts in outcomes.items()
        },
        {
            name: "{:.0%}: {:.1f} to {:.1f}".format(*np.mean(rows, axis=0))
            for name, rows in scaled.items()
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
    corners = "F (with offsets)", "verdicts", "scaled: F without and with the check"
    for corner, columns in zip(corners, zip(*results, strict=True), strict=True):
        print_table(corner, names, columns)


if __name__ == "__main__":
    main()
