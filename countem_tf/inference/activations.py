"""What a model hears in one recording."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from countem_tf.inference.passages import Passages
from countem_tf.timing import seconds_to_frames


@dataclass(frozen=True, eq=False)
class Activations:
    """Float32 `[frames, 88]` arrays between 0 and 1. A head that was not computed is `None`."""

    hop_samples: int
    onset: np.ndarray
    sustain: np.ndarray | None = None
    velocity: np.ndarray | None = None
    #: How far above A440 the model took the recording to be, as a whole.
    tuning_semitones: float = 0.0
    #: False where the tuning was estimated and the notes agree on none, as in amateur singing.
    has_steady_tuning: bool = True
    #: `[frames, 88, parts]`: who plays a note, if there is one.
    part: np.ndarray | None = None
    #: `[frames, 1]`: whether a piano's sustain pedal is down.
    pedal: np.ndarray | None = None
    #: The level and the tuning that each place was heard at.
    passages: Passages | None = None

    @property
    def as_heard(self) -> Passages:
        """The `passages`, or one steady one if no predictor has given any."""
        return self.passages or Passages.steady(1, self.tuning_semitones)

    def nearest_frame(self, seconds: np.ndarray) -> np.ndarray:
        """The frame of each time, from 0 to one past the last frame."""
        frames = seconds_to_frames(seconds, self.hop_samples)
        return np.rint(np.clip(frames, 0, len(self.onset))).astype(np.int64)

    def transposed(self, semitones: int) -> "Activations":
        """The same sound, with each key named so much higher and the tuning so much lower."""
        heads = {name: x for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        heads.pop("pedal", None)
        keys = np.arange(self.onset.shape[1]) - semitones
        moved: dict[str, Any] = {n: x.take(keys, axis=1, mode="clip") for n, x in heads.items()}
        for values in moved.values():
            values[:, (keys < 0) | (keys >= len(keys))] = 0
        if (own := self.passages) is not None:
            moved["passages"] = own._replace(tuning_semitones=own.tuning_semitones - semitones)
        return replace(self, **moved, tuning_semitones=self.tuning_semitones - semitones)
