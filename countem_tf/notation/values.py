"""A voice's bar as note values, which show where the beats are: ties, rests, tuplets and beams."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from countem_tf.notation.bars import Bar
from countem_tf.notation.rhythm import TICKS
from countem_tf.notation.voices import Chord

#: Written lengths are whole numbers, with this many to a quarter note.
QUARTER = 128
# Plain and dotted, from a dotted breve down.
_LENGTHS = sorted([1 << n for n in range(11)] + [3 << n for n in range(10)], reverse=True)


class Tuplet(NamedTuple):
    """`actual` notes in the time of `normal`, between two ticks."""

    start: int
    stop: int
    actual: int
    normal: int


@dataclass
class Value:
    """One stem, or with no chord one rest."""

    start: int
    stop: int
    written: int
    chord: Chord | None
    tuplet: Tuplet | None
    #: For each beam from the outermost: start, continue, stop, or for a hook left or right.
    beams: list[str] = field(default_factory=list)

    @property
    def num_flags(self) -> int:
        return max(QUARTER.bit_length() - self.written.bit_length(), 0) if self.chord else 0


def to_values(chords: Sequence[Chord], bar: Bar, start: int) -> list[Value]:
    """Fills a bar, from tick `start`, with what lies in it of these chords, and with rests."""
    stop, beat = bar.stop * TICKS, int(bar.beat_quarters * QUARTER)
    by_start = {max(chord.start, start): chord for chord in chords}
    edges = sorted({start, stop, *by_start, *(min(chord.stop, stop) for chord in chords)})
    tuplets: list[Tuplet] = []
    for number, inner in groupby(edges, lambda tick: tick // TICKS):
        tuplets += _tuplets(list(inner), number * TICKS, TICKS, beat % 3 == 0)
    values = []
    for at, end in pairwise(edges):
        chord = by_start.get(at)
        while at < end:
            ahead = next((tuplet for tuplet in tuplets if tuplet.stop > at), None)
            tuplet = ahead if ahead and ahead.start <= at else None
            limit = min(end, tuplet.stop if tuplet else ahead.start if ahead else end)
            origin, _, actual, normal = tuplet or (at - at % TICKS, 0, 1, 1)
            offset, room = (
                n * beat * actual // (TICKS * normal) for n in (at - origin, limit - at)
            )
            place = None if tuplet else at // TICKS - bar.start
            written = next(
                length
                for length in _LENGTHS
                if length <= room
                and _is_readable(length, offset, place, beat, bar.stop - bar.start, not chord)
            )
            until = at + (limit - at) * written // room
            values.append(Value(at, until, written, chord, tuplet))
            at = until
    _beam(values, bar)
    return values


def _tuplets(edges: list[int], start: int, length: int, is_ternary: bool) -> Iterator[Tuplet]:
    """The shortest tuplets that hold the `edges` which lie within a beat, or a part of one."""
    slots = length // math.gcd(length, *(edge - start for edge in edges))
    odd, ways = slots // (slots & -slots), 3 if is_ternary else 2
    if odd in (1, ways):
        return
    step = length // ways
    if slots % ways == 0 and (is_ternary or start + step in edges):
        for part in range(start, start + length, step):
            yield from _tuplets([e for e in edges if part < e < part + step], part, step, False)
    else:
        yield Tuplet(start, start + length, odd, ways << ((odd // ways).bit_length() - 1))


def _is_readable(
    length: int, offset: int, place: int | None, beat: int, beats: int, is_rest: bool
) -> bool:
    """Whether a value may begin `offset` into the beat at `place` of a bar, or into a tuplet."""
    is_dotted = length % 3 == 0
    if place is None or offset + length <= beat:
        if is_rest:
            return offset % length == 0 and (not is_dotted or length == beat)
        return offset % max(length // (3 if is_dotted else 2), 1) == 0
    if not offset and length % beat == 0:
        return not is_rest or (length == 2 * beat and place % 2 == 0 and beats != 3)
    is_strong = not is_rest and beat % 3 != 0 and (place % 2 == 0 or beats == 3)
    return is_strong and (2 * offset, 2 * length) in (
        (0, 3 * beat),
        (beat, 2 * beat),
        (beat, 3 * beat),
    )


def _beam(values: list[Value], bar: Bar) -> None:
    """By the beat. Plain eighths go in fours, and a bar of 3/8 is one group."""
    first, beats = bar.start * TICKS, bar.stop - bar.start
    wide = TICKS * (2 if beats % 2 == 0 and bar.beat_quarters >= 1 else beats if beats == 3 else 1)
    for _, within in groupby(values, lambda value: (value.start - first) // wide):
        near = list(within)
        is_even = all(v.chord and v.written == QUARTER // 2 and not v.tuplet for v in near)
        is_wide = bar.beat_quarters < 1 or (is_even and bar.beat_quarters == 1)
        span = wide if is_wide else TICKS
        for _, run in groupby(near, lambda v: ((v.start - first) // span, v.num_flags > 0)):  # noqa: B023
            group = list(run)
            flags = [0, *(value.num_flags for value in group), 0]
            for index, value in enumerate(group if len(group) > 1 else []):
                hook = "left" if index else "right"
                kinds = (hook, "start"), ("stop", "continue")
                value.beams = [
                    kinds[flags[index] > level][flags[index + 2] > level]
                    for level in range(value.num_flags)
                ]
