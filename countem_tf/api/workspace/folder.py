"""A folder of recordings, with a hidden corner for what is made from them."""

import hashlib
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from countem_tf.audio import audio_among
from countem_tf.datasets.folder import find_pairs
from countem_tf.errors import InputError
from countem_tf.models.storage import find_model
from countem_tf.scores.corrections import corrections_path
from countem_tf.system.atomic import write_text
from countem_tf.system.file_tree import listed, require_folder, visible_files

#: Hidden, so that no command takes what is in it for a recording or a score.
OWN_FOLDER = ".countem"


class ConflictError(InputError):
    """A file has changed since the caller read it."""


@dataclass(frozen=True)
class Recording:
    """Its `key` is safe in a file's name and in an address. Its `name` is for people."""

    key: str
    name: str
    path: Path
    score: Path | None


@dataclass(frozen=True)
class Listing:
    """All the `files`, the `recordings` among them by their keys, and what is wrong."""

    files: list[Path] = field(default_factory=list)
    recordings: dict[str, Recording] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Workspace:
    """Every path that is read or written comes from here, and lies inside `root`."""

    root: Path
    #: The model that is used until another is chosen, and that lessons begin with.
    start_model: Path

    @classmethod
    def open(cls, folder: Path, model: Path | str | None = None) -> "Workspace":
        """A missing folder is made, but not its parents. `model` is by default the bundled one."""
        start_model = find_model(model).absolute()
        with suppress(OSError):
            folder.mkdir()
        require_folder(folder)
        workspace = cls(folder.resolve(), start_model)
        try:
            workspace.own().mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror}), and corrections are saved beside "
                "the recordings. Give a copy of it."
            ) from error
        return workspace

    def inside(self, path: Path) -> Path:
        """The same path, unless a link leads it out of the folder."""
        if not Path(os.path.realpath(path)).is_relative_to(self.root):
            raise InputError(f"{path}: is a link that leads out of the folder. Put a copy there.")
        return path

    def own(self, *names: str) -> Path:
        """What lies here may be replaced or removed, so no link is followed at all."""
        if Path(os.path.realpath(path := self.root.joinpath(OWN_FOLDER, *names))) != path:
            raise InputError(f"{path}: is reached through a link. Remove the link.")
        return path

    def corrections_of(self, recording: Recording) -> Path:
        return self.inside(corrections_path(recording.path))

    def scan(self) -> Listing:
        links: list[Path] = []
        files = visible_files(self.root, links_out=links)
        notices = []
        if links:
            names = listed(path.relative_to(self.root) for path in links)
            notices.append(f"Links that lead out of the folder are not followed: {names}.")
        paths, scores = audio_among(files, names_unused=False), {}
        try:
            scores = find_pairs(self.root, files) if paths else {}
        except InputError as error:
            notices.append(f"No scores are used: {str(error).removeprefix(f'{self.root}: ')}")
        # Recordings of one name would share their corrections.
        paths = list({path.with_suffix(""): path for path in paths}.values())
        recordings = [self.recording(path, scores.get(path)) for path in paths]
        return Listing(files, {x.key: x for x in recordings}, list(map(self.shown, notices)))

    def recording(self, path: Path, score: Path | None = None) -> Recording:
        name = path.relative_to(self.root).with_suffix("").as_posix()
        return Recording(short_digest(os.fsencode(name)), self.shown(name), path, score)

    def shown(self, text: object) -> str:
        """A message or a name without the folder's path, and with `?` for what is no letter."""
        return str(text).replace(f"{self.root}{os.sep}", "").encode(errors="replace").decode()

    def read_json(self, *names: str) -> dict[str, Any]:
        """One of our own files. If it is missing or damaged, it is empty."""
        with suppress(OSError, ValueError):
            if isinstance(content := json.loads(self.own(*names).read_bytes()), dict):
                return content
        return {}

    def write_json(self, content: dict[str, Any], *names: str) -> None:
        write_text(self.own(*names), json.dumps(content))

    def set_aside(self, path: Path) -> Path:
        """Moves a file out of the way, and returns where it is kept."""
        kept = self.own("set-aside", f"{time.time_ns()}-{path.name[-60:]}")
        with as_input_error(path, "moved"):
            kept.parent.mkdir(exist_ok=True)
            return path.rename(kept)


def short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def stamp_of(*paths: Path | None) -> str:
    """Changes whenever one of the files is written, made or removed."""
    states = []
    for path in filter(None, paths):
        with suppress(OSError):
            status = path.stat()
            states.append((path.name, status.st_size, status.st_mtime_ns))
    return short_digest(ascii(states).encode())


def revision_of(path: Path) -> str:
    """Tells a small file by its content, since some disks keep times to two seconds."""
    with as_input_error(path, "read"):
        return short_digest(path.read_bytes()) if path.is_file() else "none"


@contextmanager
def as_input_error(path: Path, done: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path}: cannot be {done} ({error.strerror}). Check the permissions and free space."
        ) from error
