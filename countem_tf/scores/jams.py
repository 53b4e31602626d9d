"""Notes from JAMS, the JSON annotation format of GuitarSet."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.cells import hz_to_pitch
from countem_tf.scores.limits import MAX_TEXT_BYTES, read_bytes
from countem_tf.scores.text import bytes_to_text

_FIELDS = ("time", "duration", "value")


def read_jams(path: Path) -> Notes:
    """The notes of all `note_midi` annotations (one a string or part), or else of `note_hz`."""
    text = bytes_to_text(read_bytes(path, MAX_TEXT_BYTES))
    try:
        annotations = json.loads(text)["annotations"]
        namespaces = {annotation["namespace"] for annotation in annotations}
        namespace = "note_midi" if "note_midi" in namespaces else "note_hz"
        rows = [row for a in annotations if a["namespace"] == namespace for row in _rows(a["data"])]
        onset_s, duration_s, value = np.array(rows, np.float64).reshape(len(rows), 3).T
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: is not JSON ({error.msg}). Download or save it again."
        ) from error
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: is not JAMS, whose annotations have a namespace and data with a time, "
            "a duration and a value. Export it again."
        ) from error
    if namespace not in namespaces:
        raise InputError(f"{path}: has no note_midi or note_hz annotation. Give a file with notes.")
    with np.errstate(all="ignore"):
        pitch = value if namespace == "note_midi" else hz_to_pitch(value)
    is_sound = (onset_s >= 0) & (duration_s >= 0) & (pitch >= 0) & (pitch <= 127)
    if not is_sound.all():
        raise InputError(
            f"{path}: the note at {onset_s[~is_sound][0]:g} s has an impossible time, duration or "
            "pitch. Mend or remove it."
        )
    return Notes.of(onset_s, onset_s + duration_s, pitch)


def _rows(data: Any) -> list[tuple[Any, ...]]:
    """JAMS stores observations as a list of objects or as an object of lists."""
    if isinstance(data, dict):
        return list(zip(*(data[name] for name in _FIELDS), strict=True))
    return [tuple(observation[name] for name in _FIELDS) for observation in data]
