"""usage: countem count SCORE [--by_part] [--parts=A,B] [--window_seconds=S]

Prints how often a score plays each pitch, as CSV: pitch,name,count. SCORE is MIDI, MusicXML,
MuseScore, Guitar Pro, JAMS, a note table or counts. Save the output as NAME.counts.csv beside
NAME.wav to train from it.
"""

import math
import sys

from absl import flags

from countem_tf.cli.common_flags import define_flag
from countem_tf.errors import InputError
from countem_tf.scores.counts import format_counts, score_to_counts
from countem_tf.scores.limits import MAX_WINDOWS
from countem_tf.scores.parts import PARTS_HELP, to_names
from countem_tf.scores.read import read_score, report_ornaments
from countem_tf.scores.score import Counts

_SHORTEST_WINDOW_S = 0.001


def define_flags(flag_values: flags.FlagValues) -> None:
    text = "Count in windows of this length, in the score's own time. 0: the whole score."
    define_flag(flag_values, "window_seconds", 0.0, text)
    define_flag(flag_values, "by_part", False, "Count each part by itself, in a column `part`.")
    define_flag(flag_values, "parts", [], PARTS_HELP, tuple[str, ...])


def run(flag_values: flags.FlagValues, arguments: list[str]) -> int:
    if len(arguments) != 1:
        raise InputError(f"count takes one score, not {len(arguments)}: countem count SCORE")
    window_s = flag_values.window_seconds
    if window_s != 0 and not _SHORTEST_WINDOW_S <= window_s < math.inf:
        raise InputError(
            f"--window_seconds={window_s:g} is out of range. "
            f"Give at least {_SHORTEST_WINDOW_S}, or 0 for the whole score."
        )
    score = read_score(arguments[0], parts=to_names(flag_values.parts), with_unfoldings=False)
    report_ornaments([score])
    by_part = flag_values.by_part
    if isinstance(score, Counts):
        if window_s:
            raise InputError(
                f"{arguments[0]}: holds counts, which cannot be cut anew. Leave out "
                "--window_seconds."
            )
        counts = score
    else:
        num_parts = len(score.by_part()) if by_part else 1
        if window_s and num_parts * score.notes.onset_s[-1] / window_s >= MAX_WINDOWS:
            raise InputError(
                f"--window_seconds={window_s:g} makes more than {MAX_WINDOWS:,} windows. Raise it."
            )
        counts = score_to_counts(score, window_s, by_part=by_part)
    sys.stdout.write(format_counts(counts, by_window=bool(window_s), by_part=by_part))
    sys.stdout.flush()
    return 0
