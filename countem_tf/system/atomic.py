"""Writes that either happen whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from countem_tf.errors import InputError

PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic_path(path: Path, *, durable: bool = True) -> Iterator[Path]:
    """Yields a hidden sibling of `path` to write a file or folder at, and then moves it in place.

    The sibling keeps the suffix. An `OSError`, such as a full disk, becomes an `InputError` and
    leaves what was at `path` as it was. A file that is not `durable` is not waited for, so a power
    cut may damage it.
    """
    partial = path.with_name(f"{PARTIAL_PREFIX}{os.getpid()}-{path.name[-60:]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        if durable:
            _flush(partial)
        if partial.is_dir() and path.is_dir():
            # A folder cannot be renamed over another one.
            former = path.rename(partial.with_name(f"{partial.name}.former"))
            partial.rename(path)
            remove(former)
        else:
            partial.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the path, its permissions and the free space."
        ) from error
    finally:
        remove(partial)


def write_text(path: Path, text: str) -> None:
    """Writes UTF-8 text atomically."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="surrogateescape", newline="")


def remove(path: Path) -> None:
    """Removes a file or a folder, if it is there."""
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
        shutil.rmtree(path, ignore_errors=True)
    elif os.path.lexists(path):
        path.unlink()


def _flush(path: Path) -> None:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
