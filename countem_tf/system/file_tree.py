"""Which files of a user's folder count as theirs, and what tells them apart."""

import hashlib
import os
import shlex
import subprocess
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from countem_tf.errors import InputError

RUN_MARKER = "run.json"


def visible_files(folder: Path, links_out: list[Path] | None = None) -> list[Path]:
    """The files at any depth, sorted, without hidden ones and those of run folders within.

    Linked folders are followed, each once. A broken link is listed, so that it gets reported.
    Given a list of `links_out`, the links that lead out of the folder go there instead.
    """
    require_folder(folder)
    root = folder.resolve()

    def is_followed(link: Path) -> bool:
        if links_out is None or Path(os.path.realpath(link)).is_relative_to(root):
            return True
        links_out.append(link)
        return False

    return sorted(_walk(folder, {root}, is_followed))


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


def _walk(folder: Path, seen: set[Path], is_followed: Callable[[Path], bool]) -> Iterator[Path]:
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
        # Windows' junctions are folders, and no symbolic links.
        is_folder = os.path.isdir(path)  # noqa: PTH112
        if (is_folder or entry.is_symlink()) and not is_followed(path):
            continue
        if not is_folder:
            yield path
        elif path.resolve() not in seen and not os.path.lexists(path / RUN_MARKER):
            seen.add(path.resolve())
            yield from _walk(path, seen, is_followed)
