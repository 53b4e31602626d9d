"""The stretches of a recording that a model hears at one level and one tuning."""

from typing import Any, NamedTuple

import numpy as np


class Passages(NamedTuple):
    """`[passages]` each: tensors in a graph, and else arrays. A steady recording has one."""

    #: The first is 0, and each lasts until the next.
    start_s: Any
    #: The factor that brings it to the model's level.
    gain: Any
    #: Above A440.
    tuning_semitones: Any
    #: The factor that makes the velocities heard there relative to the whole recording.
    velocity_scale: Any

    @classmethod
    def steady(cls, gain: float = 1.0, tuning_semitones: float = 0.0) -> "Passages":
        return cls(*np.array([[0], [gain], [tuning_semitones], [1]]))

    def index_at(self, time_s: Any) -> Any:
        """Of the passage that holds each time."""
        return np.searchsorted(self.start_s[1:], time_s, side="right")

    @property
    def tunings(self) -> list[list[float]]:
        """For a player: each one's start in seconds, and its cents above A440."""
        return np.c_[self.start_s, 100 * self.tuning_semitones].astype(float).round(1).tolist()

    @property
    def range_cents(self) -> tuple[int, int]:
        """The lowest tuning and the highest."""
        return round(100 * self.tuning_semitones.min()), round(100 * self.tuning_semitones.max())
