"""`NAME.counts.csv`: how often each pitch is played, in the whole recording or in windows."""

import itertools
import logging
import math
from collections import defaultdict
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import HIGHEST_PITCH, LOWEST_PITCH, NUM_KEYS, Notes, pitch_to_name
from countem_tf.scores import cells
from countem_tf.scores.limits import MAX_NOTES, MAX_SECONDS, check_length
from countem_tf.scores.pitch_names import HZ_ALIASES, rewrite_pitches
from countem_tf.scores.score import Counts
from countem_tf.scores.tables import Row, read_table

logger = logging.getLogger(__name__)

_PITCH_COLUMNS = ("pitch", "name", "note")
_ALIASES = {
    **cells.time_aliases("start", "window_start", "from", "begin"),
    **cells.time_aliases("end", "window_end", "to", "stop"),
    **dict.fromkeys(("midi", "midi_pitch", "pitch_midi", "midi_note"), "pitch"),
    **dict.fromkeys(("note_name", "pitch_name"), "name"),
    "counts": "count",
    **HZ_ALIASES,
}
_WINDOW_WORDS = {"start", "end", "window", "time"}
_TOTALS = ("total", "totals", "sum", "grand total")
# Edges are printed to a microsecond. Onsets are rounded alike, so they fall on the same side.
_TIME_DECIMALS = 6

_Window = tuple[float, float]


def read_counts(path: Path) -> Counts:
    """The counts of a table with the columns pitch (or name), count, and perhaps start and end.

    A row with no pitch and a count of 0 marks a silent window. A row of totals is skipped.
    """
    rows = read_table(path, [(*_PITCH_COLUMNS, "hz"), "count"], aliases=_ALIASES)
    rows = [row for row in rows if not _is_total(row)]
    rewrite_pitches(rows, _PITCH_COLUMNS)
    for column in rows[0] if rows else ():
        if column not in ("start", "end") and _WINDOW_WORDS & set(column.split("_")):
            raise InputError(
                f"{path}: the column {column!r} is not understood. Give windows in two columns, "
                "start and end, in seconds or m:ss."
            )
    cells.refuse_ambiguous_times(rows, ("start", "end"))
    has_windows = any(row.get("start") or row.get("end") for row in rows)
    windows: dict[_Window, list[Row]] = defaultdict(list)
    for row in rows:
        windows[_read_window(row) if has_windows else (0.0, math.inf)].append(row)
    check_length(path, windows=len(windows))
    edges = sorted(windows)
    for earlier, later in itertools.pairwise(edges):
        if later[0] < earlier[1]:
            raise windows[later][0].error(
                f"its window overlaps that of line {windows[earlier][0].line}. "
                "Give windows that are the same or apart."
            )
    counts = np.array([_sum_rows(windows[edge]) for edge in edges], np.int64).reshape(-1, 128)
    check_length(path, notes=int(counts.sum()))
    on_keys = counts[:, LOWEST_PITCH : HIGHEST_PITCH + 1]
    if outside := counts.sum() - on_keys.sum():
        logger.warning("%s: %d notes outside the 88 keys (A0 to C8) are left out.", path, outside)
    if not on_keys.any():
        raise InputError(f"{path}: counts no notes on the 88 keys. Add rows such as `C4,12`.")
    start_s, end_s = np.array(edges).T
    return Counts(start_s, end_s, on_keys)


def notes_to_counts(notes: Notes, window_seconds: float) -> Counts:
    """Counts in equal windows from 0 to past the last onset."""
    notes = notes.on_keyboard()
    onset_s = notes.onset_s.round(_TIME_DECIMALS)
    edges_s = np.arange(onset_s.max(initial=0) // window_seconds + 3) * window_seconds
    edges_s = edges_s.round(_TIME_DECIMALS)
    windows = np.searchsorted(edges_s, onset_s, side="right") - 1
    counts = np.zeros((windows.max(initial=0) + 1, NUM_KEYS), np.int64)
    np.add.at(counts, (windows, notes.pitch - LOWEST_PITCH), 1)
    return Counts(edges_s[: len(counts)], edges_s[1 : len(counts) + 1], counts)


def format_histogram(histogram: np.ndarray) -> str:
    """`[88]` as CSV: `pitch,name,count`, rising, without the zeros."""
    return "".join(f"{line}\n" for line in ["pitch,name,count", *_format_rows(histogram)])


def format_windows(counts: Counts) -> str:
    """As CSV with `start,end` too. A silent window keeps one row, to tell it from a gap."""
    lines = ["pitch,name,count,start,end"]
    for start_s, end_s, histogram in zip(counts.start_s, counts.end_s, counts.counts, strict=True):
        window = f"{start_s:.12g}," + (f"{end_s:.12g}" if end_s <= MAX_SECONDS else "")
        lines += [f"{row},{window}" for row in _format_rows(histogram) or [",,0"]]
    return "".join(f"{line}\n" for line in lines)


def _format_rows(histogram: np.ndarray) -> list[str]:
    pitches = (np.flatnonzero(histogram) + LOWEST_PITCH).tolist()
    return [f"{p},{pitch_to_name(p)},{histogram[p - LOWEST_PITCH]}" for p in pitches]


def _is_total(row: Row) -> bool:
    return next(filter(None, row.values()), "").casefold().rstrip(":") in _TOTALS


def _read_window(row: Row) -> _Window:
    if not row.get("start") or "end" not in row:
        raise row.error("has no window start and end. Give them in every row or in none.")
    start_s = cells.read_seconds(row, "start")
    end_s = cells.read_seconds(row, "end") if row["end"] else math.inf
    if end_s <= start_s:
        raise row.error("the window does not end after it starts. Mend its start or end.")
    return start_s, end_s


def _sum_rows(rows: list[Row]) -> np.ndarray:
    """`[128]`. C#4 and Db4 add up, but the same spelling twice is more likely a slip."""
    counts = np.zeros(128, np.int64)
    lines: dict[tuple[int, str], int] = {}
    for row in rows:
        count = cells.read_count(row, "count", MAX_NOTES)
        columns = [column for column in _PITCH_COLUMNS if row.get(column)]
        if not columns:
            if count:
                raise row.error("has a count and no pitch. Add the pitch or remove the row.")
            continue
        pitch = cells.read_pitch(row, columns[0], whole=True)
        names = [row[c] for c in columns if cells.name_to_pitch(row[c]) is not None]
        for name in names:
            if cells.name_to_pitch(name) != pitch:
                raise row.error(
                    f"pitch {pitch} is {pitch_to_name(pitch)}, not {name} (middle C is 60 and C4). "
                    "Mend one of the two, or leave it empty."
                )
        letter = (names[0] if names else pitch_to_name(pitch))[0].casefold()
        if (line := lines.setdefault((pitch, letter), row.line)) != row.line:
            raise row.error(
                f"{pitch_to_name(pitch)} is already counted on line {line}. "
                "Add the two up, or give each a window (columns start and end)."
            )
        counts[pitch] += count
    return counts
