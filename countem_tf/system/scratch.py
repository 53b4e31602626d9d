"""Temporary folders that TensorFlow can write to.

On Windows it takes a folder for missing if its full path has a letter outside ASCII, or is on a
network. So it gets no user's path: it writes here, and Python moves the result.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Windows keeps a user's temporary folder under their name. Anyone may write to these two.
_SHARED_FOLDERS = ("PUBLIC", "PROGRAMDATA")


@contextmanager
def plain_temporary_folder() -> Iterator[Path]:
    """A new folder with a local ASCII path, if the system has a place for one."""
    with tempfile.TemporaryDirectory(None, "countem-", _plain_parent(), True) as folder:
        yield Path(folder)


@contextmanager
def plain_temporary_files() -> Iterator[None]:
    """For TensorFlow's own code, where it makes a temporary folder for itself."""
    before, tempfile.tempdir = tempfile.tempdir, _plain_parent()
    try:
        yield
    finally:
        tempfile.tempdir = before


def _plain_parent() -> str:
    usual = tempfile.gettempdir()
    for parent in filter(None, [usual, *map(os.environ.get, _SHARED_FOLDERS)]):
        # A short name such as JOS~1, or a drive's letter, may hide the real path.
        if (parent := os.path.realpath(parent)).isascii() and not parent.startswith("\\\\"):
            with suppress(OSError):
                Path(tempfile.mkdtemp(dir=parent)).rmdir()
                return parent
    return usual
