"""A MIDI file's beats, from its tempo map and its time and key signatures."""

import bisect
import itertools
from pathlib import Path

import numpy as np

from countem_tf.scores.beats import COMMON_TIME, BarBeats, Beats, Meter, bars_to_beats
from countem_tf.scores.limits import MAX_BARS
from countem_tf.scores.midi_events import (
    DEFAULT_QUARTER_S,
    KEY_SIGNATURE,
    TEMPO,
    TIME_SIGNATURE,
    read_events,
)

_NOTE_ON = 0x90
_DIVISIONS = np.array([1, 2, 3, 4, 6, 8])


def read_midi_beats(path: Path) -> Beats | None:
    """In the file's time. None if its notes ignore its beats, as when played with no click."""
    events = read_events(path)
    onset_s = np.unique([e.time_s for e in events if e.status & ~0xF == _NOTE_ON and e.data[1]])
    if not len(onset_s):
        return None
    tempos = {0.0: DEFAULT_QUARTER_S} | {
        e.time_s: int.from_bytes(e.data[:3]) / 1e6
        for e in events
        if e.status == TEMPO and any(e.data[:3])
    }
    knots_s = np.array([*tempos, events[-1].time_s + 1e4])
    knots = np.r_[0, np.cumsum(np.diff(knots_s) / list(tempos.values()))]

    def to_quarters(time_s: float) -> float:
        return round(float(np.interp(time_s, knots_s, knots)), 4)

    if not _is_on_grid(np.interp(onset_s, knots_s, knots)):
        return None
    meters, keys = {0.0: COMMON_TIME}, dict[float, int | None]({0.0: None})
    for time_s, _, _, status, data in events:
        if status == TIME_SIGNATURE and len(data) > 1 and data[0] and data[1] <= 6:
            meters[to_quarters(time_s)] = Meter(data[0], 2 ** data[1])
        elif status == KEY_SIGNATURE and abs(key := int.from_bytes(data[:1], signed=True)) <= 7:
            keys[to_quarters(time_s)] = key
    bars, key_starts = [], list(keys)
    for start, into, length, meter in _bars(meters, to_quarters(events[-1].time_s)):
        at, place = meter.beats_within(into, length)
        in_force = keys[key_starts[bisect.bisect(key_starts, start + length / 2) - 1]]
        bars.append(BarBeats(np.interp(start + at, knots, knots_s), place, meter, in_force))
    return bars_to_beats(bars, [0.0] * len(bars))


def _is_on_grid(quarters: np.ndarray) -> bool:
    """Whether onsets gather at some division of the quarter note, by more than chance."""
    gathering = np.cos(2 * np.pi * np.outer(_DIVISIONS, quarters)).mean(axis=1).max()
    return bool(gathering > np.clip(2.5 / np.sqrt(len(quarters)), 0.2, 0.7))


def _bars(meters: dict[float, Meter], end: float) -> list[tuple[float, float, float, Meter]]:
    """In quarters, each bar's start, how far into a full bar that is, and its length; its metre."""
    bars: list[tuple[float, float, float, Meter]] = []
    for start, stop in itertools.pairwise([*meters, end + 0.02]):
        meter = meters[start]
        count = min(int(np.ceil((stop - start - 0.01) / meter.quarters)), MAX_BARS - len(bars))
        starts = (start + n * meter.quarters for n in range(count))
        bars += [(at, 0.0, min(meter.quarters, stop - at), meter) for at in starts]
    # MIDI has no upbeat, so programs write a short first bar.
    if bars[1:] and (missing := bars[1][3].quarters - bars[0][2]) > 0.01:
        bars[0] = (0.0, missing, bars[0][2], bars[1][3])
    return bars
