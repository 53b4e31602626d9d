"""Reads the tensors of a checkpoint: PyTorch's zip and legacy formats, and safetensors."""

import io
import json
import math
import pickle
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.models.torch_import.unpickle import CodeInPickleError, View, find_views, unpickle

Tensors = dict[str, np.ndarray]

_LEGACY_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")
_MAX_ZIP_RATIO = 20
# PyTorch's name, safetensors' name, and NumPy's. NumPy has no bfloat16, which is read as its bits.
_NUMBER_TYPES = (
    ("DoubleStorage", "F64", "<f8"),
    ("FloatStorage", "F32", "<f4"),
    ("HalfStorage", "F16", "<f2"),
    ("BFloat16Storage", "BF16", "<u2"),
    ("LongStorage", "I64", "<i8"),
    ("IntStorage", "I32", "<i4"),
    ("ShortStorage", "I16", "<i2"),
    ("CharStorage", "I8", "i1"),
    ("ByteStorage", "U8", "u1"),
    ("BoolStorage", "BOOL", "?"),
)
_DTYPES = {name: np.dtype(dtype) for *names, dtype in _NUMBER_TYPES for name in names}
# A damaged pickle can fail in any of the ways that its instructions can.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
    pickle.UnpicklingError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_checkpoint(path: Path) -> Tensors:
    """Every tensor in the file, by dotted name. Nothing in the file is run."""
    try:
        with path.open("rb") as stream:
            read = _choose_reader(path, stream.read(512))
        return read(path)
    except IsADirectoryError as error:
        raise InputError(f"{path}: is a folder. Give the checkpoint file in it.") from error
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check the path."
        ) from error
    except CodeInPickleError as error:
        raise InputError(
            f"{path}: carries code (loading it would call {str(error)[:80]!r}), which is never "
            "run. If you trust it, save its state_dict() alone in PyTorch and import that."
        ) from error
    except _DAMAGE as error:
        raise InputError(f"{path}: is truncated or damaged. Download it again.") from error


def _choose_reader(path: Path, start: bytes) -> Callable[[Path], Tensors]:
    if start.startswith(b"PK\x03\x04"):
        return _read_zip
    if start.startswith(b"\x80") and _LEGACY_MAGIC in start[:32]:
        return _read_legacy
    if start[5:10] == b'\0\0\0{"':
        return _read_safetensors
    if not start:
        raise InputError(f"{path}: is empty. Download it again.")
    if start.lstrip().startswith(b"<"):
        raise InputError(f"{path}: is a web page. Download the checkpoint with a browser.")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer. Fetch the checkpoint with git lfs pull.")
    raise _no_checkpoint(path)


def _no_checkpoint(path: Path) -> InputError:
    return InputError(
        f"{path}: is not a PyTorch checkpoint. Give a .pt, .pth or .safetensors file, unpacked."
    )


def _read_zip(path: Path) -> Tensors:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        folder = names[0].partition("/")[0]
        if f"{folder}/data.pkl" not in names:
            raise _no_checkpoint(path)
        if f"{folder}/constants.pkl" in names:
            raise InputError(
                f"{path}: carries code (it is TorchScript), which is never run. "
                "Save the model's state_dict() in PyTorch and import that."
            )
        if sum(m.file_size for m in archive.infolist()) > _MAX_ZIP_RATIO * path.stat().st_size:
            raise InputError(
                f"{path}: unpacks to over {_MAX_ZIP_RATIO} times its size, which no weights do. "
                "Give the file as PyTorch wrote it."
            )
        if f"{folder}/byteorder" in names and archive.read(f"{folder}/byteorder") != b"little":
            raise InputError(f"{path}: is big-endian. Save it again on an x86 or ARM machine.")
        root, storages = unpickle(io.BytesIO(archive.read(f"{folder}/data.pkl")))
        numbers = {
            key: _to_numbers(archive.read(f"{folder}/data/{key}"), storage.kind)
            for key, storage in storages.items()
        }
    return {name: _to_array(view, numbers) for name, view in find_views(root).items()}


def _read_legacy(path: Path) -> Tensors:
    """Five pickles in a row, and then each storage after its length."""
    stream = io.BytesIO(path.read_bytes())
    _magic, _version, _machine, (root, storages), (keys, _) = (unpickle(stream) for _ in range(5))
    numbers = {}
    for key in keys:
        kind = storages[key].kind
        num_bytes = int.from_bytes(_take(stream, 8), "little") * _DTYPES[kind].itemsize
        numbers[key] = _to_numbers(_take(stream, num_bytes), kind)
    return {name: _to_array(view, numbers) for name, view in find_views(root).items()}


def _read_safetensors(path: Path) -> Tensors:
    """A JSON index after its length, and then the numbers."""
    stream = io.BytesIO(path.read_bytes())
    index = json.loads(_take(stream, int.from_bytes(_take(stream, 8), "little")))
    index.pop("__metadata__", None)
    body = memoryview(stream.read())
    return {
        name: _to_numbers(body[slice(*item["data_offsets"])], item["dtype"]).reshape(item["shape"])
        for name, item in index.items()
    }


def _take(stream: io.BytesIO, num_bytes: int) -> bytes:
    taken = stream.read(num_bytes)
    if len(taken) < num_bytes:
        raise EOFError
    return taken


def _to_numbers(raw: bytes | memoryview, kind: str) -> np.ndarray:
    numbers = np.frombuffer(raw, _DTYPES[kind])
    if numbers.dtype == np.uint16:
        return (numbers.astype(np.uint32) << 16).view(np.float32)
    return numbers


def _to_array(view: View, numbers: Tensors) -> np.ndarray:
    storage = numbers[view.storage.key]
    # A stride of zero would let a small file describe an enormous model.
    if math.prod(map(int, view.shape)) > storage.size:
        raise ValueError("a tensor is larger than its storage")
    # Unlike as_strided, the constructor checks that the view stays inside the buffer.
    strides = [int(stride) * storage.itemsize for stride in view.strides]
    offset = int(view.offset) * storage.itemsize
    return np.ndarray(view.shape, storage.dtype, storage, offset, strides)
