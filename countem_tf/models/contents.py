"""What a model file may name. Keras builds whatever a file names, and some of that runs code."""

import sys
from collections.abc import Iterator
from typing import Any

import keras

_VALUES = ("keras_tensor", "tensor", "numpy", "tuple", "slice", "ellipsis")
# These only compute. Layers that wrap PyTorch, JAX or a SavedModel lie elsewhere.
_PACKAGES = ["layers", "models", "ops", "activations", "initializers", "regularizers"]
_PACKAGES += ["constraints", "dtype_policies"]


def foreign_names(config: Any) -> Iterator[str]:
    """Each class or function in a config that is neither Keras's own nor registered here."""
    if isinstance(config, dict):
        if "class_name" in config and not _is_known(config):
            yield str(_name(config)).strip("_")
        config = list(config.values())
    if isinstance(config, list | tuple):
        for part in config:
            yield from foreign_names(part)


def _name(entry: dict[str, Any]) -> Any:
    return entry.get("config") if entry["class_name"] == "function" else entry["class_name"]


def _is_known(entry: dict[str, Any]) -> bool:
    name, module = str(_name(entry)), str(entry.get("module"))
    if entry["class_name"] in [f"__{kind}__" for kind in _VALUES]:
        return True
    if name.startswith("__"):
        return False
    registered = name if entry["class_name"] == "function" else entry.get("registered_name")
    if str(registered) in keras.saving.get_custom_objects():
        return True
    # Nothing is imported: Keras has loaded all of its own modules.
    found = getattr(
        sys.modules.get("keras.activations" if module == "builtins" else module), name, 0
    )
    home = getattr(found, "__module__", "")
    return home.startswith(tuple(f"keras.src.{package}." for package in _PACKAGES))
