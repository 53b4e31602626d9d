"""Compares the counts of printed scores with those of the same scores as MIDI.

The folder holds NAME.mxl beside NAME.score.mid, as they can be taken from the ASAP dataset.
"""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.errors import InputError
from countem_tf.scores.read import read_score


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    logging.disable(logging.WARNING)
    print("| score | MIDI notes | uncounted % | counted too often % |\n|---|---|---|---|")
    shares, refused = [], 0
    for path in sorted(parser.parse_args().folder.glob("*.mxl")):
        try:
            ours, theirs = (
                read_score(file, with_unfoldings=False).histogram()
                for file in (path, path.with_suffix(".score.mid"))
            )
        except InputError as error:
            refused += 1
            print(error, file=sys.stderr)
            continue
        shares.append(100 * np.maximum([theirs - ours, ours - theirs], 0).sum(1) / theirs.sum())
        print(f"| {path.stem} | {theirs.sum()} | {shares[-1][0]:.1f} | {shares[-1][1]:.1f} |")
    uncounted, extra = np.mean(shares, axis=0)
    print(f"| mean of {len(shares)}; {refused} refused | | {uncounted:.2f} | {extra:.2f} |")


if __name__ == "__main__":
    main()
