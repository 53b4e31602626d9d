#!/usr/bin/env python3
"""`train` with its defaults on each set: F on other recordings, and the whole command's time.

The rows are the cases of cases.py. A finished run in --work_dir is not made again, so the table
can be filled in parts. Choose settings with --hold_out, which never reads a test set. Flags that
this script does not know are passed on to `train`.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path
from statistics import mean

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from cases import CASES, UNFAMILIAR, Case, lay_out, write_unfamiliar_sets  # noqa: E402

from countem_tf.api.models import to_model  # noqa: E402
from countem_tf.datasets.track import Track  # noqa: E402
from countem_tf.evaluation.tracks import evaluate_model, read_references  # noqa: E402


def measured(model: Path | None, tracks: list[Track]) -> list[float]:
    found = evaluate_model(to_model(model), read_references(tracks)).mean
    return [found.f, found.offset_f]


def run(
    options: argparse.Namespace, row: str, case: Case, name: str, seed: int, flags: list[str]
) -> dict:
    """A run that is refused counts as the starting model."""
    folder = options.work_dir / f"{name}-{row}-{seed}"
    if not (result := folder.with_suffix(".json")).exists():
        shutil.rmtree(folder, ignore_errors=True)  # a resumed run's time would mean nothing
        source = options.recordings / name
        if name in UNFAMILIAR:
            source = write_unfamiliar_sets(options.work_dir)[list(UNFAMILIAR).index(name)]
        tracks = lay_out(case, source, seed, folder / "data", hold_out=options.hold_out)
        command = [sys.executable, options.checkout / "bin/train.py", f"--seed={seed}"]
        command += [f"--data_dir={folder / 'data'}", f"--run_dir={folder / 'run'}"]
        start_s = time.perf_counter()
        done = subprocess.run([*command, *case.flags, *flags], stdout=sys.stderr)
        found = {"seconds": time.perf_counter() - start_s, "start": measured(None, tracks)}
        found |= {"end": found["start"], "outcome": "refused"}
        if not done.returncode:
            outcome = json.loads((folder / "run/metrics.json").read_text()).get("outcome", "")
            found |= {"end": measured(folder / "run", tracks), "outcome": outcome}
        result.write_text(json.dumps(found))
    return json.loads(result.read_text())


def cell(values: list[list[float]]) -> str:
    onsets, offsets = zip(*values, strict=True)
    spread = f", {min(onsets):.1f} to {max(onsets):.1f}" * (min(onsets) < max(onsets))
    return f"{mean(onsets):.1f} ({mean(offsets):.1f}){spread}"


def new_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
    parser.add_argument("recordings", type=Path, help="a folder with SET/train and SET/test")
    parser.add_argument("--sets", nargs="+", help="default: each row's own")
    parser.add_argument("--seeds", type=int, default=3, help="runs for each set and row")
    parser.add_argument("--hold_out", action="store_true", help="measure on a third of train/")
    parser.add_argument("--checkout", type=Path, default=ROOT, help="whose `train` to run")
    parser.add_argument("--work_dir", type=Path, default=Path("runs/adaptation"))
    return parser


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--rows", nargs="+", default=["counts", "scores"], choices=CASES)
    options, flags = parser.parse_known_args()
    lines = ["| row | set | start: F (with offsets) | end | seconds | outcomes |", "|---" * 6 + "|"]
    for row in options.rows:
        for name in options.sets or CASES[row].sets:
            runs = [
                run(options, row, CASES[row], name, seed, flags) for seed in range(options.seeds)
            ]
            cells = [cell([found[end] for found in runs]) for end in ("start", "end")]
            cells.append(f"{mean(found['seconds'] for found in runs):.0f}")
            cells.append("; ".join(found["outcome"].partition(":")[0] for found in runs))
            lines.append(f"| {row} | {name} | {' | '.join(cells)} |")
    print("\n".join(lines))


if __name__ == "__main__":
    main()
