"""Which small notes and staves are likely to be played, and which are cues and ossias.

MusicXML calls `<cue/>` notes silent, but MuseScore writes every small note so, cadenzas too.
"""

import bisect
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from countem_tf.scores.musicxml.bars import Bar, Staff, WrittenNote

SMALL = "they are printed small"
OSSIA = "they look like an ossia or a cue"
_TOUCHING = 1e-3


def mark_optional_notes(bars: list[Bar]) -> None:
    """Leaves out the cues and ossias, and casts doubt on the notes that they would replace."""
    filled = Counter(staff for bar in bars for staff in {note.staff for note in bar.notes})
    ossias = _ossia_staves(bars, filled)
    num_staves = Counter(staff.part for staff in filled.keys() - ossias if not staff.is_tab)
    named: set[Staff] = set()
    for bar in bars:
        small = {note.staff for note in bar.notes if note.doubt == SMALL}
        named = (named | bar.named_ossias) & small
        others = {note for note in bar.notes if note.staff in ossias or note.doubt == OSSIA}
        for staff in small:
            others.update(_cues(bar, staff, staff in named, is_keyboard=num_staves[staff.part] > 1))
        if not others:
            continue
        parts = {note.staff.part for note in others}
        # An ossia that is a part of its own stands beside the one that it is for.
        parts |= {part + step for part in parts if not num_staves[part] for step in (-1, 1)}
        meets = _meets(others)
        for index, note in enumerate(bar.notes):
            if note in others:
                bar.notes[index] = replace(note, doubt=OSSIA, is_left_out=True)
            elif not note.doubt and note.staff.part in parts and meets(note):
                bar.notes[index] = replace(note, doubt="an ossia may replace them")


def _ossia_staves(bars: list[Bar], filled: Counter[Staff]) -> set[Staff]:
    """Those with two of three signs: the word over their first notes, small print, and few bars."""
    first = {note.staff: (bar, note) for bar in bars[::-1] for note in bar.notes[::-1]}
    # Over small notes, the word is about those alone.
    named = {s for s, (bar, note) in first.items() if s in bar.named_ossias and not note.doubt}
    excess: dict[Staff, int] = defaultdict(int)
    for note in (note for bar in bars for note in bar.notes):
        excess[note.staff] += 1 if note.doubt == SMALL else -1
    ossias = set()
    for staff, num_bars in filled.items():
        # A soloist's part is printed small too, so it is compared only with its own staves.
        rivals = [
            n for s, n in filled.items() if s != staff and (s.part == staff.part or staff in named)
        ]
        is_small = staff.is_small or excess[staff] >= 0
        if rivals and (staff in named) + is_small + (2 * num_bars <= max(rivals)) >= 2:
            ossias.add(staff)
    return ossias


def _cues(bar: Bar, staff: Staff, is_named: bool, *, is_keyboard: bool) -> list[WrittenNote]:
    """The small notes that repeat another part's, or for which the staff has something else.

    At a keyboard that is only a bar's rest, since the hand may well hold a note through them.
    """
    small = [note for note in bar.notes if note.staff == staff and note.doubt == SMALL]
    full = [note for note in bar.notes if not note.doubt]
    elsewhere = {(note.start, note.pitch % 12) for note in full if note.staff.part != staff.part}
    if is_named or all((note.start, note.pitch % 12) in elsewhere for note in small):
        return small
    beside = [r for r in bar.rests if r.length >= bar.length] if is_keyboard else bar.rests + full
    return list(filter(_meets([other for other in beside if other.staff == staff]), small))


def _meets(others: Iterable[WrittenNote]) -> Callable[[WrittenNote], bool]:
    """A test of whether a note overlaps any of these in time."""
    starts = sorted(other.start + _TOUCHING for other in others)
    ends = sorted(other.start + other.length - _TOUCHING for other in others)
    return lambda n: bisect.bisect(starts, n.start + n.length) > bisect.bisect(ends, n.start)
