"""A recording's draft as an editor shows it, and the changes that come back."""

import functools
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.api.workspace.folder import (
    ConflictError,
    Recording,
    Workspace,
    as_input_error,
    revision_of,
    stamp_of,
)
from countem_tf.api.workspace.hearing import Hearing, read_hearing
from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.inference.confidence import note_confidence, passage_doubts, unchecked_passages
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.corrections import Corrections, read_corrections, write_corrections
from countem_tf.scores.drafts import changed_draft, draft_notes, is_as_heard
from countem_tf.scores.limits import MAX_TEXT_BYTES, read_bytes
from countem_tf.spans import other_spans
from countem_tf.timing import frames_to_seconds

# A note is marked as doubtful under this confidence, unless too many are: then the worst are.
_SURE_CONFIDENCE, _MOST_DOUBTFUL_SHARE = 0.4, 0.2
# Fainter onset probabilities are not shown, nor more than so many of a second's.
_FAINTEST_LEVEL, _MOST_CELLS_PER_S = 16, 100


class DamagedError(InputError):
    """A file of corrections or of beats cannot be read. It can be mended, or set aside."""


def corrections_of(workspace: Workspace, recording: Recording) -> Corrections:
    """Empty if there are none."""
    try:
        return read_corrections(workspace.corrections_of(recording), missing_ok=True)
    except InputError as error:
        raise DamagedError(str(error)) from error


def checked_seconds(workspace: Workspace, recording: Recording) -> float:
    """A file is read only once, until it changes."""
    return _checked_seconds(workspace, recording, stamp_of(workspace.corrections_of(recording)))


@functools.lru_cache(maxsize=10_000)
def _checked_seconds(workspace: Workspace, recording: Recording, _stamp: str) -> float:
    # Checking the notes would take most of the time in which a large folder opens.
    with suppress(InputError, ValueError, TypeError, RecursionError):
        content = json.loads(read_bytes(workspace.corrections_of(recording), MAX_TEXT_BYTES))
        return Corrections.from_json(content | {"notes": []}, recording.name).checked_s
    return corrections_of(workspace, recording).checked_s


def draft_revision(workspace: Workspace, recording: Recording, hearing_key: str) -> str:
    """Changes whenever the draft does."""
    return f"{hearing_key}-{revision_of(workspace.corrections_of(recording))}"


def current_notes(workspace: Workspace, recording: Recording, hearing_key: str) -> Notes:
    """The draft's notes, with the pedal, and the programs of the parts that the model knows."""
    hearing = read_hearing(workspace, hearing_key)
    notes = draft_notes(corrections_of(workspace, recording), hearing.notes)
    programs = [hearing.programs.get(part, -1) for part in notes.column("part")]
    return notes.changed(program=programs, pedal_s=hearing.notes.pedal_s)


def open_draft(workspace: Workspace, recording: Recording, hearing_key: str) -> dict[str, Any]:
    """For JSON. Of the `passages`, the most doubtful comes first."""
    # Taken first, so that a change in between is seen as a conflict.
    revision = draft_revision(workspace, recording, hearing_key)
    hearing = read_hearing(workspace, hearing_key)
    corrections = corrections_of(workspace, recording)
    notes, activations = draft_notes(corrections, hearing.notes), hearing.activations()
    confidence = note_confidence(activations, notes, hearing.threshold)
    confidence[~is_as_heard(notes, hearing.notes)] = 1
    least = np.quantile(np.r_[confidence, 1], _MOST_DOUBTFUL_SHARE, method="higher")
    return {
        "revision": revision,
        "duration": hearing.duration_s,
        "tunings": hearing.tunings,
        "parts": list(hearing.programs),
        "notes": Corrections(notes=notes).to_json()["notes"],
        "doubtful": np.flatnonzero(confidence < min(least, _SURE_CONFIDENCE)).tolist(),
        "passages": _passages(activations, corrections.checked, hearing.threshold),
        "onsets": _onset_cells(hearing),
    }


def change_draft(
    workspace: Workspace,
    recording: Recording,
    revision: str,
    removed: object,
    added: object,
    checked: object,
) -> str:
    """Saves a change to the draft of that `revision`, and returns the new one.

    The notes and the spans are lists, as in a file of corrections. `checked` has all the spans.
    """
    hearing_key = revision.partition("-")[0]
    if not re.fullmatch("[0-9a-f]{16}", hearing_key):
        raise InputError("the change names no draft. Open the recording again.")
    path = workspace.corrections_of(recording)
    gone, new = (
        Corrections.from_json({"version": 1, "checked": checked, "notes": notes}, "the change")
        for notes in (removed, added)
    )
    heard = read_hearing(workspace, hearing_key).notes
    _check_unchanged(path, revision)
    before = corrections_of(workspace, recording)
    after = changed_draft(before, heard, gone.notes, new.notes, new.checked)
    _check_unchanged(path, revision)
    if len(after.checked) or len(after.edited):
        write_corrections(path, after)
    else:
        with as_input_error(path, "removed"):
            path.unlink(missing_ok=True)
    return draft_revision(workspace, recording, hearing_key)


def _check_unchanged(path: Path, revision: str) -> None:
    if revision_of(path) != revision.partition("-")[2]:
        raise ConflictError(f"{path}: was changed in another tab, or by another program.")


def _passages(activations: Activations, checked_s: np.ndarray, threshold: float) -> list[Any]:
    """They cover the recording, and each is wholly checked or not at all."""
    halves = [unchecked_passages(activations, x) for x in (checked_s, other_spans(checked_s))]
    spans_s = np.concatenate(halves)
    order = np.argsort(-passage_doubts(activations, spans_s, threshold), kind="stable")
    return [
        {"start": start_s, "end": end_s, "isChecked": index >= len(halves[0])}
        for index, (start_s, end_s) in zip(
            order.tolist(), spans_s[order].round(6).tolist(), strict=True
        )
    ]


def _onset_cells(hearing: Hearing) -> dict[str, Any]:
    """The frame, the pitch and the level from 0 to 255 of each that is shown, in order of time."""
    levels, most = hearing.onset_levels, _MOST_CELLS_PER_S * hearing.duration_s
    frame, key = np.nonzero(levels >= _FAINTEST_LEVEL)
    level = levels[frame, key]
    shown = np.sort(np.argsort(~level, kind="stable")[: round(most)])
    return {
        "frameSeconds": frames_to_seconds(1, hearing.hop_samples),
        "frames": frame[shown].tolist(),
        "pitches": (key[shown] + LOWEST_PITCH).tolist(),
        "levels": level[shown].tolist(),
    }
