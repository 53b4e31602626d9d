"""Moves each sign from where it is printed to the bar line that it applies to.

A segno in mid-bar splits the bar. So does a Fine or To Coda with notes after it, unless the bar
ends a section.
"""

import bisect
import itertools
import math
from collections import Counter, defaultdict
from dataclasses import replace

from countem_tf.scores.musicxml.bars import OPENING_SIGNS, Bar, Heading

# A long direction may begin this many bars before its bar line.
_REACH_BARS = 3


def settle_signs(bars: list[Bar], remarks: Counter[str]) -> list[Bar]:
    """The bars, split where needed so that every sign stands at a bar line."""
    for index, bar in enumerate(bars):
        before = bars[index - 1] if index else Bar()
        following = bars[index + 1] if index + 1 < len(bars) else Bar()
        _place_segno(bar, following)
        for sign in "fine", "to_coda", "jump":
            _place_closing_sign(sign, bar, before, following)
    bars = [piece for bar in bars for piece in _split(bar)]
    for index in reversed(range(len(bars))):
        _carry_words_to_bar_line(bars, index)
    for index, bar in enumerate(bars):
        if bar.stated_times:
            _apply_stated_times(bars, index, remarks)
        if bar.jump and bar.stated_repeats is None:
            near = bars[max(index - _REACH_BARS, 0) : index]
            stated = (b.stated_repeats for b in near if not b.jump and b.stated_repeats is not None)
            bar.stated_repeats = next(stated, None)
        # A trio's title is often printed over its first full bar, after the upbeat.
        is_late = index > 1 and bars[index - 2].closes and not bars[index - 1].closes
        if Heading.TRIO in bar.heading and is_late and bars[index - 1].length < bar.length:
            bars[index - 1].heading |= bar.heading
            bar.heading = Heading.NONE
    return bars


def _move(sign: str, source: Bar, target: Bar) -> None:
    value = getattr(source, sign)
    setattr(source, sign, getattr(Bar, sign))
    setattr(target, sign, value)


def _place_segno(bar: Bar, following: Bar) -> None:
    # Beside a jump, the sign only says where to.
    if (at := bar.places.get("segno", 0.0)) > 0 and not bar.jump:
        inside = at < bar.length
        _move("segno", bar, bar.inner_lines.setdefault(at, Bar()) if inside else following)


def _place_closing_sign(sign: str, bar: Bar, before: Bar, following: Bar) -> None:
    if (at := bar.places.get(sign)) is None:
        return
    closes = bar.closes or Heading.NEW_METRE in following.heading
    lines = [place for place, line in bar.inner_lines.items() if place >= at and line.closes]
    has_upbeat = any(note.start >= at and not note.is_tied_to for note in bar.notes)
    if lines:
        _move(sign, bar, bar.inner_lines[min(lines)])
    elif at == 0 and before.ends_music and not closes and not getattr(before, sign):
        if sign != "jump" or (not before.fine and not following.closes):
            _move(sign, bar, before)
    elif at > 0 and sign != "jump" and not closes and has_upbeat:
        _move(sign, bar, bar.inner_lines.setdefault(at, Bar()))


def _split(bar: Bar) -> list[Bar]:
    cuts = sorted(bar.inner_lines)
    if not cuts:
        return [bar]
    edges = [-math.inf, *cuts, math.inf]
    notes, tempos = defaultdict(list), defaultdict[int, dict[float, float]](dict)
    starts = [0.0, *cuts]
    for note in bar.notes:
        piece = bisect.bisect_right(cuts, note.start)
        notes[piece].append(replace(note, start=note.start - starts[piece]))
    for at, tempo_bpm in bar.tempos_bpm.items():
        piece = bisect.bisect_right(cuts, at)
        tempos[piece][at - starts[piece]] = tempo_bpm
    return [
        replace(
            bar.inner_lines.get(high, bar),
            number=bar.number,
            meter=bar.meter,
            key=bar.key,
            length=min(high, bar.length) - starts[piece],
            notes=notes[piece],
            tempos_bpm=tempos[piece],
            **{sign: getattr(bar.inner_lines.get(low, bar), sign) for sign in OPENING_SIGNS},
        )
        for piece, (low, high) in enumerate(itertools.pairwise(edges))
    ]


def _carry_words_to_bar_line(bars: list[Bar], index: int) -> None:
    bar = bars[index]
    if not bar.jump or not bar.jump.is_words or bar.closes or bar.ending_stop:
        return
    for later in range(index + 1, min(index + 1 + _REACH_BARS, len(bars))):
        other = bars[later]
        is_marked = other.coda is not None or other.segno is not None or other.ending_start
        if other.heading or other.repeat_start or other.jump or is_marked:
            return
        is_last_in_metre = any(Heading.NEW_METRE in b.heading for b in bars[later + 1 : later + 2])
        if other.closes or is_last_in_metre:
            _move("jump", bar, other)
            return


def _apply_stated_times(bars: list[Bar], index: int, remarks: Counter[str]) -> None:
    """Words within a repeated section say how often it is played, unless its sign says so."""
    bar = bars[index]
    for later in range(index, len(bars)):
        closing = bars[later]
        if later > index and (closing.repeat_start or closing.stated_times):
            break
        if closing.repeat_times:
            is_at_a_sign = bar.repeat_start or later - index <= 1
            if closing.repeat_times == 2 and (is_at_a_sign or not bar.is_stated_tersely):
                closing.repeat_times = bar.stated_times
            return
        if closing.has_final_line:
            break
    if not bar.is_stated_tersely:
        remarks["words that say how often to play have no repeat sign, and are not followed"] += 1
