"""Train a music transcriber for your own instrument from note counts.

The names below are the public interface. Each is imported on first use, so that a command that
needs no TensorFlow starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from countem_tf.adapt.settings import TrainSettings
    from countem_tf.api.beat_evaluation import evaluate_beats
    from countem_tf.api.comparison import compare
    from countem_tf.api.counting import count
    from countem_tf.api.evaluation import evaluate
    from countem_tf.api.labels import label
    from countem_tf.api.library import em_passes, from_keras, pick_peaks
    from countem_tf.api.models import export, load_model
    from countem_tf.api.notation import notate
    from countem_tf.api.stream import Stream
    from countem_tf.api.training import train
    from countem_tf.api.transcription import predict, transcribe
    from countem_tf.errors import InputError
    from countem_tf.labeling.settings import LabelSettings
    from countem_tf.models.contract import Transcriber
    from countem_tf.notes import Notes
    from countem_tf.pretraining.run import pretrain
    from countem_tf.scores.write import write_midi
    from countem_tf.training.settings import PretrainSettings

__version__ = "0.3.0"
__all__ = ["InputError", "LabelSettings", "Notes", "TrainSettings", "count", "evaluate", "export"]
__all__ += ["Stream", "label", "load_model", "predict", "train", "transcribe", "write_midi"]
__all__ += ["PretrainSettings", "Transcriber", "compare", "em_passes", "from_keras", "pick_peaks"]
__all__ += ["evaluate_beats", "notate", "pretrain"]

_MODULES = {
    "InputError": "errors",
    "LabelSettings": "labeling.settings",
    "Notes": "notes",
    "PretrainSettings": "training.settings",
    "Stream": "api.stream",
    "TrainSettings": "adapt.settings",
    "Transcriber": "models.contract",
    "compare": "api.comparison",
    "count": "api.counting",
    "em_passes": "api.library",
    "evaluate": "api.evaluation",
    "evaluate_beats": "api.beat_evaluation",
    "export": "api.models",
    "from_keras": "api.library",
    "label": "api.labels",
    "load_model": "api.models",
    "notate": "api.notation",
    "pick_peaks": "api.library",
    "predict": "api.transcription",
    "pretrain": "pretraining.run",
    "train": "api.training",
    "transcribe": "api.transcription",
    "write_midi": "scores.write",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "Transcriber":
        importlib.import_module(f"{__name__}.system.runtime").require_tensorflow()
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
