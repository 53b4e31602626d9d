"""The model that a run starts from, which a program may give loaded."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from countem_tf.models.storage import check_storable, save_model
from countem_tf.system.runtime import require_tensorflow
from countem_tf.training.run_folder import INITIAL_MODEL, RunFolder
from countem_tf.training.settings import RunSettings

_Settings = TypeVar("_Settings", bound=RunSettings)


@contextmanager
def opened(settings: _Settings, command: str) -> Iterator[tuple[RunFolder[_Settings], _Settings]]:
    """The run's folder and its own settings, in which `init` is a path or `None`.

    A loaded model is left as it is. The folder's flags name its copy among the checkpoints.
    """
    if isinstance(settings.init, Path | None):
        folder = RunFolder(settings, command)
        yield folder, folder.settings
        return
    require_tensorflow(saves=True)
    check_storable(settings.init)
    folder = RunFolder(replace(settings, init=settings.run_dir / INITIAL_MODEL), command)
    with tempfile.TemporaryDirectory(prefix="countem-") as temporary:
        save_model(settings.init, file := Path(temporary, "init.keras"))
        yield folder, replace(folder.settings, init=file)
