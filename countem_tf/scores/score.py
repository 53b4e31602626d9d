"""What a score file says about a recording."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from countem_tf.notes import LOWEST_PITCH, Notes


@dataclass(frozen=True, eq=False)
class Unfolding:
    """Another way through a score's repeats, such as `skips the repeat of bars 9-24`."""

    description: str
    notes: Notes


@dataclass(frozen=True, eq=False)
class Movements:
    """The movements of a whole work, of which a recording may hold only some."""

    #: Each one's notes, with no repeat taken.
    outlines: tuple[Notes, ...]
    #: Given the first and last movement, the name of their bars and their score.
    select: Callable[[int, int], tuple[str, "Score"]]


@dataclass(frozen=True, eq=False)
class Score:
    """Notes on the 88 keys at sounding pitch, in the score's own time, unisons merged.

    `notes` takes every repeat as written; `unfoldings` are the ways in which a player might not.
    """

    notes: Notes
    unfoldings: tuple[Unfolding, ...] = ()
    movements: Movements | None = None

    def histogram(self) -> np.ndarray:
        """`[88]`: how often each key is played."""
        return self.notes.histogram()

    @property
    def num_ornaments(self) -> int:
        """Its trills, turns and mordents."""
        return 0 if self.notes.is_ornamented is None else int(self.notes.is_ornamented.sum())


@dataclass(frozen=True, eq=False)
class Counts:
    """How often each key is played in each window of a recording.

    Windows are `[start, end)` in the recording's time, rising and not overlapping; they may leave
    gaps, about which nothing is known. The whole track is one window from 0 to infinity.
    """

    start_s: np.ndarray  # [windows]
    end_s: np.ndarray  # [windows]
    counts: np.ndarray  # [windows, 88]

    def histogram(self) -> np.ndarray:
        """`[88]`: how often each key is played."""
        return self.counts.sum(axis=0)

    def tally(self, notes: Notes) -> np.ndarray:
        """`[windows, 88]`: other notes, counted in these windows."""
        window = np.searchsorted(self.start_s, notes.onset_s, side="right") - 1
        inside = (window >= 0) & (notes.onset_s < self.end_s[window])
        counts = np.zeros_like(self.counts)
        np.add.at(counts, (window[inside], notes.pitch[inside] - LOWEST_PITCH), 1)
        return counts
