"""Which existing files an output may replace. These checks need no TensorFlow."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from countem_tf.audio import audio_among, check_audio
from countem_tf.errors import InputError
from countem_tf.system.file_tree import folded

RECORD_NAME = ".countem-written"

_SCORE_OUTPUTS = (".mid", ".csv", ".musicxml")
_SAVED_MODEL_ENTRIES = {"saved_model.pb", "fingerprint.pb", "variables", "assets"}
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


class OutputFolder:
    """A folder of transcriptions, which remembers what was written to it.

    A rerun replaces a file only if it was made from the same recording and is unchanged since.
    `overwrite` lifts that rule, but never for an input or for a score beside its recording.
    """

    def __init__(
        self,
        folder: Path,
        recordings: Mapping[str, Path],
        suffixes: Sequence[str],
        *,
        overwrite: bool,
        sound: str | None = None,
    ) -> None:
        check_writable(folder, "--output_dir")
        self._folder, self.suffixes = folder, suffixes
        self._names = {path: name for name, path in recordings.items()}
        self._inputs = {os.path.realpath(path) for path in recordings.values()}
        self._overwrite, self.sound = overwrite, sound
        self._audio_stems: dict[Path, set[str]] = {}
        try:
            self._written = set((folder / RECORD_NAME).read_text("ascii", "replace").split())
        except OSError:
            self._written = set()

    def refusals(self) -> dict[str, InputError]:
        """The error for each recording that cannot be read, or whose outputs cannot be written."""
        refused = {}
        for recording, name in self._names.items():
            try:
                check_audio(recording, self.sound)
                for suffix in self.suffixes:
                    self.claim(recording, suffix)
            except InputError as error:
                refused[name] = error
        return refused

    def claim(self, recording: Path, suffix: str) -> Path:
        """Where to write one of a recording's outputs; refuses if something would be lost."""
        path = self._folder / (self._names[recording] + suffix)
        if not os.path.lexists(path):
            return path
        remedy = "Choose another --output_dir."
        if os.path.realpath(path) in self._inputs:
            raise InputError(f"{path}: is one of the inputs, and is never replaced. {remedy}")
        if path.is_dir():
            raise InputError(f"{path}: is a folder. {remedy}")
        if suffix in _SCORE_OUTPUTS and self._lies_beside_audio(path):
            raise InputError(
                f"{path}: is the score of the recording beside it, and is never replaced. {remedy}"
            )
        if not self._overwrite and _fingerprint(recording, path) not in self._written:
            raise InputError(
                f"{path}: exists, and was edited or not made from {recording.name}. "
                "Pass --overwrite to replace it, or choose another --output_dir."
            )
        return path

    def record(self, recording: Path, path: Path) -> None:
        """Notes that `path` was just made from `recording`."""
        fingerprint = _fingerprint(recording, path)
        if fingerprint is None or fingerprint in self._written:
            return
        record = self._folder / RECORD_NAME
        try:
            # Appending lets several runs share a folder. At worst a line is damaged, and
            # replacing that file then needs --overwrite.
            with record.open("a", encoding="ascii") as stream:
                stream.write(fingerprint + "\n")
        except OSError as error:
            raise InputError(
                f"{record}: cannot be written ({error.strerror}). "
                "Check its permissions and the free space."
            ) from error

    def _lies_beside_audio(self, path: Path) -> bool:
        if path.parent not in self._audio_stems:
            self._audio_stems[path.parent] = {
                folded(a.stem) for a in audio_among(path.parent.iterdir(), names_unused=False)
            }
        return folded(path.stem) in self._audio_stems[path.parent]


def check_export_dir(folder: Path) -> None:
    """Refuses to export to a folder that holds anything but an earlier SavedModel."""
    check_writable(folder, "--output_dir")
    entries = {path.name for path in folder.glob("*")} - _DESKTOP_LITTER
    others = entries - _SAVED_MODEL_ENTRIES if "saved_model.pb" in entries else entries
    if others:
        raise InputError(
            f"{folder}: holds {min(others)}, which is no part of a SavedModel and would be lost. "
            f"Export to a new folder, such as {folder / 'saved_model'}."
        )


def check_writable(folder: Path, flag: str) -> None:
    """Refuses a folder that cannot be made or written to."""
    nearest = next(path for path in [folder, *folder.parents] if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest}: is not a folder. Choose another {flag}.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest}: no permission to write here. Choose another {flag}.")


def _fingerprint(recording: Path, path: Path) -> str | None:
    try:
        return hashlib.sha256(bytes(recording.resolve()) + b"\0" + path.read_bytes()).hexdigest()
    except OSError:
        return None
