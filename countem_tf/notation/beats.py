"""Files of beats: our `.beats`, and what people tap or export from other programs."""

import re
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.scores import cells
from countem_tf.scores.beats import Beats, Meter
from countem_tf.scores.limits import MAX_NOTES, MAX_TEXT_BYTES, check_length, read_bytes
from countem_tf.scores.tables import Row
from countem_tf.scores.text import bytes_to_text
from countem_tf.system.atomic import write_text

__all__ = ["Beats", "Meter", "read_beats", "write_beats"]

_FORM = "Give a row for each beat: its time in seconds, and if you like its place in the bar."
_MOST_IN_A_BAR = 16
_BAR_AND_BEAT = re.compile(r"\d+[.:](\d{1,2})")


def write_beats(path: Path | str, beats: Beats) -> None:
    """A row for each beat: its time, a tab, and its place in the bar."""
    rows = zip(beats.time_s.tolist(), beats.place.tolist(), strict=True)
    write_text(Path(path), "".join(f"{time_s:.4f}\t{place}\n" for time_s, place in rows))


def read_beats(path: Path | str) -> Beats:
    """Times alone, or with labels, as from Audacity, Sonic Visualiser, madmom or beat_this.

    A label gives a place if it is one, or is `BAR.BEAT`. Any other gives place 0.
    """
    path = Path(path)
    rows = _read_rows(path)
    if len(rows) > MAX_NOTES or not rows:
        raise InputError(f"{path}: has {'too many' if rows else 'no'} beats. {_FORM}")
    cells.refuse_ambiguous_times(rows, ["time"])
    time_s = np.array([cells.read_seconds(row, "time") for row in rows])
    check_length(path, seconds=time_s.max())
    time_s, first = np.unique(time_s, return_index=True)
    return Beats(time_s, _to_places([rows[index]["label"] for index in first]))


def _read_rows(path: Path) -> list[Row]:
    text = bytes_to_text(read_bytes(path, MAX_TEXT_BYTES))
    lines = enumerate(re.sub("[\u200b\ufeff\x1a]", "", text).splitlines(), 1)
    # Audacity puts a label's frequencies on a line of their own, after a backslash.
    kept = [(n, line.strip()) for n, line in lines if not re.match(r'"?[#\\]|[\s,;"]*$', line)]
    while kept and not re.match(r"""["'=\s+-]*[.,]?\d""", kept[0][1]):
        del kept[0]  # a title or a header
    body = "\n".join(line for _, line in kept)
    delimiter = next((mark for mark in "\t;|" if mark in body), None)
    if not delimiter:
        has_decimal_commas = all(re.match(r'("?)[\d:]+(,\d+)?\1( |$)', line) for _, line in kept)
        delimiter = " +" if has_decimal_commas else ",| +"
    cell = re.compile(rf"(?:^|{delimiter.replace('|', '[|]') if delimiter == '|' else delimiter})")
    rows = []
    for number, line in kept:
        parts = [part.strip("\"' ") for part in cell.split(line.replace(", ", ","))[1:]]
        # Audacity gives each label's start and its end.
        has_end = parts[1:] and (parts[1] == parts[0] or parts[2:])
        row = Row(time=parts[0], label="".join(parts[2 if has_end else 1 :][:1]))
        row.path, row.line = path, number
        rows.append(row)
    return rows


def _to_places(labels: list[str]) -> np.ndarray:
    """`[beats]`. Labels that only number the beats through are no places."""
    numbers = [cells.to_number(label) or 0 for label in labels]
    if any(number % 1 for number in numbers) or any(":" in label for label in labels):
        numbers = [int(m[1]) if (m := _BAR_AND_BEAT.fullmatch(x)) else 0 for x in labels]
    places = np.clip(numbers, 0, _MOST_IN_A_BAR + 1).astype(np.int64)
    return places * (places.max() <= _MOST_IN_A_BAR)
