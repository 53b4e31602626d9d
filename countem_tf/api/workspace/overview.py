"""The folder at a glance."""

from typing import Any

from countem_tf.api.workspace.editing import checked_seconds
from countem_tf.api.workspace.folder import Recording, Workspace
from countem_tf.api.workspace.hearing import read_summary
from countem_tf.errors import InputError


def describe(workspace: Workspace, recording: Recording, hearing_key: str) -> dict[str, Any]:
    """For JSON. It reads no audio, so `seconds` and `verdict` wait until the recording is heard."""
    row: dict[str, Any] = {
        "key": recording.key,
        "name": recording.name,
        "score": recording.score and workspace.shown(recording.score.name),
        **read_summary(workspace, hearing_key),
    }
    try:
        return {**row, "checkedSeconds": checked_seconds(workspace, recording)}
    except InputError as error:
        return {**row, "checkedSeconds": 0, "fault": workspace.shown(error)}
