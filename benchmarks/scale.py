#!/usr/bin/env python3
"""Peak memory and time of `train` as the corpus grows, and of transcribing one long recording.

The audio is a generated piece, repeated. Each run decodes, checks and labels everything once, takes
20 steps and exports. It needs Linux and about 3 GB of disk.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from transcription import ROOT, timed

from countem_tf.notes import Notes
from countem_tf.scores.write import write_midi
from countem_tf.synthesis import scenes
from countem_tf.synthesis.clip import render
from countem_tf.synthesis.sources import Sources
from countem_tf.timing import SAMPLE_RATE_HZ

#: The command, how many files, and the length of each in seconds.
CASES = {
    "1h": ("train", 6, 600),
    "10h": ("train", 60, 600),
    "5000files": ("train", 5000, 2),
    "3h": ("transcribe", 1, 3 * 3600),
}


def write_corpus(folder: Path, files: int, seconds: int) -> None:
    rng, piece_s = np.random.default_rng(0), min(seconds, 600)
    audio, truth = render(
        rng, scenes.compose(rng, piece_s, "piano"), piece_s, Sources(["additive"])
    )
    for number in range(files):
        audio[0] = number / 2**15  # no two files may share a cache entry
        with soundfile.SoundFile(folder / f"{number}.wav", "w", SAMPLE_RATE_HZ, 1) as file:
            for _ in range(seconds // piece_s):
                file.write(audio)
        write_midi(folder / f"{number}.mid", Notes.from_rows(truth.notes.rows() * [1.1, 1.1, 1, 1]))


def measure(checkout: Path, name: str, data: str) -> tuple[float, float]:
    """Seconds, and peak resident MB, of a checkout's command."""
    with tempfile.TemporaryDirectory() as output:
        flags = [data, f"--output_dir={output}"]
        if name == "train":
            flags = [f"--data_dir={data}", f"--run_dir={output}", "--steps=20", "--em_iterations=1"]
        command = [sys.executable, str(checkout / f"bin/{name}.py"), *flags]
        return timed(command, {**os.environ, "PYTHONPATH": str(checkout)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--against", type=Path, help="another checkout, to run each case too")
    options = parser.parse_args()
    checkouts = {"this": ROOT} | ({"other": options.against} if options.against else {})
    print("| checkout | command | files | hours | seconds | peak MB |\n" + "|---" * 6 + "|")
    for case in options.cases.split(","):
        name, files, seconds = CASES[case]
        with tempfile.TemporaryDirectory() as data:
            write_corpus(Path(data), files, seconds)
            for which, checkout in checkouts.items():
                spent_s, peak_mb = measure(checkout, name, data)
                size = f"{files} | {files * seconds / 3600:.1f}"
                print(f"| {which} | {name} | {size} | {spent_s:.0f} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
