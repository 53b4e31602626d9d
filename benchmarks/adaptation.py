#!/usr/bin/env python3
"""`train` with configs/folder.flags on each set, from whole-track counts, scores and true labels.

Counts are those of the scores. A finished run in --work_dir is not made again, so the table can be
filled in parts. The rows `ruinous`, `shuffled` and `shuffled_counts` must hand back the starting
model. In `repeated` and `repeated_counts` each recording's first half is played twice, and
`skipped_counts` counts it twice. Those six are run only when named. Flags that this script does not
know are passed on to `train`.
"""

import argparse
import csv
import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import mean

import numpy as np
import soundfile

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

import countem_tf  # noqa: E402
from countem_tf.datasets.registry import load_tracks  # noqa: E402
from countem_tf.scores.counts import format_histogram  # noqa: E402

SETS = ("piano", "guitar", "ensemble", "violin", "voice")
ROWS = {"counts": [], "scores": [], "true": ["--labeler=supervised", "--score_times=aligned"]}
HARMFUL_ROWS = {
    "ruinous": ["--learning_rate=0.1"],
    "shuffled": ["--nocheck_scores"],
    "shuffled_counts": ["--nocheck_scores"],
    "repeated": [],
    "repeated_counts": [],
    "skipped_counts": [],
}


def lay_out(source: Path, row: str, folder: Path) -> Path:
    """The training recordings beside what this row knows of them."""
    if row in ("scores", "ruinous"):
        return source / "train"
    if not folder.exists():
        folder.mkdir(parents=True)
        tracks = load_tracks("folder", source / "train", "all")
        for number, track in enumerate(tracks):
            if row.startswith("repeated"):
                audio, rate_hz = soundfile.read(track.audio_path, dtype="float32")
                audio = np.concatenate([audio[: len(audio) // 2], audio]).clip(-1, 1)
                soundfile.write(folder / f"{track.name}.flac", audio, rate_hz)
            else:
                (folder / track.audio_path.name).symlink_to(track.audio_path.resolve())
            given = tracks[number - len(tracks) // 2] if row.startswith("shuffled") else track
            if row.endswith("counts"):
                notes = given.read_score().notes
                again = (np.arange(len(notes)) < len(notes) // 2) & (row == "skipped_counts")
                counts = format_histogram(notes.histogram() + notes.select(again).histogram())
                (folder / f"{track.name}.counts.csv").write_text(counts)
            elif row != "true":
                other = given.score_path
                (folder / f"{track.name}{other.suffix}").symlink_to(other.resolve())
            else:
                reference = source / "train_reference" / f"{track.name}.tsv"
                (folder / reference.name).symlink_to(reference.resolve())
    return folder


def measured(options: argparse.Namespace, model: Path, names: list[str]) -> dict:
    reports = {n: countem_tf.evaluate(options.recordings / n / "test", model=model) for n in names}
    return {name: [report.mean.f, report.mean.offset_f] for name, report in reports.items()}


def run(options: argparse.Namespace, name: str, row: str, seed: int, flags: list[str]) -> dict:
    """The time is the whole command's. The test sets are read only after it."""
    run_dir = options.work_dir / f"{name}-{row}-{seed}"
    if not (result := run_dir.with_suffix(".json")).exists():
        if run_dir.exists():
            sys.exit(f"{run_dir} is unfinished, and a resumed run's time would mean nothing")
        data_dir = lay_out(options.recordings / name, row, options.work_dir / f"{name}-{row}")
        command = [sys.executable, options.checkout / "bin/train.py", "--flagfile=folder.flags"]
        command += [f"--data_dir={data_dir}", f"--run_dir={run_dir}", f"--seed={seed}"]
        start = time.perf_counter()
        subprocess.run(
            [*command, *(ROWS | HARMFUL_ROWS)[row], *flags], check=True, stdout=sys.stderr
        )
        found = {"seconds": time.perf_counter() - start}
        found["validation"] = json.loads((run_dir / "metrics.json").read_text()).get("validation")
        with (run_dir / "scores.csv").open(encoding="utf-8-sig") as table:
            found["changed"] = sum(
                pair["verdict"] == "mismatch" or pair["semitones"] != "0"
                for pair in csv.DictReader(table)
            )
        found["f"] = measured(options, run_dir, SETS if (row, seed) == ("scores", 0) else [name])
        result.write_text(json.dumps(found))
    return json.loads(result.read_text())


def cell(name: str, runs: list[dict]) -> str:
    onsets, offsets = zip(*(found["f"][name] for found in runs), strict=True)
    spread = f", {min(onsets):.1f} to {max(onsets):.1f}" * (len(runs) > 1)
    return f"{mean(onsets):.1f} ({mean(offsets):.1f}){spread}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("recordings", type=Path, help="a folder with SET/train and SET/test")
    parser.add_argument("--sets", nargs="+", default=SETS, choices=SETS)
    parser.add_argument("--rows", nargs="+", default=list(ROWS), choices=ROWS | HARMFUL_ROWS)
    parser.add_argument("--seeds", type=int, default=3, help="runs for each set and row")
    parser.add_argument("--checkout", type=Path, default=ROOT, help="whose `train` to run")
    parser.add_argument("--work_dir", type=Path, default=Path("runs/adaptation"))
    options, flags = parser.parse_known_args()
    runs = {
        (row, name): [run(options, name, row, seed, flags) for seed in range(options.seeds)]
        for row in options.rows
        for name in options.sets
    }
    # Another checkout starts from its own model, and what it loses counts from there.
    bundled = options.checkout / "countem_tf/models/bundled.keras"
    start = {"f": measured(options, bundled, list(SETS))}

    print(
        f"| F (with offsets) | {' | '.join(options.sets)} |\n"
        + "|---" * (len(options.sets) + 1)
        + "|"
    )
    print(f"| start | {' | '.join(cell(name, [start]) for name in options.sets)} |")
    for row in options.rows:
        print(f"| {row} | {' | '.join(cell(name, runs[row, name]) for name in options.sets)} |")

    print("\n| set | from | agreement before | after each pass | pass handed back |", end="")
    print(" pairs dropped or moved | seconds | most F lost on another set |\n" + "|---" * 8 + "|")
    for (row, name), (first, *_) in runs.items():
        validation = first["validation"] or {}
        before, *later = [f"{x:.1f}" for x in validation.get("passes", [])] or [""]
        cells = [before, ", ".join(later), str(validation.get("best_pass", ""))]
        cells += [str(first["changed"]), f"{first['seconds']:.0f}"]
        lost = [(start["f"][n][0] - f, n) for n, (f, _) in first["f"].items() if n != name]
        cells.append("{:.1f}, on {}".format(*max(lost)) if lost else "")
        print(f"| {name} | {row} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
