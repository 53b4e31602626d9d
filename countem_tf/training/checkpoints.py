"""Checkpoints: one `.npz` file each, numbered, holding a tree of plain values and arrays."""

import io
import json
import logging
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from countem_tf.errors import InputError
from countem_tf.system.atomic import atomic_path, remove

_KEPT = 2
_logger = logging.getLogger(__name__)


def save_checkpoint(folder: Path, tree: Any) -> None:
    """Writes the next checkpoint, and only then removes all but the one before it."""
    earlier = _newest_first(folder)
    number = int(earlier[0].stem) + 1 if earlier else 1
    with atomic_path(folder / f"{number:08}.npz") as partial, partial.open("wb") as stream:
        _write(stream, tree)
    for path in earlier[_KEPT - 1 :]:
        remove(path)


def load_checkpoint(folder: Path) -> Any:
    """The newest checkpoint that is whole, or `None`. A damaged one is set aside."""
    for path in _newest_first(folder):
        try:
            with path.open("rb") as stream:
                return _read(stream)
        except PermissionError as error:
            raise InputError(
                f"{path}: cannot be read. Close what has it open, or check its permissions."
            ) from error
        except (ValueError, KeyError, EOFError, OSError, NotImplementedError, zipfile.BadZipFile):
            _logger.warning("%s: is damaged; going back to the state before it", path)
            with suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
    return None


def tree_to_bytes(tree: Any) -> bytes:
    """A tree as a message for other workers."""
    stream = io.BytesIO()
    _write(stream, tree)
    return stream.getvalue()


def bytes_to_tree(data: bytes) -> Any:
    """The reverse of `tree_to_bytes`."""
    return _read(io.BytesIO(data))


def _newest_first(folder: Path) -> list[Path]:
    return sorted(folder.glob("[0-9]" * 8 + ".npz"), reverse=True)


def _write(stream: IO[bytes], tree: Any) -> None:
    arrays: dict[str, Any] = {}

    def set_aside(value: np.ndarray | np.generic) -> dict[str, str]:
        name = str(len(arrays))
        arrays[name] = value
        return {"/array": name}  # no recording's name starts with a slash

    text = json.dumps(tree, default=set_aside)
    np.savez(stream, tree=np.frombuffer(text.encode(), np.uint8), **arrays)


def _read(stream: IO[bytes]) -> Any:
    with zipfile.ZipFile(stream) as archive:

        def array(name: str) -> np.ndarray:
            # Reading a member to its end is what checks its CRC.
            return np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

        return json.loads(
            array("tree").tobytes(),
            object_hook=lambda node: array(node["/array"]) if "/array" in node else node,
        )
