#!/usr/bin/env python3
"""How many of the singers' references name the key that is nearest to the pitch sung.

The pitch is that of each note's steady part, by autocorrelation within three semitones of its
reference. No model is involved in it. The model is then measured against both kinds of reference.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import countem_tf
from countem_tf.audio import find_audio, read_audio
from countem_tf.evaluation.metrics import compare_notes, mean_metrics
from countem_tf.notes import STEADY_PART, Notes, pitch_to_hz
from countem_tf.scores.read import read_notes
from countem_tf.system.runtime import start_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ

SEMITONES = np.arange(-3, 3, 0.02)
OVERSAMPLING = 8
SHORTEST_SAMPLES = 600


def sung_semitones(audio: np.ndarray, notes: Notes) -> np.ndarray:
    """`[notes]`: how far each is sung above its reference; 0 if it is too short to tell."""
    found = np.zeros(len(notes))
    for index, (onset_s, offset_s, pitch, _) in enumerate(notes.rows()):
        start, stop = (
            int((onset_s + s * (offset_s - onset_s)) * SAMPLE_RATE_HZ) for s in STEADY_PART
        )
        if len(part := audio[start:stop]) >= SHORTEST_SAMPLES:
            power = np.abs(np.fft.rfft(part, 2 * len(part))) ** 2
            correlation = np.fft.irfft(power, 2 * len(part) * OVERSAMPLING)
            lags = OVERSAMPLING * SAMPLE_RATE_HZ / pitch_to_hz(pitch + SEMITONES)
            found[index] = SEMITONES[correlation[np.rint(lags).astype(int)].argmax()]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("voice", type=Path, help="a folder with train and train_reference")
    parser.add_argument("--model", type=Path)
    options = parser.parse_args()
    start_tensorflow()
    model, steps, rows = countem_tf.load_model(options.model), [], []
    for name, path in find_audio(options.voice / "train").items():
        true, audio = read_notes(options.voice / f"train_reference/{name}.tsv"), read_audio(path)
        steps.append(np.rint(sung_semitones(audio, true)).astype(int))
        nearest = replace(true, pitch=true.pitch + steps[-1])
        heard = countem_tf.transcribe(audio, SAMPLE_RATE_HZ, model=model)
        rows.append([compare_notes(*x) for x in [(true, nearest), (true, heard), (nearest, heard)]])
    step = np.concatenate(steps)
    cells = [f"{100 * np.mean(wrong):.1f} %" for wrong in (step < 0, step > 0)]
    cells += [f"{mean_metrics(column).f:.1f}" for column in zip(*rows, strict=True)]
    header = ["notes", "sung nearer a lower key", "a higher", "F of the nearest keys"]
    print(
        f"| {' | '.join(header)} | the model's F | against the nearest keys |\n" + "|---" * 6 + "|"
    )
    print(f"| {len(step)} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
