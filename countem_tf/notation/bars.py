"""Beats grouped into bars, each with its time signature."""

from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from countem_tf.notation.beats import Beats, Meter

_LONE_BEAT_S = 0.5


class Bar(NamedTuple):
    """Beats `start` to `stop`. The first and last bars are whole, and may overhang the beats."""

    start: int
    stop: int
    meter: Meter

    @property
    def beat_quarters(self) -> Fraction:
        return Fraction(4 * self.meter.count, self.meter.unit * (self.stop - self.start))


def to_bars(beats: Beats, first: int = 0, last: int = 0) -> list[Bar]:
    """Bars that hold all the beats, and go on to those numbered `first` and `last`.

    A bar with more or fewer beats than its time signature gets one of its own, with the same beat.
    Where `beats.meters` is silent, the beat is a quarter note.
    """
    num_beats, given = len(beats.time_s), beats.meters or {}
    starts = np.flatnonzero(beats.place == 1).tolist() or [1 - int(beats.place[0])]
    lengths = np.diff(starts).tolist() or [max(int(beats.place.max()), 2)]
    meter = given[min(given)] if given else Meter(lengths[0], 4)
    changes, bars = sorted(given, reverse=True), []
    while min(first, 0) < (start := bars[-1].start if bars else starts[0]):
        bars.append(Bar(start - meter.beats, start, meter))
    bars.reverse()
    for start, stop in pairwise([*starts, None]):
        while changes and changes[-1] <= start:
            meter = given[changes.pop()]
        if stop is not None:
            own = Meter((stop - start) * meter.count // meter.beats, meter.unit)
            bars.append(Bar(start, stop, own))
            meter = meter if given else own
    for start in range(starts[-1], max(last + 1, num_beats), meter.beats):
        bars.append(Bar(start, start + meter.beats, meter))
    return bars


def to_beats(beats: Beats, time_s: np.ndarray) -> np.ndarray:
    """Times as fractional beat numbers. Before and after the beats, their nearest tempo holds."""
    known_s, numbers = _extended(beats)
    return np.interp(time_s, known_s, numbers)


def to_seconds(beats: Beats, number: np.ndarray) -> np.ndarray:
    """The inverse of `to_beats`."""
    known_s, numbers = _extended(beats)
    return np.interp(number, numbers, known_s)


def _extended(beats: Beats, far: int = 10**7) -> tuple[np.ndarray, np.ndarray]:
    time_s = beats.time_s
    gaps_s = np.diff(time_s) if len(time_s) > 1 else np.array([_LONE_BEAT_S])
    before_s, after_s = far * np.median(gaps_s[:3]), far * np.median(gaps_s[-3:])
    numbers = np.r_[-far, np.arange(len(time_s)), len(time_s) - 1 + far]
    return np.r_[time_s[0] - before_s, time_s, time_s[-1] + after_s], numbers
