"""A TAB staff that shows the same music as a notation staff is counted once."""

from collections import Counter, defaultdict
from dataclasses import replace

from countem_tf.scores.musicxml.bars import Bar, Staff, WrittenNote

# The share of notes that must agree. It is lower within a part, which is seldom for two players.
_SHARE_WITHIN_PART = 0.5
_SHARE_BETWEEN_PARTS = 0.9
_SHIFTS = (0, 12, -12)

_Placed = list[tuple[int, WrittenNote]]


def drop_doubled_tablature(bars: list[Bar], remarks: Counter[str]) -> None:
    """Removes such a staff's notes from each bar in which the notation has notes."""
    staves: dict[Staff, _Placed] = defaultdict(list)
    for index, bar in enumerate(bars):
        for note in bar.notes:
            staves[note.staff].append((index, note))
    for tab in [staff for staff in staves if staff.is_tab]:
        if not (twin := _find_twin(tab, staves)):
            continue
        notation, semitones = twin
        # Guitar and bass are written an octave up, and not every file says so.
        is_octave_up = semitones == 12 and not any(
            note.is_transposed for _, note in staves[tab] + staves[notation]
        )
        if semitones:
            source = "TAB" if is_octave_up else "notation"
            remarks[f"TAB staves double the notation an octave off; the {source}'s is taken"] += 1
        for index in {index for index, _ in staves[notation]}:
            bars[index].notes = [
                replace(note, pitch=note.pitch - 12, is_transposed=True)
                if is_octave_up and note.staff == notation and not note.is_transposed
                else note
                for note in bars[index].notes
                if note.staff != tab
            ]


def _find_twin(tab: Staff, staves: dict[Staff, _Placed]) -> tuple[Staff, int] | None:
    """The notation staff that `tab` doubles, and how many semitones higher it reads."""
    others = [staff for staff in staves if not staff.is_tab and abs(staff.part - tab.part) <= 1]
    others.sort(key=lambda staff: staff.part != tab.part)
    for semitones in _SHIFTS:
        for other in others:
            shared_bars = {i for i, _ in staves[tab]} & {i for i, _ in staves[other]}
            ours = _onsets(staves[tab], shared_bars, semitones)
            theirs = _onsets(staves[other], shared_bars, 0)
            needed = _SHARE_WITHIN_PART if other.part == tab.part else _SHARE_BETWEEN_PARTS
            if ours and len(ours & theirs) >= needed * max(len(ours), len(theirs)):
                return other, semitones
    return None


def _onsets(placed: _Placed, bars: set[int], semitones: int) -> set[tuple[int, float, int]]:
    return {
        (index, round(note.start, 3), note.pitch + semitones)
        for index, note in placed
        if index in bars
    }
