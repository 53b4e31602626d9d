"""Played notes and their beats, to everything that is decided about how they are written."""

import statistics
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from countem_tf.notation.bars import Bar, to_bars, to_beats, to_seconds
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.keys import Key, find_keys, spell
from countem_tf.notation.rhythm import TICKS, is_compound, quantize
from countem_tf.notation.staves import Part, to_parts
from countem_tf.notes import Notes
from countem_tf.system.file_tree import listed


@dataclass(frozen=True, eq=False)
class Sheet:
    """Notes as they are written."""

    #: As played, with each one's `staff`, and the pedal.
    notes: Notes
    #: With their `meters` and `keys`. Without a pulse, they are only a steady grid.
    beats: Beats
    parts: list[Part]
    #: From that of the first note on, with their beats numbered as in `beats`.
    bars: list[Bar]
    #: By the index of the bar in which each begins.
    keys: dict[int, Key]
    #: `[notes]` each: the written onset in `TICKS` from the first beat, the division of its beat,
    #: the index of its bar, and the note's name in fifths from C.
    onset: np.ndarray
    division: np.ndarray
    bar: np.ndarray
    fifths: np.ndarray
    has_pulse: bool = True

    @property
    def meter(self) -> Meter:
        """That of the most bars."""
        return statistics.mode(bar.meter for bar in self.bars)

    @property
    def tempo_bpm(self) -> float:
        """The median."""
        numbers = np.arange(self.bars[0].start, self.bars[-1].stop + 1)
        return 60 / float(np.median(np.diff(to_seconds(self.beats, numbers))))

    def __str__(self) -> str:
        pulse = f"at {self.tempo_bpm:.0f} beats a minute" if self.has_pulse else "with no pulse"
        keys = listed(dict.fromkeys(self.keys.values()), 3)
        players = listed(part.name or part.instrument for part in self.parts)
        bars = f"{len(self.bars)} bar{'s' * (len(self.bars) > 1)}"
        return f"{bars} of {self.meter} {pulse}; {keys}; {players}"


def to_sheet(
    notes: Notes, beats: Beats, *, key: Key | None = None, instrument: str | None = None
) -> Sheet:
    """Takes at least one note. The metres and keys are those of `beats`, where it has any."""
    parts = to_parts(notes, instrument)
    staves = [own for part in parts for own in part.staves if len(own)]
    played = [notes.select(own) for own in staves]
    if not beats.meters:
        beats = replace(beats, meters=_find_meters(beats, is_compound(played, beats)))
    onset, division, staff = np.zeros((3, len(notes)), np.int64)
    order = np.concatenate(staves)
    onset[order], division[order] = np.hstack(quantize(played, beats))
    for part in parts:
        for number, own in enumerate(part.staves, 1):
            staff[own] = number
    # The last bar ends the last note, unless that leaves too little of it.
    ringing = np.diff(to_beats(beats, notes.rows()[-1, :2]))[0]
    first, last = onset.min() // TICKS, int((onset.max() / TICKS + min(ringing / 2, 1.5)) // 1)
    bars = [bar for bar in to_bars(beats, first, last) if bar.stop > first and bar.start <= last]
    starts = [bar.start for bar in bars]
    bar = np.searchsorted(starts, onset // TICKS, "right") - 1
    if key is not None:
        keys = {0: key}
    elif beats.keys:
        given = sorted(beats.keys.items())
        at = [0, *np.searchsorted(starts, [beat for beat, _ in given[1:]]).tolist()]
        keys = {i: Key(n) for i, (_, n) in zip(at, given, strict=True) if i < len(bars)}
    else:
        keys = find_keys(notes, bar)
    beats = replace(beats, keys={starts[index]: key.sharps for index, key in keys.items()})
    notes, fifths = replace(notes, staff=staff.astype(np.int16)), spell(notes, bar, keys)
    return Sheet(notes, beats, parts, bars, keys, onset, division, bar, fifths)


def _find_meters(beats: Beats, is_ternary: bool) -> dict[int, Meter]:
    """An upbeat has the metre of the first whole bar, and the last bar that of the one before."""
    *bars, last = to_bars(beats)
    counts = {bar.start: bar.stop - bar.start for bar in bars if bar.start >= 0}
    counts = {at: n for at, n in counts.items() if n in (2, 3, 4, 5, 7)}
    counts = counts or {0: max(last.meter.beats, 2)}
    meters = {at: Meter(3 * n, 8) if is_ternary else Meter(n, 4) for at, n in counts.items()}
    changes = [next(run) for _, run in groupby(meters.items(), lambda item: item[1])]
    return {0: changes[0][1], **dict(changes[1:])}
