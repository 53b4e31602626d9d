"""Loading and exporting a model."""

import functools
import importlib.util
import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from countem_tf.errors import InputError
from countem_tf.models import storage
from countem_tf.report.outputs import check_export_dir, check_writable
from countem_tf.system import runtime
from countem_tf.system.atomic import atomic_path
from countem_tf.system.cores import usable_cores
from countem_tf.system.file_tree import file_digest

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

_SUFFIXES = {"litert": ".tflite", "onnx": ".onnx"}
EXPORT_FORMATS = ("saved_model", *_SUFFIXES)

PathLike: TypeAlias = str | os.PathLike[str]
#: A loaded model, a `.keras` file, a run folder, or `None` for the bundled model.
ModelLike: TypeAlias = "Transcriber | PathLike | None"

_logger = logging.getLogger(__name__)


def to_path(value: object, name: str) -> Path:
    """An argument that must be a path."""
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"{name} is a {type(value).__name__}. Give a path.")
    return Path(os.fsdecode(value)).expanduser()


def load_model(path: PathLike | None = None) -> "Transcriber":
    """A `.keras` file, a run folder's model, or the bundled model."""
    return storage.load_model(_prepare_for(path))


def to_model(model: ModelLike) -> "Transcriber":
    """The model itself, loaded if it is not yet. Callers share it, and must not change it."""
    if not isinstance(model, str | os.PathLike | None):
        runtime.require_tensorflow()
        from countem_tf.models.checks import check_model

        check_model(model)
        return model
    file = _prepare_for(model)
    import keras

    return _last_loaded(file, file_digest(file), keras.config.dtype_policy().name)


@functools.lru_cache(maxsize=1)
def _last_loaded(file: Path, _digest: str, _dtype_policy: str) -> "Transcriber":
    """Calls in a loop load a file once, and again when that would give another model."""
    return storage.load_model(file)


def _prepare_for(path: PathLike | None) -> Path:
    """Sets TensorFlow up for a model, and returns its file."""
    file = storage.find_model(None if path is None else to_path(path, "the model"))
    runtime.require_tensorflow()
    if runtime.is_command:
        from countem_tf.system import devices

        devices.claim_gpus(1)
        if storage.architecture_of(file).fills_a_core:
            devices.share_cores(usable_cores())
    return file


def export(
    output_dir: PathLike | None = None,
    *,
    model: ModelLike = None,
    format: str = "saved_model",
    overwrite: bool = False,
) -> None:
    """Writes a SavedModel, or `model.tflite` or `model.onnx`.

    `output_dir` is named after the `format` by default. An earlier export is replaced. Another file
    of that name is replaced only with `overwrite`, and another folder never.
    """
    if format not in EXPORT_FORMATS:
        raise InputError(f"--format={format} is not valid. Give {', '.join(EXPORT_FORMATS)}.")
    folder = to_path(format if output_dir is None else output_dir, "output_dir")
    if format != "saved_model":
        _export_file(folder, model, format, overwrite)
        return
    check_export_dir(folder)
    loaded = to_model(model)
    from countem_tf.inference.export import export_model

    export_model(loaded, folder)
    _logger.info("%s: SavedModel written", folder)


def _export_file(folder: Path, model: ModelLike, format: str, overwrite: bool) -> None:
    check_writable(folder, "--output_dir")
    path = folder / f"model{_SUFFIXES[format]}"
    if os.path.lexists(path) and not (path.is_file() and (overwrite or _is_an_export(path))):
        raise InputError(
            f"{path}: exists, and was not made by export. Pass --overwrite to replace it, or "
            "choose another --output_dir."
        )
    if format == "onnx" and not importlib.util.find_spec("tf2onnx"):
        raise InputError('--format=onnx needs an extra. Run: pip install ".[onnx]"')
    if not (loaded := to_model(model)).is_portable:
        raise InputError(
            f"--format={format} is for the compact model and plain Keras networks, and this is a "
            f"{type(loaded).__name__}. Use --format=saved_model."
        )
    from countem_tf.inference import portable
    from countem_tf.models.checks import first_line

    try:
        content = portable.to_onnx(loaded) if format == "onnx" else portable.to_litert(loaded)
    except Exception as error:  # each converter has its own, for ops that it lacks
        raise InputError(
            f"--format={format} cannot hold this network ({first_line(error)}). Use "
            "--format=saved_model."
        ) from error
    with atomic_path(path) as partial:
        partial.write_bytes(content)
    _logger.info("%s: written", path)


def _is_an_export(path: Path) -> bool:
    """Both formats have their metadata at the end of the file."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(-1024, os.SEEK_END)
        return b"slow_start_frames" in file.read()
    return False
