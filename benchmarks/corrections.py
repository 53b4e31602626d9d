#!/usr/bin/env python3
"""`train` on simulated corrections alone: F on other recordings, by the seconds that are checked.

The corrections are a set's true notes, with their times off as a hand would place them. Passages
are checked in `order`, recording by recording, or by `doubt`, the whole folder's most doubtful
first. The other flags are those of adaptation.py, and a finished run is not made again.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from adaptation import cell, new_parser, run
from cases import Case, reference_of

import countem_tf
from countem_tf.datasets.track import Track
from countem_tf.inference.confidence import passage_doubts, unchecked_passages
from countem_tf.scores.corrections import Corrections, corrections_path, write_corrections

HAND_SPREAD_S = 0.015


def correct(seconds: int, way: str, tracks: list[Track], seed: int, folder: Path) -> None:
    """With a seed other than 0, the recordings come in another order."""
    model, rng, passages = countem_tf.load_model(), np.random.default_rng(seed), []
    for track in rng.permutation(tracks) if seed else tracks:
        heard = countem_tf.predict(track.audio_path, model=model)
        spans_s = unchecked_passages(heard, np.zeros((0, 2)))
        doubts = passage_doubts(heard, spans_s, model.onset_threshold)
        passages += [(track, *passage) for passage in zip(spans_s, doubts, strict=True)]
    if way == "doubt":
        passages.sort(key=lambda passage: -passage[2])
    checked, left_s = {}, seconds
    for track, (start_s, end_s), _ in passages:
        if left_s > 0:
            checked.setdefault(track, []).append([start_s, min(end_s, start_s + left_s)])
            left_s -= end_s - start_s
    for track, spans_s in checked.items():
        true = reference_of(track).read_reference()
        onset_s, offset_s = rng.normal([true.onset_s, true.offset_s], HAND_SPREAD_S).clip(0)
        placed = countem_tf.Notes.of(onset_s, np.maximum(offset_s, onset_s), true.pitch)
        notes = Corrections(spans_s, placed).checked_notes
        path = corrections_path(folder / track.audio_path.name)
        write_corrections(path, Corrections(spans_s, notes))


def main() -> None:
    parser = new_parser(__doc__)
    parser.add_argument("--seconds", nargs="+", type=int, default=[30, 60, 150, 300])
    parser.add_argument("--ways", nargs="+", default=["doubt"], choices=["doubt", "order"])
    parser.set_defaults(sets=["voice", "violin"], seeds=1, work_dir=Path("runs/corrections"))
    options, flags = parser.parse_known_args()
    lines = [f"| F (with offsets) | 0 s | {' s | '.join(map(str, options.seconds))} s |"]
    lines.append("|---" * (len(options.seconds) + 2) + "|")
    for name in options.sets:
        for way in options.ways:
            ends = []
            for seconds in options.seconds:
                row, case = f"{way}_{seconds}", Case(write=partial(correct, seconds, way))
                runs = [run(options, row, case, name, seed, flags) for seed in range(options.seeds)]
                ends.append(cell([found["end"] for found in runs]))
            lines.append(f"| {name}, by {way} | {cell([runs[0]['start']])} | {' | '.join(ends)} |")
    print("\n".join(lines))


if __name__ == "__main__":
    main()
