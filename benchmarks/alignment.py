"""Time, memory and accuracy of the score check and the matched labeler as recordings get longer.

The activations are simulated: random chords with rubato, a tenth of them unheard, and false peaks.
"""

# ruff: noqa: E402 (TensorFlow is started quietly before anything imports it)
import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.system.runtime import start_tensorflow

start_tensorflow()

from countem_tf.alignment.peaks import find_peaks
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.activations import Activations
from countem_tf.labeling.labelers import check_and_label
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes
from countem_tf.scores.score import Score
from countem_tf.timing import seconds_to_frames


def make_case(minutes, hop_samples):
    """A score, the notes played (about 11 a second), and their activations."""
    rng = np.random.default_rng(0)
    chords_s = np.cumsum(rng.choice([0.08, 0.16], 340 * minutes))
    score_s = np.repeat(chords_s, rng.integers(1, 4, len(chords_s)))
    pitch = rng.normal(64, 12, len(score_s)).clip(21, 108)
    score_s, pitch = np.unique([score_s, pitch.round()], axis=1)
    played_s = 5 + 1.45 * (score_s + 3 * np.sin(score_s / 10))
    played = Notes.of(played_s, played_s + 0.1, pitch)

    frames = int(seconds_to_frames(played_s[-1] + 5, hop_samples))
    onset = 0.01 * rng.random((frames, NUM_KEYS), np.float32) ** 4
    keys = played.pitch - LOWEST_PITCH
    onset[rng.integers(frames, size=len(keys)), keys] = rng.random(len(keys)) ** 2
    peaks = np.rint(seconds_to_frames(played.onset_s, hop_samples)).astype(int)
    onset[peaks, keys] = rng.random(len(keys)) ** 0.5 * (rng.random(len(keys)) > 0.1)
    return Score(Notes.of(score_s, score_s + 0.07, pitch)), played, Activations(hop_samples, onset)


def labelled(model, activations, score):
    settings = LabelSettings()
    pair = Pair(
        model, find_peaks(activations, settings.peak_radius_frames), score, "", False, settings
    )
    return check_and_label(pair).labels.notes


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", nargs="+", type=int, default=[10, 40, 160])
    parser.add_argument("--cpu_time", action="store_true", help="for a busy machine")
    arguments = parser.parse_args()
    timer = time.process_time if arguments.cpu_time else time.perf_counter
    model = CompactTranscriber()
    print("| minutes | notes | seconds | peak of NumPy's memory | F |\n|---|---|---|---|---|")
    for minutes in arguments.minutes:
        score, played, activations = make_case(minutes, model.hop_samples)
        start_s = timer()
        labels = labelled(model, activations, score)
        seconds = timer() - start_s
        # Again, since tracing slows it down.
        tracemalloc.start()
        labelled(model, activations, score)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        f = compare_notes(played, labels).f
        print(f"| {minutes} | {len(played)} | {seconds:.1f} | {megabytes:.0f} MB | {f:.1f} |")


if __name__ == "__main__":
    main()
