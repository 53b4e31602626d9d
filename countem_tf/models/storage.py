"""Models as `.keras` files. Finding and checking one needs no TensorFlow."""

import hashlib
import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from countem_tf.errors import InputError
from countem_tf.system.atomic import atomic_path

if TYPE_CHECKING:
    from countem_tf.models.contract import Transcriber

BUNDLED_MODEL = Path(__file__).with_name("bundled.keras")
MODEL_FILE_NAME = "model.keras"
_MAX_CONFIG_BYTES = 1 << 20


def find_model(path: str | Path | None) -> Path:
    """The `.keras` file that a file, a run folder or `None` (the bundled model) stands for."""
    file = BUNDLED_MODEL if path is None else Path(path).expanduser()
    if file.is_dir():
        if not (file / MODEL_FILE_NAME).is_file():
            raise InputError(
                f"{file}: holds no {MODEL_FILE_NAME}. Give a .keras file or a finished run folder."
            )
        file = file / MODEL_FILE_NAME
    if not file.is_file():
        raise InputError(f"{file}: no such model. Give a .keras file or a run folder.")
    _read_config(file)
    return file


def architecture_of(path: str | Path | None) -> "type[Transcriber]":
    """A stored model's class. It computes nothing, so devices can still be configured after it."""
    file = find_model(path)

    import keras

    from countem_tf.models.contract import FORMAT_VERSION
    from countem_tf.models.registry import ARCHITECTURES

    config = _read_config(file)
    known = {keras.saving.get_registered_name(model): model for model in ARCHITECTURES.values()}
    version = config["config"].get("format_version")
    if config["registered_name"] not in known or version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{file}: was made by a newer countem-tf. Upgrade to open it.")
    return known[config["registered_name"]]


def load_model(path: str | Path | None = None) -> "Transcriber":
    """Loads a `.keras` file, a run folder's model, or the bundled one. No code in a file is run."""
    file = find_model(path)
    architecture_of(file)

    import keras

    try:
        return keras.saving.load_model(file, compile=False, safe_mode=True)
    except (ValueError, TypeError, KeyError, OSError, zipfile.BadZipFile) as error:
        cause = str(error).strip().partition("\n")[0][:120]
        raise InputError(f"{file}: cannot be loaded ({cause}). Copy it again.") from error


def save_model(model: "Transcriber", path: str | Path) -> None:
    """Writes a `.keras` file atomically: settings and weights, no optimizer."""
    if not model.built:
        model.build()
    with atomic_path(Path(path)) as partial:
        model.save(partial)


def model_digest(file: Path) -> str:
    """Tells a model by its weights. The file's own bytes change whenever it is saved."""
    import h5py

    digest = hashlib.sha256()

    def add(_name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            digest.update(node[()].tobytes())

    with zipfile.ZipFile(file) as archive:
        data = io.BytesIO(archive.read("model.weights.h5"))
    with h5py.File(data) as weights:
        weights.visititems(add)
    return digest.hexdigest()[:16]


def _read_config(file: Path) -> dict[str, Any]:
    if file.suffix.lower() in (".pt", ".pth", ".ckpt", ".safetensors"):
        raise InputError(f"{file}: is a PyTorch checkpoint. Convert it with import_torch first.")
    try:
        with zipfile.ZipFile(file) as archive, archive.open("config.json") as stream:
            config = json.loads(stream.read(_MAX_CONFIG_BYTES))
            archive.getinfo("model.weights.h5")
            damaged = archive.testzip()
    except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{file}: is not a whole .keras file. Copy it again.") from error
    if damaged:
        raise InputError(f"{file}: is damaged ({damaged} fails its checksum). Copy it again.")
    name = config.get("registered_name") if isinstance(config, dict) else None
    if not str(name).startswith("countem_tf>") or not isinstance(config.get("config"), dict):
        raise InputError(f"{file}: is not a countem-tf model. Give one made by train or pretrain.")
    if file.suffix != ".keras":
        raise InputError(f"{file}: Keras opens only names that end in .keras. Rename it.")
    return config
