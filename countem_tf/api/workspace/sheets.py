"""A draft as MIDI and as sheet music, under beats that the user may have corrected."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from countem_tf.api.notation import notate
from countem_tf.api.workspace.editing import DamagedError, corrections_of, current_notes
from countem_tf.api.workspace.folder import (
    ConflictError,
    Recording,
    Workspace,
    as_input_error,
    revision_of,
    short_digest,
)
from countem_tf.errors import InputError
from countem_tf.notation.beats import BEATS_SUFFIX, Beats, read_beats, write_beats
from countem_tf.notation.choices import Choices
from countem_tf.notation.midi import write_beat_midi
from countem_tf.scores.corrections import CORRECTIONS_SUFFIX
from countem_tf.scores.limits import MAX_SECONDS
from countem_tf.scores.write import write_midi

if TYPE_CHECKING:
    from countem_tf.notation.sheet import Sheet

#: What can be downloaded, and how each file's name ends.
SUFFIXES = {"midi": ".mid", "bars": ".mid", "musicxml": ".musicxml"}


def beats_file(workspace: Workspace, recording: Recording) -> Path:
    return workspace.inside(recording.path.with_suffix(BEATS_SUFFIX))


def beats_revision(workspace: Workspace, recording: Recording) -> str:
    """Changes whenever the beats or the metre do."""
    state = revision_of(beats_file(workspace, recording)), _meter(workspace, recording)
    return short_digest(ascii(state).encode())


def open_beats(workspace: Workspace, recording: Recording, hearing_key: str) -> dict[str, Any]:
    """For JSON. Each beat is its time and its place in the bar. With no pulse there are none."""
    revision = beats_revision(workspace, recording)
    sheet = _sheet(workspace, recording, hearing_key)
    rows = zip(sheet.beats.time_s.round(4).tolist(), sheet.beats.place.tolist(), strict=True)
    return {
        "revision": revision,
        "beats": list(rows) if sheet.has_pulse else [],
        "areOwn": _own_beats(workspace, recording) is not None,
        "meter": _meter(workspace, recording),
        "summary": str(sheet),
    }


def change_beats(
    workspace: Workspace,
    recording: Recording,
    hearing_key: str,
    revision: str,
    *,
    beats: object = None,
    meter: str | None = None,
    taps_s: object = None,
    downbeat_s: float | None = None,
) -> None:
    """Saves the metre, and `beats` as `open_beats` gives them, changed by any taps or downbeat.

    With none of the last three, the file of beats goes, and they are found again.
    """
    from countem_tf.notation import tapping

    path, signature = beats_file(workspace, recording), Choices.of(meter).meter
    chosen = None if beats is None else _to_beats(beats)
    if taps_s is not None:
        notes = current_notes(workspace, recording, hearing_key)
        are_own = _own_beats(workspace, recording) is not None
        chosen = tapping.with_taps(chosen, _numbers(taps_s, 1), notes, signature, are_own=are_own)
    elif chosen and len(chosen.time_s) < 2:
        raise InputError("sheet music needs two beats at least. Tap some, or add one.")
    elif chosen and downbeat_s is not None:
        chosen = tapping.with_downbeat(chosen, _numbers([downbeat_s], 1)[0], signature)
    elif chosen and meter == _meter(workspace, recording):
        chosen = tapping.recounted(chosen, signature)
    if revision != beats_revision(workspace, recording):
        raise ConflictError(f"{path}: was changed in another tab, or by another program.")
    # Beats that came from elsewhere may have labels, or be someone's reference.
    if path.exists() and _settings(workspace, recording, "wrote") != revision_of(path):
        workspace.set_aside(path)
    if chosen:
        write_beats(path, chosen)
    else:
        with as_input_error(path, "removed"):
            path.unlink(missing_ok=True)
    settings = {"meter": meter, "wrote": revision_of(path)}
    workspace.write_json(settings, "sheets", f"{recording.key}.json")


def set_damaged_aside(workspace: Workspace, recording: Recording) -> list[Path]:
    """The recording's corrections and its beats, if they cannot be read. Says where they went."""
    kept = []
    for suffix, read in (CORRECTIONS_SUFFIX, corrections_of), (BEATS_SUFFIX, _own_beats):
        try:
            read(workspace, recording)
        except DamagedError:
            kept.append(workspace.set_aside(recording.path.with_name(recording.path.stem + suffix)))
    return kept


def engraving(workspace: Workspace, recording: Recording, hearing_key: str) -> dict[str, Any]:
    """For JSON: the `pages` as SVG, and what a cursor needs to follow them."""
    from countem_tf.notation.musicxml import to_musicxml
    from countem_tf.report.sheet import sheet_view

    sheet = _sheet(workspace, recording, hearing_key)
    return sheet_view(sheet, to_musicxml(sheet, _title(recording)))


def exported(workspace: Workspace, recording: Recording, hearing_key: str, kind: str) -> bytes:
    """A file of one of the kinds in `SUFFIXES`. `bars` is MIDI with a tempo map."""
    if kind == "musicxml":
        from countem_tf.notation.musicxml import to_musicxml

        return to_musicxml(_sheet(workspace, recording, hearing_key), _title(recording))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, recording.path.stem + SUFFIXES[kind])
        if kind == "midi":
            notes = current_notes(workspace, recording, hearing_key)
            write_midi(path, notes, separate=True)
        else:
            sheet = _sheet(workspace, recording, hearing_key)
            program = sheet.parts[0].program
            write_beat_midi(path, sheet.notes, sheet.beats, program=program, separate=True)
        return path.read_bytes()


def _sheet(workspace: Workspace, recording: Recording, hearing_key: str) -> "Sheet":
    notes, meter = current_notes(workspace, recording, hearing_key), _meter(workspace, recording)
    own = _own_beats(workspace, recording)
    return notate(notes, None, meter=meter, beats_file=own, name=recording.name)


def _own_beats(workspace: Workspace, recording: Recording) -> Path | None:
    """The file of beats, if it has enough of them."""
    try:
        path = beats_file(workspace, recording)
        is_usable = os.path.lexists(path) and len(read_beats(path, allow_empty=True).time_s) > 1
    except InputError as error:
        raise DamagedError(str(error)) from error
    return path if is_usable else None


def _settings(workspace: Workspace, recording: Recording, name: str) -> Any:
    return workspace.read_json("sheets", f"{recording.key}.json").get(name)


def _meter(workspace: Workspace, recording: Recording) -> str | None:
    return _settings(workspace, recording, "meter")


def _title(recording: Recording) -> str:
    return recording.name.rpartition("/")[2]


def _to_beats(rows: object) -> Beats:
    time_s, place = _numbers(rows, 2).reshape(-1, 2).T
    time_s, first = np.unique(time_s.round(4), return_index=True)
    return Beats(time_s, place[first].astype(np.int64))


def _numbers(values: Any, width: int) -> np.ndarray:
    """`[n * width]`, from a list of numbers, or of rows of that many."""
    try:
        numbers = np.array(values, np.float64).reshape(len(values) * width)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not ((numbers >= 0) & (numbers <= MAX_SECONDS)).all():
        raise InputError("the beats are not times in seconds. Open the recording again.")
    return numbers
