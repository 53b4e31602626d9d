"""What a score file says about a recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.beats import Beats
from countem_tf.scores.unisons import merge_unisons


@dataclass(frozen=True, eq=False)
class Unfolding:
    """Another way through a score's repeats, such as `skips the repeat of bars 9-24`."""

    description: str
    written: Notes
    beats: Beats | None = None

    @property
    def notes(self) -> Notes:
        return Score(self.written).notes


@dataclass(frozen=True, eq=False)
class Movements:
    """The movements of a whole work, of which a recording may hold only some."""

    #: Each one's notes, with no repeat taken.
    outlines: tuple[Notes, ...]
    #: Given the first and last movement, the name of their bars and their score.
    select: Callable[[int, int], tuple[str, "Score"]]


@dataclass(frozen=True, eq=False)
class Score:
    """Notes on the 88 keys at sounding pitch, in the score's own time.

    `written` has every part's notes, doubtful ones too, and takes every repeat as written.
    `unfoldings` are the ways in which a player might not.
    """

    written: Notes
    unfoldings: tuple[Unfolding, ...] = ()
    movements: Movements | None = None
    #: In the time of `written`, where the file has bars.
    beats: Beats | None = None

    @cached_property
    def notes(self) -> Notes:
        """What should be heard: the likelier reading, with unisons merged."""
        return merge_unisons(self.written.likely())

    def by_part(self) -> dict[str, Notes]:
        """What each part plays. Two parts in unison have a note each."""
        notes = self.written.likely()
        return {name: merge_unisons(notes.select(i)) for name, i in notes.groups("part").items()}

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
    #: Where the counts are given for each part: the names, and `[parts, windows, 88]`.
    parts: Sequence[str] = ()
    part_counts: np.ndarray | None = None

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Counts":
        """With the counts, and each part's, changed alike."""
        by_part = None if self.part_counts is None else change(self.part_counts)
        return replace(self, counts=change(self.counts), part_counts=by_part)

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
