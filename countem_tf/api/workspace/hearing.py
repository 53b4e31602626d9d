"""What a model hears in a recording. It is kept, so that only `hear` needs TensorFlow."""

import functools
import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from countem_tf import __version__
from countem_tf.api.models import to_model
from countem_tf.api.transcription import predict
from countem_tf.api.workspace.folder import (
    ConflictError,
    Recording,
    Workspace,
    short_digest,
    stamp_of,
)
from countem_tf.audio.encode import file_to_mp3
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.notes import Notes
from countem_tf.report.advice import explain
from countem_tf.system.atomic import atomic_path, remove
from countem_tf.timing import frames_to_seconds

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

_CACHE = "cache"
_LEVELS = 255


@dataclass(frozen=True, eq=False)
class Hearing:
    notes: Notes
    #: `[frames, 88]`: onset probabilities, from 0 to 255.
    onset_levels: np.ndarray
    hop_samples: int
    threshold: float
    tunings: list[list[float]]
    #: The General MIDI program of each part that the model knows, by its name.
    programs: dict[str, int]

    @property
    def duration_s(self) -> float:
        return frames_to_seconds(len(self.onset_levels), self.hop_samples)

    def activations(self) -> Activations:
        return Activations(self.hop_samples, self.onset_levels / np.float32(_LEVELS))


def hearing_key(recording: Recording, model: Path) -> str:
    """Names what this model makes of this recording and its score, as they are now."""
    inputs = recording.key, stamp_of(recording.path, recording.score, model), __version__
    return short_digest(" ".join(inputs).encode())


def read_summary(workspace: Workspace, key: str) -> dict[str, Any]:
    """A hearing's `seconds`, and any `verdict` on the score. It is empty until there is one."""
    return workspace.read_json(_CACHE, f"{key}.json")


def hear(workspace: Workspace, recording: Recording, model: Path, key: str) -> None:
    """Transcribes a recording, checks its score, and keeps the results under the `key`."""
    loaded = to_model(model)
    from countem_tf.inference.decode import decode_notes
    from countem_tf.inference.parts import separate
    from countem_tf.inference.pedal import decode_pedal

    activations = predict(workspace.inside(recording.path), model=loaded)
    notes = decode_notes(loaded, activations)
    if loaded.parts:
        notes = separate(loaded, activations, notes)
    if activations.pedal is not None:
        notes = notes.changed(pedal_s=decode_pedal(activations, notes))
    hearing = Hearing(
        notes,
        np.rint(_LEVELS * activations.onset).astype(np.uint8),
        activations.hop_samples,
        float(loaded.onset_threshold),
        activations.as_heard.tunings,
        dict(zip(loaded.parts, loaded.programs, strict=True)),
    )
    keep_hearing(workspace, key, hearing, _verdict(workspace, recording, loaded, activations))


def keep_hearing(
    workspace: Workspace, key: str, hearing: Hearing, verdict: dict[str, Any] | None
) -> None:
    """The notes' times are rounded to milliseconds."""
    values = {name: x for name, x in vars(hearing).items() if name not in ("notes", "onset_levels")}
    with atomic_path(workspace.own(_CACHE, f"{key}.npz")) as partial:
        np.savez_compressed(
            partial,
            rows=hearing.notes.rows().round(3),
            part=hearing.notes.column("part").astype(str),
            pedal_s=hearing.notes.pedal_s,
            onset_levels=hearing.onset_levels,
            values=json.dumps(values),
        )
    workspace.write_json({"seconds": hearing.duration_s, "verdict": verdict}, _CACHE, f"{key}.json")


@functools.lru_cache(maxsize=4)
def read_hearing(workspace: Workspace, key: str) -> Hearing:
    """One that is damaged is forgotten, so that the recording is heard again."""
    try:
        with np.load(workspace.own(_CACHE, f"{key}.npz")) as kept:
            notes = Notes.from_rows(
                kept["rows"], part=kept["part"].tolist(), pedal_s=kept["pedal_s"]
            )
            return Hearing(notes, kept["onset_levels"], **json.loads(kept["values"].item()))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        remove(workspace.own(_CACHE, f"{key}.json"))
        raise ConflictError(
            "the transcription was lost. Reload the page to make it again."
        ) from error


def playable(workspace: Workspace, recording: Recording) -> Path:
    """A copy that every browser plays, in the times that the model hears."""
    path = workspace.own(_CACHE, f"{recording.key}-{stamp_of(recording.path)}.mp3")
    if not path.exists():
        content = file_to_mp3(workspace.inside(recording.path))
        with atomic_path(path) as partial:
            partial.write_bytes(content)
    return path


def _verdict(
    workspace: Workspace, recording: Recording, model: "Transcriber", activations: Activations
) -> dict[str, Any] | None:
    from countem_tf.labeling.labelers import check_and_label
    from countem_tf.labeling.pair import Pair
    from countem_tf.labeling.settings import LabelSettings

    if not recording.score:
        return None
    try:
        track = Track(recording.name, recording.path, workspace.inside(recording.score))
        pair = Pair.of(model, activations, track.read_score(), track, LabelSettings())
        verdict = check_and_label(pair).verdict
    except InputError as error:
        return {"name": "error", "finding": workspace.shown(error), "grade": "bad"}
    found = explain(verdict)
    grade = "bad" if verdict.score is None else "doubtful" if found.needs_action else "good"
    return {"name": found.name, "finding": found.finding, "grade": grade}
