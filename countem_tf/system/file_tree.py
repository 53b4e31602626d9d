"""Which files of a user's folder count as theirs, and what tells them apart."""

import hashlib
import os
import shlex
import subprocess
import sys
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path

from countem_tf.errors import InputError

RUN_MARKER = "run.json"


def visible_files(folder: Path) -> list[Path]:
    """The files at any depth, sorted, without hidden ones and those of run folders within.

    Linked folders are followed, each once. A broken link is listed, so that it gets reported.
    """
    require_folder(folder)
    return sorted(_walk(folder, {folder.resolve()}))


def require_folder(folder: Path) -> None:
    """Refuses what is not a folder."""
    if not os.path.isdir(folder):  # noqa: PTH112 (unlike Path's, it never raises)
        cause = "is a file, not a folder" if os.path.lexists(folder) else "no such folder"
        raise InputError(f"{folder}: {cause}. Check the path.")


def composed(name: str) -> str:
    """One spelling for accented letters, which macOS and other systems store differently."""
    return unicodedata.normalize("NFC", name)


def folded(name: str) -> str:
    """One spelling for names that are one file on macOS and Windows, which ignore letter case."""
    return composed(name).casefold()


def listed(items: Iterable[object], most: int = 5) -> str:
    """The first few items and the number of the rest, for a one-line message."""
    texts = [str(item) for item in items]
    rest = len(texts) - most
    return ", ".join(texts[:most]) + (f" and {rest} more" if rest > 0 else "")


def command_line(words: list[str]) -> str:
    """A command as it is typed in this system's shell."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def file_digest(path: Path) -> str:
    """Enough of a file's SHA-256 to tell that it changed."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:16]


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    try:
        # Links come last, so that a folder that is reached both ways keeps its own name.
        entries = sorted(os.scandir(folder), key=lambda entry: (entry.is_symlink(), entry.name))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}). Check its permissions."
        ) from error
    for entry in entries:
        path = folder / entry.name
        if entry.name.startswith(".") or entry.name in ("__MACOSX", "lost+found"):
            continue
        if not os.path.isdir(path):  # noqa: PTH112
            yield path
        elif path.resolve() not in seen and not os.path.lexists(path / RUN_MARKER):
            seen.add(path.resolve())
            yield from _walk(path, seen)
