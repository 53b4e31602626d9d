"""When the sustain pedal goes down and up."""

import numpy as np

from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.models.contract import Transcriber
from countem_tf.notes import Notes
from countem_tf.timing import frames_to_seconds

# Between these the pedal stays as it is, so that it does not flutter.
_UP_BELOW, _DOWN_ABOVE = 0.4, 0.6


def check_pedal(model: Transcriber) -> None:
    if "pedal" not in model.all_heads:
        raise InputError(
            "this model knows no pedal, which --pedal needs. Pre-train one with pedal=1 among its "
            "--model_options."
        )


def decode_pedal(activations: Activations, notes: Notes) -> np.ndarray:
    """`[presses, 2]` in seconds. A press that holds no piano's note is left out."""
    assert activations.pedal is not None
    heard = np.r_[0, activations.pedal[:, 0], 0]
    is_clear = (heard < _UP_BELOW) | (heard > _DOWN_ABOVE)
    is_down = heard[np.maximum.accumulate(is_clear * np.arange(len(heard)))] > _DOWN_ABOVE
    edges = np.clip(np.flatnonzero(np.diff(is_down)) - 0.5, 0, len(heard) - 3).reshape(-1, 2)
    presses_s = frames_to_seconds(edges, activations.hop_samples)
    own = notes.select(notes.may_be_pianos)
    begun = np.searchsorted(own.onset_s, presses_s[:, 1])
    ended = np.searchsorted(np.sort(own.offset_s), presses_s[:, 0])
    return presses_s[begun > ended]
