"""A run's folder: held by one process, and tied to the settings and data that began it."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock

from countem_tf import __version__
from countem_tf.errors import InputError
from countem_tf.models.storage import MODEL_FILE_NAME
from countem_tf.system.atomic import PARTIAL_PREFIX, remove, write_text
from countem_tf.system.file_tree import listed
from countem_tf.training.settings import RunSettings

FORMAT_VERSION = 2
_MANIFEST = "run.json"
# Defaults and shipped flags that have changed: release 0.1.0's value, and today's. That release's
# runs have no "version" in their manifest, and the same command finishes them as they began.
_CHANGED_SINCE_FIRST_RELEASE = (
    ("clip_norm", 3.0, 264.0),
    ("steps", 750, 480),
    ("steps", 600, 480),  # the demo's
    ("em_iterations", 5, 3),
    ("optimizer", "adam", "muon"),
)
# Settings that an earlier run may not have, with the values that make it go on as it began.
_ADDED_SINCE_FIRST_RELEASE = {
    "validation_share": 0.0,
    "own_threshold": False,
    "settle_below": 0.0,
    "replay_share": 0.0,
    "key_margin_semitones": 88,
    "replay_targets": "notes",
}
_logger = logging.getLogger(__name__)


class RunFolder:
    """The paths in a run folder. Only the process that holds it may write them."""

    def __init__(self, settings: RunSettings, command: str) -> None:
        self._settings, self._command = settings, command
        self.path = settings.run_dir
        self.checkpoints = self.path / "checkpoints"
        self.initial_model = self.checkpoints / "initial.keras"
        self.model = self.path / MODEL_FILE_NAME
        self.metrics = self.path / "metrics.json"
        self.report = self.path / "report.html"
        self.tensorboard = self.path / "tensorboard"
        #: Settings that the run keeps from the release that began it, once the folder is held.
        self.former_settings: dict[str, Any] = {}
        self._manifest: dict[str, Any] = {}

    @property
    def has_progress(self) -> bool:
        """Until it has, a folder may be begun again with other settings."""
        return self.model.exists() or any(self.checkpoints.glob("[0-9]*.npz"))

    @contextmanager
    def held(self) -> Iterator[None]:
        """Locks the folder, and refuses one that is not this run's."""
        lock = filelock.FileLock(self.path / ".lock", timeout=0)
        try:
            if not (self.path / _MANIFEST).exists() and any(self.path.glob("[!.]*")):
                raise InputError(
                    f"--run_dir={self.path} holds files and is not a run folder. Give a new folder."
                )
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout as error:
            raise InputError(
                f"{self.path}: another process is using this run folder. Wait for it, or give "
                "another --run_dir."
            ) from error
        except OSError as error:
            raise InputError(
                f"--run_dir={self.path} cannot be written ({error.strerror}). Give another folder."
            ) from error
        try:
            self._claim()
            yield
        finally:
            lock.release()

    def tie_to_data(self, data: dict[str, str]) -> None:
        """Records a digest for each input by its description, or refuses inputs that changed."""
        before = self._manifest.get("data")
        if before is None:
            self._manifest["data"] = data
            self._write_manifest()
            return
        changes = {
            "changed": [name for name in data if name in before and data[name] != before[name]],
            "new": [name for name in data if name not in before],
            "gone": [name for name in before if name not in data],
        }
        if found := "; ".join(f"{how}: {listed(names)}" for how, names in changes.items() if names):
            raise InputError(
                f"{self.path}: was begun with other data ({found}). Give another --run_dir."
            )

    def _claim(self) -> None:
        wanted = {"command": self._command, **self._settings.values(fixed_only=True)}
        if self.has_progress:
            self._manifest = self._read_manifest()
            before = self._manifest["settings"]
            if before["command"] != self._command:
                raise InputError(
                    f"{self.path}: was begun by {before['command']}. Give another --run_dir."
                )
            if is_from_first_release(self.path) and self._command == "train":
                for name, former, today in _CHANGED_SINCE_FIRST_RELEASE:
                    if (before.get(name), wanted[name]) == (former, today):
                        wanted[name] = self.former_settings[name] = former
                        _logger.info("keeping --%s=%s, which this run began with", name, former)
            if self._command == "train":
                added = _ADDED_SINCE_FIRST_RELEASE.items()
                self.former_settings |= {name: x for name, x in added if name not in before}
            differences = [
                f"--{name}={value}, not {wanted[name]}"
                for name, value in before.items()
                if wanted.get(name, value) != value
            ]
            if differences:
                raise InputError(
                    f"{self.path}: was begun with {'; '.join(differences)}. Repeat those flags to "
                    "resume it, or give another --run_dir."
                )
        else:
            self._manifest = {
                "format_version": FORMAT_VERSION,
                "version": __version__,
                "settings": wanted,
            }
            self._write_manifest()
            write_text(self.path / "flags.txt", self._settings.flagfile())
        for leftover in list(self.path.rglob(f"{PARTIAL_PREFIX}*")):
            # Other runs may be writing to a cache that they share.
            if not self._settings.cache_dir or not leftover.is_relative_to(
                self._settings.cache_dir
            ):
                remove(leftover)

    def _write_manifest(self) -> None:
        write_text(self.path / _MANIFEST, json.dumps(self._manifest, indent=1))

    def _read_manifest(self) -> dict[str, Any]:
        path = self.path / _MANIFEST
        try:
            manifest = json.loads(path.read_text(encoding="utf-8"))
            if manifest["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: was made by a newer countem-tf. Upgrade to open it."
                )
            manifest["settings"]["command"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{path}: is damaged. Restore it, or give another --run_dir."
            ) from error
        return manifest


def is_from_first_release(run_dir: Path) -> bool:
    """Whether release 0.1.0 began this run, and got as far as a checkpoint."""
    with suppress(OSError, ValueError, TypeError):
        manifest = json.loads((run_dir / _MANIFEST).read_text(encoding="utf-8"))
        return "version" not in manifest and any(run_dir.glob("checkpoints/[0-9]*.npz"))
    return False
