"""Bars in playing order to notes in seconds, with each chain of ties as one note."""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from countem_tf.notes import Notes
from countem_tf.scores.beats import BarBeats, Beats, bars_to_beats
from countem_tf.scores.musicxml.bars import Bar, WrittenNote

DEFAULT_TEMPO_BPM = 120.0
_TOUCHING_S = 0.01
_TOUCHING_QUARTERS = 0.02
_STAFF_NUMBERS = {str(number): number for number in range(100)}


class TimedBar(NamedTuple):
    """A bar's length, and its notes with their onsets and offsets, in seconds from its start."""

    length_s: float
    notes: list[tuple[float, float, WrittenNote]]
    #: As printed. A bar without one has that of the bar before, or 0.
    number: int
    beats: BarBeats


class _OpenTie(NamedTuple):
    row: int
    voice: str
    onset_s: float
    offset_s: float
    needs_marked_end: bool
    step: int  # its bar's place in the playing order


def time_bars(bars: list[Bar]) -> list[TimedBar]:
    """Times by the tempo marks on the page, also after a jump. Fermatas and ritardandi add none."""
    timed = []
    tempo_bpm, number = DEFAULT_TEMPO_BPM, 0
    for bar, into in zip(bars, _starts_in_full_bars(bars), strict=True):
        number = number if bar.number is None else bar.number
        tempos = {0.0: tempo_bpm} | bar.tempos_bpm
        positions = sorted(tempos)
        tempo_bpm = tempos[positions[-1]]
        starts = [note.start for note in bar.notes]
        ends = [note.start + note.length for note in bar.notes]
        # Time is piecewise linear in position, and extends past the bar for grace notes.
        knots = [min([0.0, *starts]) - 1, *positions, max([bar.length, *ends, *positions]) + 1]
        beats_s = 60 / np.array([tempos[0.0], *(tempos[at] for at in positions)])
        knots_s = np.r_[0, np.cumsum(np.diff(knots) * beats_s)]
        knots_s -= knots_s[1]
        length_s, *times_s = np.interp([bar.length, *starts, *ends], knots, knots_s).tolist()
        notes = zip(times_s, times_s[len(starts) :], bar.notes, strict=False)
        # In a unison, the note marked as a tie's end comes first, so that it gets the tie.
        in_order = sorted(notes, key=lambda row: (round(row[0], 6), not row[2].is_tied_to))
        at, place = bar.meter.beats_within(into, bar.length)
        beats = BarBeats(np.interp(at, knots, knots_s), place, bar.meter, bar.key)
        timed.append(TimedBar(length_s, in_order, number, beats))
    return timed


def _starts_in_full_bars(bars: list[Bar]) -> list[float]:
    """In quarters, how far into a full bar each begins: an upbeat, or the rest of a split bar."""
    starts, before, filled = list[float](), Bar(has_final_line=True), 0.0
    for bar in bars:
        missing = bar.meter.quarters - bar.length
        is_split = bar.number is not None and bar.number == before.number
        if missing < _TOUCHING_QUARTERS or bar.ending_start:
            start = 0.0
        elif 0 < filled < missing + _TOUCHING_QUARTERS and is_split:
            start = filled
        else:
            completes = abs(filled - missing) < _TOUCHING_QUARTERS
            opens = not starts or (before.closes and not bar.closes)
            start = missing if completes or opens else 0.0
        starts.append(start)
        before, filled = bar, start + bar.length
    return starts


def perform_beats(bars: list[TimedBar], order: list[int]) -> Beats:
    """In the time of the notes that `perform` gives."""
    played = [bars[index] for index in order]
    starts_s = np.cumsum([0.0, *(bar.length_s for bar in played)])[:-1]
    firsts_s = (at + bar.notes[0][0] for at, bar in zip(starts_s, played, strict=True) if bar.notes)
    lead_s = min([0.0, *firsts_s])
    return bars_to_beats([bar.beats for bar in played], (starts_s - lead_s).tolist())


def perform(bars: list[TimedBar], order: list[int]) -> Notes:
    """Ties are joined after unfolding, so one that leads into a first ending binds only there."""
    rows: list[list[float]] = []
    struck: list[WrittenNote] = []
    open_ties: dict[tuple[int, int, bool], list[_OpenTie]] = defaultdict(list)
    visits: Counter[int] = Counter()
    now_s = 0.0
    for step, index in enumerate(order):
        visits[index] += 1
        for start_s, end_s, note in bars[index].notes:
            if note.only_on_passes and visits[index] not in note.only_on_passes:
                note = replace(note, doubt="they are marked for another pass", is_left_out=True)
            onset_s, offset_s = now_s + start_s, now_s + end_s
            ties = open_ties[note.staff.part, note.pitch, note.is_left_out]
            if ties and (tie := _take_tie(ties, note, onset_s, step)):
                row = tie.row
                rows[row][1] = max(rows[row][1], offset_s)
            else:
                row = len(rows)
                rows.append(
                    [onset_s, offset_s, note.pitch + note.raised, False, bars[index].number]
                )
                struck.append(note)
            rows[row][3] = rows[row][3] or note.is_ornamented
            if note.ties_on:
                ties.append(
                    _OpenTie(row, note.voice, onset_s, offset_s, note.needs_marked_end, step)
                )
        now_s += bars[index].length_s
    onsets_s, offsets_s, pitches, signs, numbers = np.array(rows, float).reshape(-1, 5).T
    lead_s = onsets_s.min(initial=0.0)
    return Notes.of(
        onsets_s - lead_s,
        offsets_s - lead_s,
        pitches,
        is_ornamented=signs,
        bar=numbers,
        part=[note.staff.name for note in struck],
        program=[note.staff.program for note in struck],
        staff=[_STAFF_NUMBERS.get(note.staff.number, 0) for note in struck],
        doubt=[note.doubt for note in struck],
        is_left_out=[note.is_left_out for note in struck],
    )


def _take_tie(
    ties: list[_OpenTie], note: WrittenNote, onset_s: float, step: int
) -> _OpenTie | None:
    """Removes and returns the open tie that this note continues, if any.

    A marked end may be in another voice or after a gap. An unmarked one must follow directly.
    """
    ties[:] = [tie for tie in ties[-8:] if tie.step >= step - 1]
    for tie in sorted(ties, key=lambda tie: (tie.voice != note.voice, -tie.onset_s)):
        touches = tie.voice == note.voice and abs(tie.offset_s - onset_s) < _TOUCHING_S
        if tie.onset_s < onset_s and (note.is_tied_to or (touches and not tie.needs_marked_end)):
            ties.remove(tie)
            return tie
    return None
