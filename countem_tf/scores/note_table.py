"""Tables with one note a row: onset, offset or duration, pitch, and perhaps velocity and part."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import DEFAULT_VELOCITY, Notes
from countem_tf.scores import cells
from countem_tf.scores.limits import check_length
from countem_tf.scores.pitch_names import HZ_ALIASES, rewrite_pitches
from countem_tf.scores.tables import MissingHeaderError, Row, read_part_names, read_table

_ALIASES = {
    **cells.time_aliases("onset", "start"),
    **cells.time_aliases("offset", "end"),
    **cells.time_aliases("duration"),
    **dict.fromkeys(
        ("midi", "midi_pitch", "midipitch", "pitch_midi", "midi_note", "note_number"), "pitch"
    ),
    "part_name": "part",
    **HZ_ALIASES,
}


def read_note_table(path: Path, keep: Callable[[Row], bool] | None = None) -> Notes:
    """Every row as a note, or those to `keep`."""
    rows = read_table(
        path, ["onset", ("offset", "duration"), ("note", "pitch", "hz")], aliases=_ALIASES
    )
    check_length(path, notes=len(rows))
    if rows and rows[0].keys() & {"count", "counts"}:
        raise MissingHeaderError(
            f"{path}: holds counts, not timed notes. Give MIDI or a note table."
        )
    if rows and "start_beat" in rows[0] and "note_value" in rows[0]:
        raise InputError(
            f"{path}: is a MusicNet label file, whose times are samples. Use --dataset=musicnet."
        )
    cells.refuse_ambiguous_times(rows, ("onset", "offset", "duration"))
    rewrite_pitches(rows, ["pitch" if rows and "pitch" in rows[0] else "note"])
    rows = list(filter(keep, rows))
    table = np.array([_read_note(row) for row in rows]).reshape(-1, 4)
    velocity = table[:, 3]
    if np.all(velocity <= 1) and np.any(velocity % 1):
        velocity *= 127
    np.clip(velocity, 1, 127, out=velocity)
    names = read_part_names(rows)
    return Notes.from_rows(table, part=names if any(names) else None)


def _read_note(row: Row) -> tuple[float, float, int, float]:
    onset_s = cells.read_seconds(row, "onset")
    if "offset" in row:
        offset_s = cells.read_seconds(row, "offset")
    else:
        offset_s = onset_s + cells.read_seconds(row, "duration")
    if offset_s < onset_s:
        raise row.error(
            "the note ends before it starts. Mend it, or name the column `duration` if it is one."
        )
    pitch = cells.read_pitch(row, "pitch" if "pitch" in row else "note")
    velocity = cells.read_number(row, "velocity", 128) if row.get("velocity") else DEFAULT_VELOCITY
    return onset_s, offset_s, pitch, velocity
