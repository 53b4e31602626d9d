#!/usr/bin/env python3
"""A stream's F against the whole file's at each look-ahead; its speed on one core; its memory.

It needs Linux.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import countem_tf
from countem_tf import Notes, Stream
from countem_tf.audio import read_audio
from countem_tf.datasets.registry import load_tracks
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.system.runtime import start_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ

BLOCK_SAMPLES = 1024


def feed(stream: Stream, audio: np.ndarray) -> list[Notes]:
    return [
        stream.feed(audio[at : at + BLOCK_SAMPLES]) for at in range(0, len(audio), BLOCK_SAMPLES)
    ]


def print_accuracy(model, recordings: Path, lookaheads_s: list[float]) -> None:
    sets = {
        folder.parent.name: [
            (read_audio(track.audio_path), track.read_reference())
            for track in load_tracks("folder", folder, "test")
        ]
        for folder in sorted(recordings.glob("*/test"))
    }

    def print_row(title: str, transcribe) -> None:
        means = [
            np.mean([compare_notes(true, transcribe(x)).f for x, true in s]) for s in sets.values()
        ]
        print(f"| {title} | " + " | ".join(f"{f:.1f}" for f in means) + " |", flush=True)

    print(
        "| look-ahead, s | delay, s | " + " | ".join(sets) + " |\n" + "|---" * (2 + len(sets)) + "|"
    )
    print_row("the whole file |", lambda x: countem_tf.transcribe(x, SAMPLE_RATE_HZ, model=model))
    for seconds in lookaheads_s:

        def streamed(audio: np.ndarray, seconds: float = seconds) -> Notes:
            stream = Stream(SAMPLE_RATE_HZ, model, lookahead_seconds=seconds)
            return Notes.merged([*feed(stream, audio), stream.close()])

        delay_s = Stream(SAMPLE_RATE_HZ, model, lookahead_seconds=seconds).delay_s
        print_row(f"{seconds} | {delay_s:.2f}", streamed)


def print_cost(model, recordings: Path, lookahead_s: float, minutes: int) -> None:
    minute = read_audio(load_tracks("folder", recordings / "piano/test", "test")[0].audio_path)
    minute = np.resize(minute, 60 * SAMPLE_RATE_HZ)
    stream = Stream(SAMPLE_RATE_HZ, model, lookahead_seconds=lookahead_s)
    start, resident_mb = time.perf_counter(), []
    for _ in range(minutes):
        feed(stream, minute)
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        resident_mb.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
    speed = 60 * minutes / (time.perf_counter() - start)
    print(
        f"look-ahead {lookahead_s} s: {speed:.0f} times real time; {resident_mb[0]:.0f} MB after a "
        f"minute, {resident_mb[-1]:.0f} MB after {minutes}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder with SET/test/NAME.{wav,tsv}")
    parser.add_argument("--lookaheads", default="1.152,0.384,0.128")
    parser.add_argument("--only", choices=["accuracy", "cost"])
    options = parser.parse_args()
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    start_tensorflow()
    model, lookaheads_s = countem_tf.load_model(), list(map(float, options.lookaheads.split(",")))
    if options.only != "accuracy":
        print_cost(model, options.recordings, lookaheads_s[0], 60)
        print_cost(model, options.recordings, lookaheads_s[-1], 2)
    if options.only != "cost":
        print_accuracy(model, options.recordings, lookaheads_s)


if __name__ == "__main__":
    main()
