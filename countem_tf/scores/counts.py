"""`NAME.counts.csv`: how often each pitch is played, in the whole recording or in windows."""

import itertools
import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import HIGHEST_PITCH, LOWEST_PITCH, NUM_KEYS, pitch_to_name
from countem_tf.scores import cells
from countem_tf.scores.limits import MAX_NOTES, MAX_SECONDS, check_length
from countem_tf.scores.parts import find_parts
from countem_tf.scores.pitch_names import HZ_ALIASES, rewrite_pitches
from countem_tf.scores.score import Counts, Score
from countem_tf.scores.tables import Row, format_table, read_part_names, read_table

logger = logging.getLogger(__name__)

_PITCH_COLUMNS = ("pitch", "name", "note")
_ALIASES = {
    **cells.time_aliases("start", "window_start", "from", "begin"),
    **cells.time_aliases("end", "window_end", "to", "stop"),
    **dict.fromkeys(("midi", "midi_pitch", "pitch_midi", "midi_note"), "pitch"),
    **dict.fromkeys(("note_name", "pitch_name"), "name"),
    "counts": "count",
    "part_name": "part",
    **HZ_ALIASES,
}
_WINDOW_WORDS = {"start", "end", "window", "time"}
_TOTALS = ("total", "totals", "sum", "grand total")
# Edges are printed to a microsecond. Onsets are rounded alike, so they fall on the same side.
_TIME_DECIMALS = 6

_Window = tuple[float, float]


def read_counts(path: Path, parts: Sequence[str] = ()) -> Counts:
    """A table with the columns pitch (or name) and count, and perhaps start, end and part.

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
    names = read_part_names(rows)
    windows: dict[_Window, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    first: dict[_Window, Row] = {}
    for row, name in zip(rows, names, strict=True):
        window = _read_window(row) if has_windows else (0.0, math.inf)
        windows[window][name].append(row)
        first.setdefault(window, row)
    names = find_parts(path, names, parts) or list(dict.fromkeys(names))
    check_length(path, windows=len(windows) * len(names))
    edges = sorted(windows)
    for earlier, later in itertools.pairwise(edges):
        if later[0] < earlier[1]:
            raise first[later].error(
                f"its window overlaps that of line {first[earlier].line}. "
                "Give windows that are the same or apart."
            )
    counts = np.array([[_sum_rows(windows[edge][name]) for edge in edges] for name in names])
    counts = counts.reshape(len(names), len(edges), 128)
    check_length(path, notes=int(counts.sum()))
    on_keys = counts[..., LOWEST_PITCH : HIGHEST_PITCH + 1]
    if outside := counts.sum() - on_keys.sum():
        logger.warning("%s: %d notes outside the 88 keys (A0 to C8) are left out.", path, outside)
    if not on_keys.any():
        raise InputError(f"{path}: counts no notes on the 88 keys. Add rows such as `C4,12`.")
    start_s, end_s = np.array(edges).T
    total, is_played = Counts(start_s, end_s, on_keys.sum(axis=0)), on_keys.sum(axis=(1, 2)) > 0
    names = list(itertools.compress(names, is_played))
    return replace(total, parts=names, part_counts=on_keys[is_played]) if any(names) else total


def score_to_counts(score: Score, window_seconds: float = 0, *, by_part: bool = False) -> Counts:
    """Counts in equal windows from 0 to past the last onset, or in one for the whole score."""
    edges_s, last_s = np.array([0, math.inf]), score.notes.onset_s[-1].round(_TIME_DECIMALS)
    if window_seconds:
        edges_s = (np.arange(last_s // window_seconds + 3) * window_seconds).round(_TIME_DECIMALS)
        edges_s = edges_s[: np.searchsorted(edges_s, last_s, side="right") + 1]
    empty = Counts(edges_s[:-1], edges_s[1:], np.zeros((len(edges_s) - 1, NUM_KEYS), np.int64))
    parts = score.by_part() if by_part else {}
    total, *each = (
        empty.tally(replace(notes, onset_s=np.minimum(notes.onset_s.round(_TIME_DECIMALS), last_s)))
        for notes in (score.notes, *parts.values())
    )
    return Counts(empty.start_s, empty.end_s, total, list(parts), np.array(each) if each else None)


def format_histogram(histogram: np.ndarray) -> str:
    """`[88]` as CSV: `pitch,name,count`, rising, without the zeros."""
    return format_counts(Counts(np.zeros(1), np.full(1, math.inf), histogram[None]))


def format_counts(counts: Counts, *, by_window: bool = False, by_part: bool = False) -> str:
    """As CSV, with `start,end` and `part` if asked. A silent window keeps a row, unlike a gap."""
    names, values = [""], counts.counts[None]
    if by_part and counts.part_counts is not None:
        names, values = list(counts.parts), counts.part_counts
    values = values if by_window else values.sum(axis=1, keepdims=True)
    table: list[list[object]] = [["pitch", "name", "count", *["start", "end"] * by_window]]
    table[0] += ["part"] * by_part
    for start_s, end_s, own in zip(
        counts.start_s, counts.end_s, values.swapaxes(0, 1), strict=False
    ):
        window = [f"{start_s:.12g}", f"{end_s:.12g}" * bool(end_s <= MAX_SECONDS)] * by_window
        rows = [
            [key + LOWEST_PITCH, pitch_to_name(key + LOWEST_PITCH), own[part, key], names[part]]
            for part, key in np.argwhere(own).tolist()
        ]
        for *row, name in rows or [["", "", 0, ""]] * by_window:
            table.append([*row, *window, *[name] * by_part])
    return format_table(table)


def _is_total(row: Row) -> bool:
    """The word stands first, or in place of the pitch."""
    pitch_cells = (row.get(column) for column in (*_PITCH_COLUMNS, "hz"))
    cell = next(filter(None, [*pitch_cells, *row.values()] if "part" in row else row.values()), "")
    return cell.casefold().rstrip(":") in _TOTALS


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
                "Add the two up, or give each a window (columns start and end) or a part."
            )
        counts[pitch] += count
    return counts
