"""Finds the tensors in a pickle that `torch.save` wrote, and runs nothing that it names.

No name in the pickle is ever imported. The few that describe tensors and containers get builders of
our own. Every other one becomes an inert record of attributes, and calling it is refused.
"""

import io
import pickle
import pickletools
from collections import OrderedDict
from typing import Any, NamedTuple

_MAX_OBJECTS = 100_000
_MAX_NAME_LENGTH = 1000
_CONTAINERS = {
    "collections.OrderedDict": OrderedDict,
    "builtins.set": set,
    "__builtin__.set": set,
}
# Called to rebuild things that checkpoints hold beside their weights, and that we have no use for.
_IGNORED = {
    "_codecs.encode",
    "numpy._core.multiarray._reconstruct",
    "numpy._core.multiarray.scalar",
    "numpy.core.multiarray._reconstruct",
    "numpy.core.multiarray.scalar",
    "numpy.dtype",
    "torch.Size",
    "torch.device",
    "torch.nn.backends.thnn._get_thnn_function_backend",
}


class CodeInPickleError(Exception):
    """Loading the pickle would call the function that this error's text names."""


class Storage(NamedTuple):
    """A flat run of numbers, stored apart from the pickle."""

    key: str
    #: Such as `FloatStorage`.
    kind: str


class View(NamedTuple):
    """Where a tensor lies in its storage, counted in elements."""

    storage: Storage
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]


class _Record:
    """Stands in for an object of any class."""

    name = ""
    state: Any = None

    # Pickle restores an ordinary object without `__init__`; only a call gets here.
    def __init__(self, *_: Any) -> None:
        if self.name not in _IGNORED:
            raise CodeInPickleError(self.name)

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def __init__(self, pickled: bytes) -> None:
        super().__init__(io.BytesIO(pickled), encoding="latin-1")
        self.storages: dict[str, Storage] = {}

    def find_class(self, module: str, name: str) -> Any:
        # A pickle can set attributes on what this returns, so each is immutable or made afresh.
        name = f"{module}.{name}"
        if name in _CONTAINERS:
            return _CONTAINERS[name]
        if name in ("torch._utils._rebuild_tensor", "torch._utils._rebuild_tensor_v2"):
            return lambda storage, offset, shape, strides, *_: View(storage, offset, shape, strides)
        if name.removesuffix("_with_state") == "torch._utils._rebuild_parameter":
            return lambda tensor, *_: tensor
        return type("Record", (_Record,), {"name": name})

    def persistent_load(self, identity: Any) -> Any:
        # Before PyTorch 1.6 a module's class came with its source text, which we drop.
        if identity[0] == "module":
            return identity[1]
        _, kind, key, _device, _size, *part_of_another = identity
        if any(part_of_another) or not isinstance(key, str):
            raise ValueError("unknown kind of storage")
        return self.storages.setdefault(key, Storage(key, kind.name.rpartition(".")[2]))


def unpickle(stream: io.BytesIO) -> tuple[Any, dict[str, Storage]]:
    """The stream's next pickle, and the storages that it refers to by key."""
    start = stream.tell()
    # The unpickler would allocate whatever a damaged length or memo index asks for.
    for opcode, index, position in pickletools.genops(stream):
        if opcode.name.endswith("PUT") and (index or 0) > (position or 0):
            raise ValueError("memo index out of range")
    length = stream.tell() - start
    stream.seek(start)
    unpickler = _Unpickler(stream.read(length))
    return unpickler.load(), unpickler.storages


def find_views(root: Any) -> dict[str, View]:
    """The tensors in nested dictionaries and modules, by dotted name as in a state dict."""
    views = {}
    pending = [("", root)]
    for name, value in pending:
        if len(pending) > _MAX_OBJECTS or len(name) > _MAX_NAME_LENGTH:
            raise ValueError("objects nested without end")
        if isinstance(value, View):
            views[name.removeprefix(".")] = value
        elif isinstance(value, dict):
            pending += [(f"{name}.{k}", v) for k, v in value.items() if isinstance(k, str)]
        elif isinstance(value, _Record) and isinstance(value.state, dict):
            pending += [(name, value.state.get(k)) for k in ("_parameters", "_buffers", "_modules")]
    return views
