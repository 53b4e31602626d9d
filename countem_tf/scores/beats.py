"""Beats and bars, in a score's time or a recording's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

_Sign = TypeVar("_Sign")


class Meter(NamedTuple):
    """A time signature. 6/8, 9/8 and 12/8 are compound: a beat is three of their units."""

    count: int  # type: ignore[assignment]
    unit: int

    @property
    def is_compound(self) -> bool:
        return self.count > 3 and self.count % 3 == 0

    @property
    def beats(self) -> int:
        """In a bar."""
        return self.count // 3 if self.is_compound else self.count

    @property
    def quarters(self) -> float:
        """The length of a bar."""
        return 4 * self.count / self.unit

    def __str__(self) -> str:
        return f"{self.count}/{self.unit}"

    def beats_within(self, start: float, quarters: float) -> tuple[np.ndarray, np.ndarray]:
        """Of a bar's `quarters` from `start` on: each beat's distance from there, and its place."""
        step = self.quarters / self.beats
        first, stop = np.ceil(np.array([start, start + quarters]) / step - 0.01).astype(int)
        index = np.arange(first, min(stop, first + MOST_IN_A_BAR))
        return index * step - start, index + 1


COMMON_TIME = Meter(4, 4)
MOST_IN_A_BAR = 256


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

    def select(self, is_kept: np.ndarray) -> "Beats":
        """The beats that a mask picks, under the signatures that they had."""
        kept = np.flatnonzero(is_kept)

        def carried(signs: dict[int, _Sign] | None) -> dict[int, _Sign] | None:
            moved = {int(np.searchsorted(kept, at)): x for at, x in sorted((signs or {}).items())}
            return _changes([(at, x) for at, x in moved.items() if at < len(kept)])

        return Beats(self.time_s[kept], self.place[kept], carried(self.meters), carried(self.keys))

    def transposed(self, semitones: int) -> "Beats":
        """With the key signatures moved."""
        keys = {at: transposed_key(key, semitones) for at, key in (self.keys or {}).items()}
        return replace(self, keys=keys or None)


class BarBeats(NamedTuple):
    """A written bar, or a part of one. Its beats `[n]` are timed from its start."""

    time_s: np.ndarray
    place: np.ndarray
    meter: Meter
    key: int | None


def bars_to_beats(bars: Sequence[BarBeats], starts_s: Sequence[float]) -> Beats:
    """Bars in playing order. An upbeat after a full bar lengthens that bar."""
    counts = [len(bar.place) for bar in bars]
    time_s = np.concatenate([[], *(bar.time_s for bar in bars)]) + np.repeat(starts_s, counts)
    place = np.concatenate([[], *(bar.place for bar in bars)]).astype(np.int64)
    firsts = (np.cumsum(counts) - counts).tolist()
    sounding = [(at, bar) for at, bar in zip(firsts, bars, strict=True) if len(bar.place)]
    return Beats(
        time_s,
        counted_on(place),
        _changes([(at, bar.meter) for at, bar in sounding]),
        _changes([(at, bar.key) for at, bar in sounding if bar.key is not None]),
    )


def counted_on(place: np.ndarray) -> np.ndarray:
    """`[beats]`: the same downbeats and upbeat, with each other place one more than the last."""
    index = np.arange(len(place))
    downbeat = np.maximum.accumulate(np.where(place == 1, index, -1))
    return np.where(downbeat < 0, place, index - downbeat + 1)


def transposed_key(sharps: int, semitones: int) -> int:
    """The signature of the key that much higher, from five flats to six sharps."""
    return (sharps + 7 * semitones + 5) % 12 - 5 if semitones % 12 else sharps


def _changes(signs: list[tuple[int, _Sign]]) -> dict[int, _Sign] | None:
    return {at: x for n, (at, x) in enumerate(signs) if not n or x != signs[n - 1][1]} or None
