"""A run's folder: held by one process, and tied to the settings and data that began it."""

import itertools
import json
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import filelock

from countem_tf import __version__
from countem_tf.errors import InputError
from countem_tf.models.storage import MODEL_FILE_NAME
from countem_tf.system.atomic import PARTIAL_PREFIX, remove, write_text
from countem_tf.system.file_tree import RUN_MARKER, listed
from countem_tf.training.settings import RunSettings

FORMAT_VERSION = 3
INITIAL_MODEL = "checkpoints/initial.keras"
#: Among the digests of a pre-training run.
RECIPE_DIGEST = "the rendered audio"

_Settings = TypeVar("_Settings", bound=RunSettings)
_logger = logging.getLogger(__name__)


class RunFolder(Generic[_Settings]):
    """The paths in a run folder. Only the process that holds it may write them."""

    def __init__(self, settings: _Settings, command: str) -> None:
        self.path, self.command = settings.run_dir, command
        self.checkpoints = self.path / "checkpoints"
        self.initial_model = self.path / INITIAL_MODEL
        self.model = self.path / MODEL_FILE_NAME
        self.metrics = self.path / "metrics.json"
        self.progress = self.path / "progress.json"
        self.report = self.path / "report.html"
        self.tensorboard = self.path / "tensorboard"
        is_begun = self.has_progress and (self.path / RUN_MARKER).exists()
        self._manifest = self._read_manifest() if is_begun else {}
        #: A run that has begun goes on with its own.
        self.settings = self._resumed(settings) if is_begun else settings

    @property
    def has_progress(self) -> bool:
        """Until it has, a folder may be begun again with other settings."""
        return self.model.exists() or any(self.checkpoints.glob("[0-9]*.npz"))

    @property
    def digests(self) -> dict[str, str]:
        """Of the inputs that the run was begun with, by their descriptions."""
        return self._manifest.get("data", {})

    def set_aside(self) -> None:
        """Moves the run to `NAME-old-1` or the next such, and leaves this path to a new one."""
        path = self.path.resolve()
        paths = (path.with_name(f"{path.name}-old-{number}") for number in itertools.count(1))
        old = next(other for other in paths if not os.path.lexists(other))
        with self.held():  # which refuses a run that is still going
            if not self.settings.cache_dir:
                remove(path / "cache")
        try:
            path.rename(old)
            path.mkdir()  # `self.path` may be a link to it
        except OSError as error:
            raise InputError(
                f"{self.path}: holds an earlier run, which cannot be moved ({error.strerror}). "
                "Close its files, or give another --run_dir."
            ) from error
        self._manifest = {}
        _logger.info("the earlier run has moved to %s", old)

    def is_new(self, recording: str) -> bool:
        """Whether the run has begun without a training recording of this name."""
        return "data" in self._manifest and f"recording {recording}" not in self._manifest["data"]

    @contextmanager
    def held(self) -> Iterator[None]:
        """Locks the folder, and refuses one that is not this run's."""
        lock = filelock.FileLock(self.path / ".lock", timeout=0)
        try:
            if not (self.path / RUN_MARKER).exists() and any(self.path.glob("[!.]*")):
                raise InputError(
                    f"--run_dir={self.path} holds files and is not a run folder. Give a new folder."
                )
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
            if self.has_progress and not self._manifest:  # it has begun since we looked
                raise filelock.Timeout(lock.lock_file)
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
        before = dict(self._manifest.get("data", data))
        if RECIPE_DIGEST in before and self._manifest.get("format_version", FORMAT_VERSION) < 3:
            before[RECIPE_DIGEST] = data[RECIPE_DIGEST]  # it covered that release's renderer too
        changes = {
            "changed": [name for name in data if name in before and data[name] != before[name]],
            "new": [name for name in data if name not in before],
            "gone": [name for name in before if name not in data],
        }
        if found := "; ".join(f"{how}: {listed(names)}" for how, names in changes.items() if names):
            raise InputError(
                f"{self.path}: was begun with other data ({found}). Give another --run_dir."
            )
        self._write_manifest(data=data)

    def _resumed(self, given: _Settings) -> _Settings:
        """A setting that is left at its default yields to the run's own. Any other must match."""
        begun_by, wanted = self._manifest["settings"]["command"], given.values(fixed_only=True)
        if begun_by != self.command:
            raise InputError(f"{self.path}: was begun by {begun_by}. Give another --run_dir.")
        own = {n: x for n, x in self._manifest["settings"].items() if wanted.get(n, x) != x}
        if clashes := [n for n in own if n in given.choices()]:
            differences = "; ".join(f"--{n}={own[n]}, not {wanted[n]}" for n in clashes)
            raise InputError(
                f"{self.path}: was begun with {differences}. Leave those flags out to resume it, "
                "or give another --run_dir."
            )
        if own:
            _logger.info("this run keeps %s", " ".join(f"--{n}={x}" for n, x in own.items()))
        return given.with_values(own)

    def _claim(self) -> None:
        if not self._manifest:
            self._write_manifest()
            write_text(self.path / "flags.txt", self.settings.flagfile())
        shared = self.settings.cache_dir
        for leftover in list(self.path.rglob(f"{PARTIAL_PREFIX}*")):
            # Other runs may be writing to a cache that they share.
            if not shared or not leftover.is_relative_to(shared):
                remove(leftover)

    def _write_manifest(self, **more: Any) -> None:
        settings = {"command": self.command, **self.settings.values(fixed_only=True)}
        manifest = {"format_version": FORMAT_VERSION, "version": __version__, "settings": settings}
        write_text(self.path / RUN_MARKER, json.dumps({**manifest, **more}, indent=1))

    def _read_manifest(self) -> dict[str, Any]:
        path = self.path / RUN_MARKER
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
