"""Files of beats: our `.beats`, and what people tap or export from other programs."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.scores import cells
from countem_tf.scores.beats import MOST_IN_A_BAR, Beats, Meter
from countem_tf.scores.limits import MAX_NOTES, MAX_TEXT_BYTES, read_bytes
from countem_tf.scores.tables import Row
from countem_tf.scores.text import bytes_to_text
from countem_tf.system.atomic import write_text

BEATS_SUFFIX = ".beats"
__all__ = ["BEATS_SUFFIX", "Beats", "Meter", "read_beats", "write_beats"]

_FORM = "Give a row for each beat: its time in seconds, and if you like its place in the bar."
_LONGEST_LONE_BAR = 7
_LONGEST_BEAT_S = 30
_LONGEST_LINE = 100_000
_INVISIBLE = re.compile("[\0\u200b\u200e\u200f\u2060\ufeff\x1a]")
# A comment, a blank or a rule; or the frequencies of Audacity's label, after a backslash.
_NO_ROW = re.compile(r'"?#(?![A-Z/0]+[!?]?[\t,;])|\\|```|[-=|\s,;"]*$')
# It starts with a time, or it ends in a place, after a time that may be garbled.
_TIMED = re.compile(r"""[]["'=\s+-]*[.,]?\d[\d.,:eE+-]*(s|sec)?([]"'\s,;|]|$)|.+[\t,;][1-9]$""")
_SPACED = re.compile(r"(?:[\d:]+,\d+|[^, ]+)(?: [^,]*)?")
_BAR_AND_BEAT = re.compile(r"\d+[.:](\d{1,2})")


def write_beats(path: Path | str, beats: Beats) -> None:
    """A row for each beat: its time, a tab, and its place in the bar."""
    rows = zip(beats.time_s.tolist(), beats.place.tolist(), strict=True)
    write_text(Path(path), "".join(f"{time_s:.4f}\t{place}\n" for time_s, place in rows))


def read_beats(path: Path | str, *, allow_empty: bool = False) -> Beats:
    """Times alone, or with labels, as from Audacity, Sonic Visualiser, madmom or beat_this.

    A label gives a place if it is one, or is `BAR.BEAT`. Any other gives place 0.
    """
    path = Path(path)
    is_empty = path.is_file() and not path.stat().st_size
    rows = [] if is_empty else _read_rows(path)
    if allow_empty and not rows:
        return Beats(np.zeros(0), np.zeros(0, np.int64))
    if len(rows) > MAX_NOTES or not rows:
        raise InputError(f"{path}: has {'too many' if rows else 'no'} beats. {_FORM}")
    cells.refuse_ambiguous_times(rows, ["time"])
    time_s = np.array([cells.read_seconds(row, "time") for row in rows])
    time_s, first = np.unique(time_s, return_index=True)
    if len(time_s) > 1 and (gap_s := np.median(np.diff(time_s))) > _LONGEST_BEAT_S:
        raise InputError(f"{path}: its beats are {gap_s:g} s apart. Give the times in seconds.")
    return Beats(time_s, _to_places([rows[index]["label"] for index in first]))


def _read_rows(path: Path) -> list[Row]:
    """Each with a `time` and a `label`."""
    text = _INVISIBLE.sub("", bytes_to_text(read_bytes(path, MAX_TEXT_BYTES)))
    text = unicodedata.normalize("NFKC", text)
    lines = {n: x.strip(" ") for n, x in enumerate(text.splitlines(), 1) if not _NO_ROW.match(x)}
    if not (timed := [n for n, line in lines.items() if _TIMED.match(line)]):
        if lines:
            raise InputError(f"{path}: has no times. {_FORM}")
        return []
    # Above the first time are titles and a header, which may come again where files were joined.
    above = {line for n, line in lines.items() if n < timed[0]}
    lines = {n: line for n, line in lines.items() if line not in above}
    table = dict(zip(lines, _split(list(lines.values())), strict=True))
    columns = list(itertools.zip_longest(*table.values(), fillvalue=""))
    numbers = list(table)
    if len(table) == 1 and len(only := table[timed[0]]) > 2 and _rises(only):
        columns, numbers = [tuple(only)], timed * len(only)
    time, second, third, *_ = [*columns, *[("",) * len(numbers)] * 2]
    label = second
    if _rises(second) and all(map(str.isdigit, time)) and not all(map(str.isdigit, second)):
        time, label = second, third if any(third) else time  # the beats' numbers come first
    elif second == time or (_rises(second) and len(columns) > 2):
        label = third  # Audacity gives each label's start and its end
    rows = [Row(time=at, label=name) for at, name in zip(time, label, strict=True)]
    for row, number in zip(rows, numbers, strict=True):
        row.path, row.line = path, number
    return rows


def _split(lines: list[str]) -> list[list[str]]:
    """Commas part the cells, unless each could be a decimal mark."""
    delimiter = next((mark for mark in "\t;|" if any(mark in line for line in lines)), ",")
    if delimiter == "," and all(_SPACED.fullmatch(line) for line in lines):
        delimiter = " "
    rows = (
        next(csv.reader([x[:_LONGEST_LINE]], delimiter=delimiter, skipinitialspace=True))
        for x in lines
    )
    return [[cell.strip("\"'[] ") for cell in row] for row in rows]


def _rises(column: Sequence[str]) -> bool:
    numbers = np.array([cells.to_number(cell) for cell in column], float)
    return len(column) > 1 and bool((np.diff(numbers) > 0).all())


def _to_places(labels: list[str]) -> np.ndarray:
    """`[beats]`, or zeros unless the labels count beats within bars."""
    numbers = [cells.to_number(label) or 0 for label in labels]
    if any(number % 1 for number in numbers) or any(":" in label for label in labels):
        numbers = [int(m[1]) if (m := _BAR_AND_BEAT.fullmatch(x)) else 0 for x in labels]
    place = np.clip(numbers, 0, MOST_IN_A_BAR + 1).astype(np.int64)
    before, after = place[:-1], place[1:]
    is_known, goes_on = (before > 0) & (after > 0), after == before + 1
    are_bars = 2 * np.sum(is_known & goes_on) >= np.sum(is_known & (after > 1))
    are_numbered_through = goes_on.all() and place.max() > _LONGEST_LONE_BAR
    are_all_alike = len(place) > 2 and (place == place[0]).all()
    is_sound = are_bars and place.max() <= MOST_IN_A_BAR
    return place * (is_sound and not are_numbered_through and not are_all_alike)
