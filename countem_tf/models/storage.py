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
_MAX_CONFIG_BYTES = 16 << 20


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

    from countem_tf.models import registry  # noqa: F401
    from countem_tf.models.contents import foreign_names
    from countem_tf.models.contract import FORMAT_VERSION, Transcriber

    config = _read_config(file)
    name = config["registered_name"]
    kind = keras.saving.get_registered_object(name)
    is_newer = not kind and name.startswith("countem_tf>")
    if is_newer or config["config"]["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{file}: was made by a newer countem-tf. Upgrade to open it.")
    if foreign := next(foreign_names(config), None):
        raise InputError(
            f"{file}: needs the code of {foreign!r:.60}, and a model file is never allowed to run "
            "any. In Python, import and register that class or function before loading."
        )
    if not (isinstance(kind, type) and issubclass(kind, Transcriber)):
        raise _not_ours(file)
    return kind


def load_model(path: str | Path | None = None) -> "Transcriber":
    """Loads a `.keras` file, a run folder's model, or the bundled one. No code in a file is run."""
    file = find_model(path)
    architecture_of(file)

    import keras

    from countem_tf.models.checks import first_line

    try:
        return keras.saving.load_model(file, compile=False, safe_mode=True)
    except (ValueError, TypeError, KeyError, OSError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{file}: cannot be loaded ({first_line(error)}). Copy it again."
        ) from error


def check_storable(model: "Transcriber") -> None:
    """Refuses a loaded model that would not come back from its file."""
    import keras

    from countem_tf.models.checks import check_config, check_model, first_line
    from countem_tf.models.contents import foreign_names

    check_model(model)
    try:
        check_config(model)
        if foreign := next(foreign_names(keras.saving.serialize_keras_object(model)), None):
            raise InputError(
                f"the model holds the code of {foreign!r}, which its file may not run. Use a Layer "
                "class, or register it with @keras.saving.register_keras_serializable()."
            )
        type(model).from_config(model.get_config())
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(
            f"the model cannot be made again from its config ({first_line(error)}). Each of its "
            "own classes needs a get_config that returns the arguments of __init__."
        ) from error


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
    if not (isinstance(name, str) and isinstance(own := config.get("config"), dict)):
        raise _not_ours(file)
    if "format_version" not in own:
        raise _not_ours(file)
    if file.suffix != ".keras":
        raise InputError(f"{file}: Keras opens only names that end in .keras. Rename it.")
    return config


def _not_ours(file: Path) -> InputError:
    return InputError(
        f"{file}: is not a countem-tf model. Give one made by train, pretrain or from_keras."
    )
