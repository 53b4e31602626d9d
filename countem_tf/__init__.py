"""Train a music transcriber for your own instrument from note counts.

The names below are the public interface. Each is imported on first use, so that a command that
needs no TensorFlow starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from countem_tf.api import count, evaluate, export, load_model, transcribe
    from countem_tf.errors import InputError
    from countem_tf.labeling.settings import LabelSettings
    from countem_tf.notes import Notes
    from countem_tf.scores.write import write_midi
    from countem_tf.training.settings import TrainSettings
    from countem_tf.training.train import train

__all__ = [
    "InputError",
    "LabelSettings",
    "Notes",
    "TrainSettings",
    "count",
    "evaluate",
    "export",
    "load_model",
    "train",
    "transcribe",
    "write_midi",
]

_OUTSIDE_API = {
    "InputError": "errors",
    "LabelSettings": "labeling.settings",
    "Notes": "notes",
    "TrainSettings": "training.settings",
    "train": "training.train",
    "write_midi": "scores.write",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_OUTSIDE_API.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
