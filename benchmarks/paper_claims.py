#!/usr/bin/env python3
"""The paper's claims at the scale of two cores, beside its own figures.

It pre-trains narrow forms of the paper's two networks, and adapts them with `paper.flags`. As in
the paper, the counts come from the references, whose times only cut the windows. The same command
goes on where it stopped. Flags that this script does not know are passed on to `train`.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from cases import reference_of  # noqa: E402

import countem_tf  # noqa: E402
from countem_tf.datasets.registry import load_tracks  # noqa: E402
from countem_tf.scores.write import write_note_table  # noqa: E402
from countem_tf.system.runtime import start_tensorflow  # noqa: E402

#: What two cores can train, in place of the sizes in pretrain_NAME.flags.
STARTS = {
    "sy": "--model_options=width=8,onset_ratio=3 --hours=12 --steps=13000 --crop_seconds=5.12 "
    "--learning_rate=2e-3",
    "kg": "--model_options=width=3 --hours=4 --steps=3600 --batch_size=8 --crop_seconds=3 "
    "--learning_rate=3e-3 --average_momentum=0.99",
}
SCALED_DOWN = "--batch_size=8 --crop_seconds=5.12 --learning_rate=5e-4 --score_times=aligned"
STEPS = {"piano": 1500, "guitar": 500, "ensemble": 500, "violin": 500}
WINDOWS_S = {"32 ms": 0.032, "500 ms": 0.5, "30 s": 30, "60 s": 60, "whole track": math.inf}
MISALIGNED_SETS, MISALIGNED_S = ("ensemble", "violin"), 0.2


@dataclass(frozen=True)
class Row:
    """`paper` is the test F of the paper's nearest row. With no `window` it is the start."""

    table: int
    set: str
    paper: float
    window: str = ""
    change: str = ""
    flags: str = ""
    start: str = "sy"

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.start.title(), self.window, self.change]))


_MUSICNET = {"": 70.1, "32 ms": 2.8, "500 ms": 76.1, "30 s": 80.9, "whole track": 79.7}
ROWS = [
    Row(1, "piano", 84.6),
    Row(1, "piano", 91.3, "whole track"),
    Row(1, "piano", 93.9, "60 s"),
    Row(1, "piano", 94.1, "30 s"),
    Row(1, "piano", 95.8, "", "supervised", "--labeler=supervised --em_iterations=1"),
    Row(1, "piano", 89.6, "whole track", "one pass", "--em_iterations=1"),
    Row(2, "piano", 91.2, "60 s", "20 % noise", "--histogram_noise=0.2"),
    Row(3, "guitar", 66.2),
    Row(3, "guitar", 84.6, "whole track"),
    Row(3, "guitar", 50.9, start="kg"),
    Row(3, "guitar", 85.5, "whole track", flags="--crop_seconds=3", start="kg"),
    *(Row(4, name, f, window) for name in MISALIGNED_SETS for window, f in _MUSICNET.items()),
]


def run(command: str, run_dir: Path, *flags: str) -> dict[str, float]:
    """Finishes a run. Returns its steps, and its minutes over all the times that it was started."""
    log = run_dir.with_name(f"{run_dir.name}.json")
    spent = json.loads(log.read_text()) if log.exists() else {"minutes": 0.0}
    if "steps" not in spent:
        words = [sys.executable, ROOT / f"bin/{command}.py", *flags, f"--run_dir={run_dir}"]
        words += [f"--cache_dir={run_dir.parent / 'cache'}", "--checkpoint_seconds=120"]
        start_s = time.monotonic()
        try:
            subprocess.run(words, stdout=sys.stderr, check=True)
            spent["steps"] = json.loads((run_dir / "run.json").read_text())["settings"]["steps"]
        finally:
            spent["minutes"] += (time.monotonic() - start_s) / 60
            log.write_text(json.dumps(spent))
    return spent


def lay_out(source: Path, folder: Path, error_s: float) -> Path:
    """The training recordings beside their true notes, each moved by noise of this deviation."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for track in load_tracks("folder", source / "train", "all"):
        notes = reference_of(track).read_reference()
        moves_s = np.maximum(rng.normal(0, error_s, len(notes)), -notes.onset_s)
        moved = countem_tf.Notes.from_rows(notes.rows() + np.outer(moves_s, [1, 1, 0, 0]))
        write_note_table(folder / f"{track.name}.csv", moved)
        if not (link := folder / track.audio_path.name).exists():
            link.symlink_to(track.audio_path.resolve())
    return folder


def measure(row: Row, options: argparse.Namespace, more_flags: list[str]) -> dict[str, float]:
    work, source = options.work_dir, options.recordings / row.set
    name = f"{row.set} {row.title}".replace(",", "").replace("% ", "").replace(" ", "-")
    if (kept := work / f"{name}.figures.json").exists():
        return json.loads(kept.read_text())
    model, flagfile = work / row.start, f"--flagfile=pretrain_{row.start}.flags"
    found = run("pretrain", model, flagfile, *STARTS[row.start].split())
    true = data = lay_out(source, work / f"{row.set}-true", 0.0)
    if row.window or row.flags:
        if row.set in MISALIGNED_SETS:
            data = lay_out(source, work / f"{row.set}-misaligned", MISALIGNED_S)
        flags = ["--flagfile=paper.flags", f"--init={model}", f"--data_dir={data}"]
        if math.isfinite(window_s := WINDOWS_S.get(row.window, math.inf)):
            flags.append(f"--window_seconds={window_s}")
        flags += f"{SCALED_DOWN} --steps={STEPS[row.set]} {row.flags}".split()
        found = run("train", model := work / name, *flags, *more_flags)
    found["train"] = countem_tf.evaluate(true, model=model).mean.f
    found["test"] = countem_tf.evaluate(source / "test", model=model).mean.f
    kept.write_text(json.dumps(found))
    return found


def plot(results: dict[Row, dict[str, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6.4, 3.6), layout="constrained")
    axes, places = figure.subplots(), {name: place for place, name in enumerate(WINDOWS_S)}
    for name, marker in zip(("piano", *MISALIGNED_SETS), "os^", strict=True):
        own = {r.window: x["test"] for r, x in results.items() if r.set == name and not r.change}
        if (start := own.pop("", None)) is not None and own:
            windows = sorted(own, key=places.get)
            label = name + f", times off by {MISALIGNED_S} s" * (name in MISALIGNED_SETS)
            [line] = axes.plot([*map(places.get, windows)], [*map(own.get, windows)], marker=marker)
            line.set_label(label)
            axes.axhline(start, color=line.get_color(), linestyle=":", linewidth=1)
    axes.set_xticks([*places.values()], [*places])
    axes.set(xlabel="window of the counts", ylabel="test F (dotted: the start)")
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("recordings", type=Path, help="a folder with SET/train and SET/test")
    parser.add_argument("--work_dir", type=Path, default=Path("runs/paper_claims"))
    parser.add_argument("--sets", nargs="+", default=list(STEPS), choices=STEPS)
    parser.add_argument("--starts", nargs="+", default=list(STARTS), choices=STARTS)
    options, flags = parser.parse_known_args()
    options.work_dir.mkdir(parents=True, exist_ok=True)
    start_tensorflow()
    rows = [row for row in ROWS if row.set in options.sets and row.start in options.starts]
    results = {row: measure(row, options, flags) for row in rows}
    print("| table | set | run | test F | the paper's | train F | steps | minutes |")
    print("|---" * 8 + "|")
    for row, found in results.items():
        figures = "{test:.1f} | {0} | {train:.1f} | {steps:,} | {minutes:.0f}".format(
            row.paper, **found
        )
        print(f"| {row.table} | {row.set} | {row.title} | {figures} |")
    plot(results, options.work_dir / "windows.png")


if __name__ == "__main__":
    main()
