"""Numbers, times and pitches as people type them and spreadsheets rewrite them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from countem_tf.scores.limits import MAX_HOURS, MAX_SECONDS
from countem_tf.scores.tables import Row

STEP_SEMITONES = {"c": 0, "d": 2, "e": 4, "f": 5, "g": 7, "a": 9, "b": 11}
_ACCIDENTALS = {"": 0, "#": 1, "##": 2, "x": 2, "b": -1, "bb": -2}
_SIGNS = {
    "♯": "#",
    "♭": "b",
    "♮": "",
    "𝄪": "x",
    "𝄫": "bb",
    "-sharp": "#",
    "-flat": "b",
    "sharp": "#",
    "flat": "b",
    " ": "",
}
_NAME = re.compile(r"([a-g])(#{0,2}|x|b{1,2})(-1|\d)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?!\1)(?:[.,]\d+)?")
_DECIMAL_OR_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_CLOCK = re.compile(r"(?:(\d{1,4}):(?=[0-5]?\d:))?(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
_SECONDS_UNIT = re.compile(r"(?<=\d) ?(s|sec|secs|seconds)$")
_SECONDS_SUFFIXES = ("", "_s", "_sec", "_secs", "_seconds")


def time_aliases(column: str, *names: str) -> dict[str, str]:
    """Header spellings for a column in seconds: `Start time (s)`, but never `Start (ms)`."""
    return {
        f"{name}{time}{unit}": column
        for name in (column, *names)
        for time in ("", "time", "_time")
        for unit in _SECONDS_SUFFIXES
    }


def _clean(cell: str) -> str:
    """In lower case, without the `=` or quotes that make a spreadsheet keep a cell as text."""
    cell = unicodedata.normalize("NFKC", cell).casefold().replace("\u2212", "-")
    return cell.removeprefix("=").strip("'\" ")


def _to_float(text: str) -> float | None:
    """A lone comma or point is a decimal mark."""
    if (grouped := _GROUPED.fullmatch(text)) and not _DECIMAL_OR_THOUSANDS.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def to_number(cell: str) -> float | None:
    """A cell's number, or `None` if it holds none."""
    return _to_float(_clean(cell))


def _refuse(row: Row, column: str, expected: str) -> Exception:
    found = repr(row[column][:40]) if row[column] else "empty"
    return row.error(f"the {column} is {found}. Write {expected}.")


def read_number(row: Row, column: str, highest: float) -> float:
    """A number from 0 to `highest`."""
    value = to_number(row[column])
    if value is None or not 0 <= value <= highest:
        raise _refuse(row, column, f"a number from 0 to {highest:,}")
    return value


def read_count(row: Row, column: str, highest: int) -> int:
    """A whole number. `1,068` can only be 1068, but `1,000` may be 1 or 1000."""
    text = _clean(row[column])
    if match := _DECIMAL_OR_THOUSANDS.fullmatch(text):
        if text.endswith("000"):
            raise _refuse(row, column, f"{text[:-4]} or {text.replace(match[1], '')}")
        text = text.replace(match[1], "")
    value = _to_float(text)
    if value is None or not value.is_integer() or not 0 <= value <= highest:
        raise _refuse(row, column, f"a whole number from 0 to {highest:,}")
    return int(value)


def name_to_pitch(cell: str) -> int | None:
    """`C4` is 60, and `Bb2`, `bb2` and `B♭2` are 46. None if it is no name."""
    text = _clean(cell)
    for sign, plain in _SIGNS.items():
        text = text.replace(sign, plain)
    if match := _NAME.fullmatch(text):
        return 12 * (int(match[3]) + 1) + STEP_SEMITONES[match[1]] + _ACCIDENTALS[match[2]]
    return None


def hz_to_pitch(hz: Any) -> Any:
    """The fractional MIDI pitch of a frequency, or of an array of them, at A4 = 440 Hz."""
    return 69 + 12 * np.log2(hz / 440)


def read_pitch(row: Row, column: str, *, whole: bool = False) -> int:
    """A MIDI pitch from a name or a number, which is rounded unless it must be `whole`."""
    value = to_number(row[column])
    if value is None:
        value = name_to_pitch(row[column])
    if value is None or not 0 <= value <= 127 or (whole and value % 1):
        raise _refuse(row, column, "a MIDI number up to 127 or a name such as C4, F#3 or Bb2")
    return round(value)


def read_seconds(row: Row, column: str) -> float:
    """A time from seconds, `m:ss` or `h:mm:ss`."""
    text = _SECONDS_UNIT.sub("", _clean(row[column]))
    value = _to_float(text)
    if clock := _CLOCK.fullmatch(text):
        value = int(clock[1] or 0) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", "."))
    if value is None or not 0 <= value <= MAX_SECONDS:
        raise _refuse(row, column, f"seconds or m:ss, from 0 to {MAX_HOURS} hours")
    return value


def refuse_ambiguous_times(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Refuses times that have two readings.

    A spreadsheet turns a typed `1:30` into `01:30:00`, so clock times that all end in `:00` are
    refused. So is `1.300` in a table whose other times have a decimal comma, and the reverse.
    """
    cells = [(row, column, row[column]) for row in rows for column in columns if column in row]
    clocks = [cell for cell in cells if ":" in cell[2]]
    if all(re.fullmatch(r"\d+:\d\d:00( ?[AP]M)?", text) for _, _, text in clocks):
        for row, column, text in clocks:
            if text.strip("0:"):
                raise row.error(
                    f"the {column} {text!r} may be m:ss that a spreadsheet took for hours and "
                    "minutes. Write the times in seconds."
                )
    unsure = [cell for cell in cells if _DECIMAL_OR_THOUSANDS.fullmatch(cell[2])]
    sure = (text for _, _, text in cells if not _DECIMAL_OR_THOUSANDS.fullmatch(text))
    marks = {match[1] for text in sure if (match := re.search(r"([.,])\d+$", text))}
    for row, column, text in unsure:
        if marks and text[-4] not in marks:
            raise row.error(
                f"the {column} {text!r} may have a decimal mark or a thousands separator. "
                "Use one decimal mark throughout, and no separator."
            )
