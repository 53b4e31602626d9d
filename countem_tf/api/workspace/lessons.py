"""Lessons: training runs on the folder. Each is numbered, and number 0 is the starting model."""

import os
import shutil
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from countem_tf.adapt.settings import TrainSettings
from countem_tf.api.workspace.editing import checked_seconds, corrections_of
from countem_tf.api.workspace.folder import Listing, Recording, Workspace, as_input_error
from countem_tf.api.workspace.hearing import read_hearing
from countem_tf.audio import check_audio
from countem_tf.errors import InputError
from countem_tf.models.storage import MODEL_FILE_NAME
from countem_tf.report.player import version
from countem_tf.scores.corrections import corrections_path
from countem_tf.scores.read import score_stem
from countem_tf.system.atomic import remove

_MODELS, _RECORD, _CHOICE = "models", "lesson.json", "choice.json"


def lessons(workspace: Workspace) -> dict[int, dict[str, Any]]:
    """The record of each that was finished, by its number, the newest first."""
    records = {n: workspace.read_json(_MODELS, str(n), _RECORD) for n in _numbers(workspace)}
    return {n: x for n, x in records.items() if x and _model_of(workspace, n).is_file()}


def model_file(workspace: Workspace, number: int) -> Path:
    if number and number not in lessons(workspace):
        raise InputError(f"there is no lesson {number}. Choose another model.")
    return _model_of(workspace, number)


def chosen_model(workspace: Workspace) -> tuple[int, Path]:
    """The number and the file of the one that transcribes."""
    number = workspace.read_json(_CHOICE).get("model")
    if type(number) is not int or not _model_of(workspace, number).is_file():
        number = 0
    return number, _model_of(workspace, number)


def choose_model(workspace: Workspace, number: int) -> None:
    model_file(workspace, number)
    workspace.write_json({"model": number}, _CHOICE)


def remove_unfinished(workspace: Workspace) -> bool:
    """Says whether there was any such lesson. None may be under way."""
    folders = [workspace.own(_MODELS, str(number)) for number in _numbers(workspace)]
    unfinished = [folder for folder in folders if not (folder / _RECORD).exists()]
    for folder in unfinished:
        remove(folder)
    return bool(unfinished)


def begin_lesson(workspace: Workspace) -> int:
    """Makes its folder, and returns its number."""
    number = max(_numbers(workspace), default=0) + 1
    with as_input_error(folder := workspace.own(_MODELS, str(number)), "written"):
        folder.mkdir(parents=True)
    return number


def progress_of(workspace: Workspace, number: int) -> dict[str, Any]:
    """The run's `progress.json`, which is empty until it has begun to listen."""
    return workspace.read_json(_MODELS, str(number), "progress.json")


def teach(workspace: Workspace, number: int, steps: int) -> None:
    """Trains the starting model on all that is checked, and on the scores.

    With neither, it learns from the recordings alone. It never goes on from an earlier lesson,
    which may have been trained on what this one holds out.
    """
    from countem_tf.api.training import train

    listing, run_dir = workspace.scan(), workspace.own(_MODELS, str(number))
    checked_s = {x: checked_seconds(workspace, x) for x in listing.recordings.values()}
    taught = [x for x, seconds in checked_s.items() if seconds or x.score]
    if not (used := taught or list(filter(_is_readable, checked_s))):
        raise InputError("there is nothing to learn from. Add a recording first.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        data_dir = Path(scratch, "recordings")
        _gather(workspace, listing, used, [x for x in used if checked_s[x]], data_dir)
        settings = TrainSettings(data_dir=data_dir, run_dir=run_dir, unscored=not taught)
        passes = min(settings.em_iterations, steps)
        settings = replace(settings, init=workspace.start_model, steps=steps, em_iterations=passes)
        try:
            result = train(replace(settings, cache_dir=Path(scratch, "cache")))
        except InputError as error:
            raise InputError(str(error).replace(str(data_dir), str(workspace.root))) from error
    example = workspace.root / result.example.relative_to(data_dir) if result.example else None
    validation = result.validation or {}
    held_out_s = validation.get("held_out_from_seconds", {})
    record = {
        "verdict": workspace.read_json(_MODELS, str(number), "metrics.json")["verdict"],
        "agreement": [validation.get("before"), validation.get("after")],
        # The first line is the verdict, in the words of the command line.
        "remarks": result.outcome.splitlines()[1:],
        "finishedAt": time.time(),
        "checkedSeconds": sum(checked_s.values()),
        "scores": sum(bool(x.score) for x in used),
        "example": workspace.recording(example or used[0].path).key,
        "heldOutFrom": held_out_s[min(held_out_s)] if held_out_s else None,
    }
    workspace.write_json(record, _MODELS, str(number), _RECORD)


def comparison(workspace: Workspace, recording: Recording, keys: list[str]) -> dict[str, Any]:
    """What a player needs, for the two hearings before and after a lesson."""
    before, after = (read_hearing(workspace, key) for key in keys)
    versions = [version("Before", before.notes), version("After", after.notes)]
    with suppress(InputError):
        if len(checked := corrections_of(workspace, recording).checked_notes):
            versions.append(version("Yours", checked))
    return {
        "duration": after.duration_s,
        "tunings": after.tunings,
        "versions": versions,
        "bars": [],
    }


def _numbers(workspace: Workspace) -> list[int]:
    names = [path.name for path in workspace.own(_MODELS).glob("[1-9]*")]
    return sorted((int(x) for x in names if x.isascii() and x.isdigit()), reverse=True)


def _model_of(workspace: Workspace, number: int) -> Path:
    return workspace.own(_MODELS, str(number), MODEL_FILE_NAME) if number else workspace.start_model


def _is_readable(recording: Recording) -> bool:
    with suppress(InputError):
        return bool(check_audio(recording.path))
    return False


def _gather(
    workspace: Workspace,
    listing: Listing,
    used: list[Recording],
    corrected: list[Recording],
    data_dir: Path,
) -> None:
    """A folder for `train`, which would follow links out, and stop at a recording with nothing.

    The corrections are copied, since the user may go on editing.
    """
    scores = list(filter(score_stem, listing.files)) if any(x.score for x in used) else []
    copied = [corrections_path(x.path) for x in corrected]
    for paths, place in ([x.path for x in used] + scores, _link), (copied, shutil.copyfile):
        for path in paths:
            with as_input_error(path, "copied"):
                target = data_dir / path.relative_to(workspace.root)
                target.parent.mkdir(parents=True, exist_ok=True)
                place(workspace.inside(path), target)


def _link(source: Path, target: Path) -> None:
    """Windows lets few users make symbolic links, and a memory stick has none of either kind."""
    for link in (os.symlink, os.link):
        with suppress(OSError):
            return link(source, target)
    shutil.copyfile(source, target)
    return None
