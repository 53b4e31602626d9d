"""The noteheads on one stem, and what tremolos and grace notes make of them."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element

from countem_tf.scores.musicxml.bars import WrittenNote, to_number
from countem_tf.scores.musicxml.harmonics import Head, read_head, sounding_notes

_TYPES = "maxima long breve whole half quarter eighth 16th 32nd 64th 128th 256th 512th 1024th"
TYPE_QUARTERS = {name: 32 / 2**index for index, name in enumerate(_TYPES.split())}

GRACE_QUARTERS = 0.125
_MAX_STROKES = 1024

SLASH = "they are rhythm slashes, which name no pitch"
_UNMEASURED = "unmeasured tremolos count as one note each; more are played"
_FAST = "tremolos of three or more strokes are counted as measured; a player may differ"


@dataclass
class Chord:
    """A note, a chord or a rest in one voice."""

    start: float
    length: float
    is_grace: bool
    heads: list[Head] = field(default_factory=list)
    #: What the heads sound as, once the voice is played.
    notes: list[WrittenNote] = field(default_factory=list)
    tremolo: str = ""  # single, start, stop or unmeasured
    tremolo_marks: int = 0
    strokes: int = 1

    def add(self, note: WrittenNote, element: Element, strings: tuple[int, ...]) -> None:
        """Adds a notehead. A tremolo on its `<note>` applies to the whole chord."""
        self.heads.append(read_head(note, element, strings))
        if (tremolo := element.find("notations/ornaments/tremolo")) is not None:
            self.tremolo_marks = min(int(to_number(tremolo.text, "tremolo", 3)), 8)
            self.tremolo = tremolo.get("type", "single") if self.tremolo_marks > 0 else "unmeasured"
            value = TYPE_QUARTERS.get(element.findtext("type", ""))
            dotted = value * (2 - 0.5 ** len(element.findall("dot"))) if value else self.length
            if not value and self.tremolo != "single":
                dotted *= 2  # Each of the two notes has half the time.
            # Each slash halves the note value, counting from a quarter or the note's own flags.
            stroke = min(value or 1.0, 1.0) / 2 ** max(self.tremolo_marks, 0)
            self.strokes = min(max(round(dotted / stroke), 1), _MAX_STROKES)


def play_voice(chords: list[Chord], before: float, remarks: Counter[str]) -> list[WrittenNote]:
    """The notes of one voice in one bar. `before` is the length of its last note so far, or 0."""
    for chord in chords:
        chord.notes = sounding_notes(chord.heads, remarks)
        if len({note.pitch for note in chord.notes}) > 1:  # slashes that hide a real chord
            chord.notes = [
                replace(n, is_left_out=False) if n.doubt == SLASH else n for n in chord.notes
            ]
    notes: list[WrittenNote] = []
    index = 0
    while index < len(chords):
        chord, end = chords[index], index + 1
        if chord.is_grace:
            while end < len(chords) and chords[end].is_grace and chords[end].start == chord.start:
                end += 1
            room = (chords[index - 1].length if index else before) or math.inf
            notes += _play_graces(chords[index:end], room, ends_bar=end == len(chords))
        elif chord.tremolo in ("single", "start"):
            if chord.tremolo == "start" and end < len(chords):
                end += 1
            notes += _play_tremolo(chords[index:end])
            remarks[_FAST] += chord.tremolo_marks >= 3
        else:
            notes += chord.notes
            remarks[_UNMEASURED] += chord.tremolo == "unmeasured"
        index = end
    return notes


def _play_graces(graces: list[Chord], room: float, *, ends_bar: bool) -> list[WrittenNote]:
    """Places grace notes before the beat, within the `room` that the previous note has."""
    step = min(GRACE_QUARTERS, room / (len(graces) + 2))
    # At a bar's end they come earlier, so as not to coincide with the next bar's grace notes.
    steps = len(graces) + 1.5 * ends_bar
    return [
        replace(note, start=chord.start - (steps - index) * step, length=step)
        for index, chord in enumerate(graces)
        for note in chord.notes
    ]


def _play_tremolo(chords: list[Chord]) -> list[WrittenNote]:
    """One chord repeated, or two in turn."""
    strokes = max(chords[0].strokes, len(chords))
    step = sum(chord.length for chord in chords) / strokes
    start = chords[0].start
    return [
        replace(note, start=start + index * step, length=step, ties_on=False, is_tied_to=False)
        for index in range(strokes)
        for note in chords[index % len(chords)].notes
    ]
