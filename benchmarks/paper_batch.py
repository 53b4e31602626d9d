#!/usr/bin/env python3
"""Peak memory and time a step of `gaps.flags` at its own batch size and crop length.

The data is a constructed GAPS layout of short tones, padded to the crop, which costs the same as
music. Onsets and Frames has its published width and random weights. It needs Linux.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from transcription import ROOT, timed

sys.path.insert(0, str(ROOT / "tests"))

from dataset_layouts import build_layout

from countem_tf.models.storage import BUNDLED_MODEL, save_model
from countem_tf.system.runtime import start_tensorflow

# `train`, printing the seconds of each step to a file.
TIMED = """
import sys, time
from countem_tf.system import runtime
from countem_tf.cli.main import main
runtime.start_tensorflow()
from countem_tf.training.step import Trainer
step, log = Trainer.step, open(sys.argv[1], "w", buffering=1)
def timed(*arguments):
    start, results = time.perf_counter(), step(*arguments)
    print(time.perf_counter() - start, file=log)
    return results
Trainer.step = timed
sys.exit(main(["train", *sys.argv[2:]]))
"""


def first_model(name: str, folder: Path) -> Path:
    if name == "compact":
        return BUNDLED_MODEL
    start_tensorflow()
    from countem_tf.models.registry import ARCHITECTURES

    save_model(ARCHITECTURES[name](), folder / "first.keras")
    return folder / "first.keras"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=["compact", "onsets_frames"])
    parser.add_argument("--steps", type=int, default=3, help="the first is not counted")
    options = parser.parse_args()
    print("| model | seconds a step | peak MB |\n|---|---|---|")
    for name in options.models:
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            flags = [f"--data_dir={build_layout('gaps', folder / 'data')}", "--em_iterations=1"]
            flags += [f"--init={first_model(name, folder)}", f"--run_dir={folder / 'run'}"]
            flags += [f"--steps={options.steps}"]
            script = [sys.executable, "-c", TIMED, str(folder / "log"), "--flagfile=gaps.flags"]
            _, peak_mb = timed([*script, *flags])
            _, *steps_s = map(float, (folder / "log").read_text().split())
        print(f"| {name} | {sum(steps_s) / len(steps_s):.1f} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
