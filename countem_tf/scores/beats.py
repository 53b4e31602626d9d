"""Beats and bars, in a score's time or a recording's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


class Meter(NamedTuple):
    """A time signature. 6/8, 9/8 and 12/8 are compound: a beat is three of their units."""

    count: int
    unit: int

    @property
    def is_compound(self) -> bool:
        return self.count > 3 and self.count % 3 == 0

    @property
    def beats(self) -> int:
        """In a bar."""
        return self.count // 3 if self.is_compound else self.count

    def __str__(self) -> str:
        return f"{self.count}/{self.unit}"


@dataclass(frozen=True, eq=False)
class Beats:
    """`[beats]` each, in rising time. A bar may have any number of beats."""

    time_s: np.ndarray
    #: Its place in the bar, with 1 for a downbeat, or 0 where that is not known.
    place: np.ndarray
    #: Where a score says so: by the index of the beat at which each begins, the time signatures,
    #: and the key signatures as a number of sharps, or of flats below zero.
    meters: dict[int, Meter] | None = None
    keys: dict[int, int] | None = None
