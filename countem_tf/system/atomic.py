"""Writes that either happen whole or not at all."""

import logging
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from countem_tf.errors import InputError

PARTIAL_PREFIX = ".partial-"
# A virus scanner or an indexer holds a file for a moment.
_WAITS_S = (0.0, 0.05, 0.2, 0.75)
_logger = logging.getLogger(__name__)


class InUseError(InputError):
    """Windows does not replace a file that another program has open."""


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
            _move(path, former := partial.with_name(f"{partial.name}.former"), path)
            _move(partial, path, path)
            remove(former)
        else:
            _move(partial, path, path)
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


def write_even_if_in_use(path: Path, write: Callable[[Path], object]) -> None:
    """For a file that a run keeps up to date. While it is in use, `NAME-new` stands in for it."""
    try:
        write(path)
    except InUseError:
        with suppress(InUseError):
            write(_stand_in(path))
        _logger.warning("%s: is open in another program. See %s.", path, _stand_in(path).name)
    else:
        remove(_stand_in(path))


def newest(path: Path) -> Path:
    """The file that `write_even_if_in_use` wrote last."""
    return _stand_in(path) if _stand_in(path).exists() else path


def remove(path: Path) -> None:
    """Removes a file or a folder, if it is there and is not in use."""
    if os.path.isdir(path):  # noqa: PTH112 (unlike Path's, it never raises)
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _stand_in(path: Path) -> Path:
    return path.with_stem(f"{path.stem}-new")


def _move(source: Path, target: Path, name: Path) -> None:
    for wait_s in _WAITS_S:
        time.sleep(wait_s)
        with suppress(PermissionError):
            source.replace(target)
            return
    raise InUseError(
        f"{name}: is open in another program, or is read-only. Close it, and run the command again."
    )


def _flush(path: Path) -> None:
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
