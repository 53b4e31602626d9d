#!/usr/bin/env python3
"""`train` with configs/folder.flags on each set: test F before and after, and the time it took.

Flags that this script does not know are passed on to `train`.
"""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path

TRAIN = Path(__file__).resolve().parents[1] / "bin/train.py"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("recordings", type=Path, help="a folder with SET/train and SET/test")
    parser.add_argument("--sets", default="guitar,ensemble,violin,piano")
    parser.add_argument("--work_dir", type=Path, default=Path("runs/adaptation"))
    options, flags = parser.parse_known_args()
    if options.work_dir.exists():
        parser.error(f"{options.work_dir} exists, and a resumed run's time would mean nothing")

    print("| set | F before | after | with offsets before | after | iterations | minutes |")
    print("|---" * 7 + "|")
    for name in options.sets.split(","):
        source, run_dir = options.recordings / name, options.work_dir / name
        command = [sys.executable, TRAIN, "--flagfile=folder.flags", f"--run_dir={run_dir}"]
        command += [f"--data_dir={source / 'train'}", f"--eval_dir={source / 'test'}", *flags]
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=sys.stderr)
        minutes = (time.perf_counter() - start) / 60
        metrics = json.loads((run_dir / "metrics.json").read_text())
        cells = [
            f"{metrics[e]['test'][f]:.1f}" for f in ("f", "offset_f") for e in ("before", "after")
        ]
        cells += [str(len(metrics["iterations"]) - 1), f"{minutes:.1f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
