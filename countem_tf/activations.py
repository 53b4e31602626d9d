"""What a model hears in one recording."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Activations:
    """Float32 `[frames, 88]` arrays between 0 and 1. A head that was not computed is `None`."""

    hop_samples: int
    onset: np.ndarray
    sustain: np.ndarray | None = None
    velocity: np.ndarray | None = None
    #: How far above A440 the model took the recording to be.
    tuning_semitones: float = 0.0
