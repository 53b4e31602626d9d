#!/usr/bin/env python3
"""`train` with its defaults on music of several players: each part's F on other recordings.

The quartet is the mixes of `ensemble`. The songs are `voice` over `piano` at equal levels, with a
score made of their true notes at a wandering tempo. Finished runs in --work_dir are not made again.
Choose settings with --hold_out, which never reads a test set. Other flags are passed on to `train`.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import soundfile

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from cases import mixes, reference_of  # noqa: E402

import countem_tf  # noqa: E402
from countem_tf import Notes  # noqa: E402
from countem_tf.audio.level import level_rms  # noqa: E402
from countem_tf.audio.read import read_audio  # noqa: E402
from countem_tf.datasets.registry import load_tracks  # noqa: E402
from countem_tf.datasets.track import Track  # noqa: E402
from countem_tf.scores.counts import format_counts, score_to_counts  # noqa: E402
from countem_tf.scores.read import read_notes  # noqa: E402
from countem_tf.scores.write import write_note_table  # noqa: E402
from countem_tf.system.runtime import start_tensorflow  # noqa: E402
from countem_tf.timing import SAMPLE_RATE_HZ  # noqa: E402

#: Each row's music, and its flags.
ROWS = {
    "scores": ("quartet", []),
    "counts": ("quartet_counts", []),
    "following": ("quartet", ["--parts=clarinet"]),
    "songs": ("songs", []),
}


def splits(source: Path, hold_out: bool, choose=lambda tracks, _: tracks) -> dict[str, list[Track]]:
    tracks = choose(load_tracks("folder", source / "train", "all"), 0)
    if not hold_out:
        return {"train": tracks, "test": load_tracks("folder", source / "test", "all")}
    cut = 2 * len(tracks) // 3
    return {"train": tracks[:cut], "test": [reference_of(track) for track in tracks[cut:]]}


def lay_out_quartet(source: Path, folder: Path, hold_out: bool, as_counts: bool) -> None:
    for split, tracks in splits(source, hold_out, mixes).items():
        (folder / split).mkdir(parents=True)
        for track in tracks:
            path = folder / split / track.audio_path.name
            path.symlink_to(track.audio_path.resolve())
            if split == "test":
                true = source / f"annotations/{track.name}.parts.tsv"
                path.with_suffix(".tsv").symlink_to(true.resolve())
            elif as_counts:
                counts = score_to_counts(track.read_score(), by_part=True)
                path.with_suffix(".counts.csv").write_text(format_counts(counts, by_part=True))
            else:
                path.with_suffix(".mid").symlink_to(track.score_path.resolve())


def lay_out_songs(recordings: Path, folder: Path, hold_out: bool) -> None:
    singers, pianos = (splits(recordings / name, hold_out) for name in ("voice", "piano"))
    rng = np.random.default_rng(0)
    for split, tracks in singers.items():
        (folder / split).mkdir(parents=True)
        for index, singer in enumerate(tracks):
            piano = pianos[split][index % len(pianos[split])]
            voice, backing = (read_audio(track.audio_path) for track in (singer, piano))
            start = rng.integers(max(len(backing) - len(voice), 1))
            backing = np.pad(backing, (0, len(voice)))[start : start + len(voice)]
            mix = voice / level_rms(voice) + backing / level_rms(backing)
            path = folder / split / f"{singer.name}.flac"
            soundfile.write(path, 0.9 * mix / np.abs(mix).max(), SAMPLE_RATE_HZ)

            sung, played = (
                (reference_of(x) if split == "train" else x).read_reference()
                for x in (singer, piano)
            )
            played = Notes.from_rows(
                played.rows() - np.array([1, 1, 0, 0]) * start / SAMPLE_RATE_HZ
            )
            seconds = len(voice) / SAMPLE_RATE_HZ
            played = played.select((played.onset_s >= 0) & (played.onset_s < seconds))
            notes = Notes.merged([sung.changed(part="voice"), played.changed(part="piano")])
            if split == "test":
                write_note_table(path.with_suffix(".tsv"), notes, separate=True)
                continue
            knots_s = np.arange(0, seconds + 60, 4)
            warped_s = np.r_[0, np.cumsum(4 * rng.lognormal(0, 0.15, len(knots_s) - 1))]
            onset_s, offset_s = np.interp(notes.rows()[:, :2].T, knots_s, warped_s)
            score = notes.changed(onset_s=onset_s, offset_s=offset_s)
            write_note_table(path.with_suffix(".csv"), score, separate=True)


def figures(row: str, test_dir: Path, model: Path | None) -> str:
    if row == "following":
        files = sorted(test_dir.glob("*.flac"))
        true = [read_notes(file.with_suffix(".tsv")) for file in files]
        true = [notes.select(notes.part == "clarinet") for notes in true]
        heard = countem_tf.transcribe(files, model=model)
        mean = countem_tf.evaluate(estimates=heard, references=true).mean
        return f"clarinet {mean.f:.1f} ({mean.offset_f:.1f})"
    report = countem_tf.evaluate(test_dir, model=model)
    cells = {"any part": report.mean.f, **{name: x.f for name, x in report.parts.items()}}
    cells |= {"their mean": np.mean([x.f for x in report.parts.values()])} if report.parts else {}
    return ", ".join(f"{name} {f:.1f}" for name, f in cells.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("recordings", type=Path, help="a folder with ensemble/, voice/ and piano/")
    parser.add_argument("--rows", nargs="+", default=list(ROWS), choices=ROWS)
    parser.add_argument("--hold_out", action="store_true", help="measure on a third of train/")
    parser.add_argument("--work_dir", type=Path, default=Path("runs/parts"))
    options, flags = parser.parse_known_args()
    start_tensorflow()
    print("| row | start | end | seconds |\n|---|---|---|---|")
    for row in options.rows:
        music, own_flags = ROWS[row]
        if not (data := options.work_dir / music).exists():
            if music == "songs":
                lay_out_songs(options.recordings, data, options.hold_out)
            else:
                lay_out_quartet(
                    options.recordings / "ensemble", data, options.hold_out, row == "counts"
                )
        run_dir, start_s = options.work_dir / f"{row}-run", time.perf_counter()
        command = [sys.executable, ROOT / "bin/train.py", data / "train", f"--run_dir={run_dir}"]
        subprocess.run([*command, *own_flags, *flags], stdout=sys.stderr, check=True)
        seconds = time.perf_counter() - start_s
        ends = (figures(row, data / "test", model) for model in (None, run_dir))
        print(f"| {row} | {' | '.join(ends)} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
