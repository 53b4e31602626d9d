"""`NAME.corrections.json`: the notes of the passages of a recording that someone has checked.

    {"version": 1, "checked": [[start_s, end_s]], "notes": [{"onset": s, "offset": s, "pitch": 60}]}

A note may have a `velocity` and a `part`. A key `edited` may list spans as `checked` does. Other
keys are ignored.
"""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import DEFAULT_VELOCITY, Notes
from countem_tf.scores.limits import MAX_NOTES, MAX_SECONDS, MAX_TEXT_BYTES, MAX_WINDOWS, read_bytes
from countem_tf.scores.parts import name_key, tidy_name
from countem_tf.scores.text import bytes_to_text, escaped
from countem_tf.spans import is_within, merge_spans
from countem_tf.system.atomic import write_text

CORRECTIONS_SUFFIX = ".corrections.json"
_VERSION = 1


@dataclass(frozen=True, eq=False)
class Corrections:
    """In the recording's time. Spans are `[n, 2]`, in seconds, and are merged and sorted here."""

    #: The notes that begin in these spans are all the notes that begin there.
    checked: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    #: Those that begin elsewhere are drafts, and mean nothing to training.
    notes: Notes = field(default_factory=Notes.of)
    #: Where notes have been changed but not yet checked. It means nothing to training either.
    edited: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))

    def __post_init__(self) -> None:
        for name in ("checked", "edited"):
            object.__setattr__(self, name, merge_spans(getattr(self, name)))

    @property
    def checked_s(self) -> float:
        """The length of all checked spans."""
        return float(np.diff(self.checked).sum())

    @property
    def checked_notes(self) -> Notes:
        return self.notes.select(is_within(self.checked, self.notes.onset_s))

    def until(self, end_s: float) -> "Corrections":
        """Without what lies past the end of a recording."""
        notes = self.notes.select(self.notes.onset_s < end_s)
        notes = replace(notes, offset_s=np.minimum(notes.offset_s, end_s))
        return Corrections(np.minimum(self.checked, end_s), notes, np.minimum(self.edited, end_s))

    def over(self, other: "Corrections") -> "Corrections":
        """The checked passages of both. Where they overlap, these hold."""
        others = other.checked_notes
        notes = self.checked_notes, others.select(~is_within(self.checked, others.onset_s))
        return Corrections(np.r_[self.checked, other.checked], Notes.merged(notes))

    def of_parts(self, names: Sequence[str]) -> "Corrections":
        """With only these parts' notes, and those that have no part; with no names, all."""
        keys = {"", *map(name_key, names)}
        is_kept = [not names or name_key(part) in keys for part in self.notes.column("part")]
        return replace(self, notes=self.notes.select(np.array(is_kept, bool)))

    def to_json(self) -> dict[str, Any]:
        """The file's content. Times are rounded to a microsecond."""
        notes = self.notes
        times_s = notes.rows()[:, :2].round(6).tolist()
        columns = notes.pitch.tolist(), notes.velocity.tolist(), notes.column("part").tolist()
        rows = [
            {"onset": onset_s, "offset": offset_s, "pitch": pitch}
            | ({"velocity": velocity} if velocity != DEFAULT_VELOCITY else {})
            | ({"part": part} if part else {})
            for (onset_s, offset_s), pitch, velocity, part in zip(times_s, *columns, strict=True)
        ]
        edited = {"edited": self.edited.round(6).tolist()} if len(self.edited) else {}
        checked = self.checked.round(6).tolist()
        return {"version": _VERSION, "checked": checked, **edited, "notes": rows}

    @classmethod
    def from_json(cls, content: object, where: Path | str) -> "Corrections":
        """Checks every value. Messages begin with `where`."""
        try:
            return _from_json(content)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from error


def corrections_path(audio_path: Path) -> Path:
    """Where a recording's corrections lie, if it has any."""
    return audio_path.with_name(audio_path.stem + CORRECTIONS_SUFFIX)


def read_corrections(path: Path, *, missing_ok: bool = False) -> Corrections:
    """Spans may reach past the recording's end, which `Corrections.until` mends."""
    if missing_ok and not os.path.lexists(path):
        return Corrections()
    try:
        content = json.loads(bytes_to_text(read_bytes(path, MAX_TEXT_BYTES)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        line = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{path}: is not valid JSON{line}. Mend it, or restore a copy.") from error
    return Corrections.from_json(content, path)


def write_corrections(path: Path, corrections: Corrections) -> None:
    """Atomically, with a note to a line. What could not be read again is refused."""
    Corrections.from_json(content := corrections.to_json(), path)
    notes = ",\n".join(map(json.dumps, content.pop("notes")))
    write_text(path, f'{json.dumps(content)[:-1]}, "notes": [\n{notes}\n]}}\n')


def _from_json(content: object) -> Corrections:
    if not isinstance(content, dict) or not {"version", "checked", "notes"} <= content.keys():
        raise ValueError('holds no corrections. Give it the keys "version", "checked" and "notes".')
    if _number(content["version"], "the version", 1, math.inf, whole=True) > _VERSION:
        raise ValueError("was written by a newer countem-tf. Upgrade to open it.")
    checked, edited = (
        [_span(x, f"span {n} of {key}") for n, x in _entries(content, key, MAX_WINDOWS)]
        for key in ("checked", "edited")
    )
    rows = [_note(note, f"note {n}") for n, note in _entries(content, "notes", MAX_NOTES)]
    parts = [tidy_name(note.get("part") or "") for note in content["notes"]]
    notes = Notes.from_rows(rows, part=parts if any(parts) else None)
    return Corrections(np.array(checked), notes, np.array(edited))


def _entries(content: dict[str, Any], key: str, limit: int) -> "enumerate[Any]":
    if not isinstance(entries := content.get(key, []), list):
        raise ValueError(f'"{key}" is not a list. Put its entries in square brackets.')
    if len(entries) > limit:
        raise ValueError(f'"{key}" has more than {limit:,} entries. Split the recording.')
    return enumerate(entries, start=1)


def _span(span: object, name: str) -> tuple[float, float]:
    if not isinstance(span, list) or len(span) != 2:
        raise ValueError(f"{name} is not a pair. Give [start, end], in seconds.")
    start_s = _number(span[0], f"the start of {name}", 0, MAX_SECONDS)
    end_s = _number(span[1], f"the end of {name}", 0, MAX_SECONDS)
    if end_s < start_s:
        raise ValueError(f"{name} ends before it starts. Give a start and an end, in seconds.")
    return start_s, end_s


def _note(note: object, name: str) -> tuple[float, ...]:
    if not isinstance(note, dict) or not {"onset", "offset", "pitch"} <= note.keys():
        raise ValueError(f'{name} is incomplete. Give it an "onset", an "offset" and a "pitch".')
    part = note.get("part")
    if part is not None and not (isinstance(part, str) and escaped(part) == part):
        raise ValueError(f"the part of {name} is not a name. Give it as text, in quotes.")
    velocity = DEFAULT_VELOCITY if note.get("velocity") is None else note["velocity"]
    return (
        *_span([note["onset"], note["offset"]], name),
        _number(note["pitch"], f"the pitch of {name}", 0, 127, whole=True),
        _number(velocity, f"the velocity of {name}", 1, 127),
    )


def _number(value: Any, name: str, low: float, high: float, *, whole: bool = False) -> float:
    """No NaN passes the comparison."""
    if type(value) not in (int, float) or not low <= value <= high or (whole and value % 1):
        bounds = f"from {low:g}" + f" to {high:g}" * (high < math.inf)
        kind = "whole number" if whole else "number"
        raise ValueError(f"{name} is {json.dumps(value)[:20]}. Give a {kind} {bounds}.")
    return value
