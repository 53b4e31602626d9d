"""What the loaders of published datasets share: finding files, and saying which are missing."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from countem_tf.audio import AUDIO_SUFFIXES
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.scores.tables import Row
from countem_tf.system.file_tree import composed, listed, visible_files

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Corpus:
    """A published dataset. For messages, `source` is where to get it and `layout` its files."""

    title: str
    source: str
    layout: str

    def files(self, root: Path) -> list[Path]:
        """The files at any depth, so that it does not matter where an archive was unpacked."""
        if not os.path.isdir(root):  # noqa: PTH112 (unlike Path's, it never raises)
            raise self.absent(root, "no such folder")
        return visible_files(root)

    def absent(self, root: Path, cause: str) -> InputError:
        """The error for a folder that does not hold this dataset."""
        return InputError(
            f"{root}: {self.title} is not there ({cause}). Get it from {self.source}, and lay it "
            f"out so that the folder holds {self.layout}; or name another folder. To try the "
            "method without any data, run countem demo."
        )

    def incomplete(self, root: Path, missing: list[str]) -> InputError:
        """The error for a dataset of which only a part is there."""
        return InputError(
            f"{root}: {self.title} is incomplete. Missing: {listed(missing)}. "
            f"Finish downloading and unpacking it from {self.source}."
        )

    def complete(self, root: Path, tracks: list[Track]) -> list[Track]:
        """The tracks, if each has both its files and a name of its own."""
        paths = [path for track in tracks for path in (track.audio_path, track.score_path)]
        missing = [path for path in paths if not os.path.isfile(path)]  # noqa: PTH113
        if missing:
            raise self.incomplete(root, [os.path.relpath(path, root) for path in missing])
        recordings = defaultdict(list)
        for track in tracks:
            recordings[track.name].append(os.path.relpath(track.audio_path, root))
        if twice := [path for group in recordings.values() if len(group) > 1 for path in group]:
            raise InputError(
                f"{root}: holds tracks of {self.title} twice: {listed(twice)}. Keep one copy."
            )
        return tracks

    def only_copy(self, root: Path, paths: list[Path]) -> Path:
        """The only one of `paths`. Several mean that the dataset was unpacked twice."""
        if len(paths) > 1:
            raise InputError(
                f"{root}: holds {self.title} more than once "
                f"({listed(path.relative_to(root) for path in paths)}). Name the folder of one."
            )
        return paths[0]

    def rows_of_split(self, index: Path, rows: list[Row], split: str) -> list[Row]:
        """The rows whose `split` column says so. A row with none is in no split, not even `all`."""
        splits = [row["split"].lower() for row in rows]
        chosen = [row for row, s in zip(rows, splits, strict=True) if s and split in (s, "all")]
        if not chosen:
            raise self.no_split(index, split, filter(None, splits))
        return chosen

    def no_split(self, path: Path, split: str, known: Iterable[str]) -> InputError:
        """The error for a split that has no tracks."""
        others = " or ".join(sorted(set(known)))
        remedy = f"Choose {others}." if others else f"Get it again from {self.source}."
        return InputError(f"{path}: {self.title} has no {split} split here. {remedy}")

    def warn_of_size(self, root: Path, found: int, published: int) -> None:
        """Only a warning: without an index, a chosen subset looks like a broken download."""
        if found < published:
            _logger.warning(
                "%s: holds only %d of the %d tracks of %s.", root, found, published, self.title
            )


def indexed_path(row: Row, column: str) -> Path:
    """The file that an index's cell names, relative to the index."""
    relative = PurePosixPath(row[column].replace("\\", "/"))
    if relative.is_absolute() or ".." in relative.parts or not relative.name:
        raise row.error(f"the {column} is {row[column]!r}. Give a path inside the dataset.")
    return row.path.parent / relative


def any_format(path: Path) -> Path:
    """The recording at `path`, or else its copy in another format, as made to save space."""
    copies = [path, *(path.with_suffix(suffix) for suffix in AUDIO_SUFFIXES)]
    return next((copy for copy in copies if os.path.isfile(copy)), path)  # noqa: PTH113


def by_stem(files: Iterable[Path], suffixes: tuple[str, ...]) -> dict[str, Path]:
    """Files by name without suffix. Of several, the earliest in `suffixes` wins, then the first."""
    found: dict[str, Path] = {}
    wanted = [path for path in files if path.suffix.lower() in suffixes]
    for path in sorted(wanted, key=lambda path: suffixes.index(path.suffix.lower())):
        found.setdefault(composed(path.stem), path)
    return found
