"""The measures of each part, gathered into bars of notes at sounding pitch."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

from countem_tf.errors import InputError
from countem_tf.scores.cells import STEP_SEMITONES
from countem_tf.scores.limits import MAX_NOTES, check_length
from countem_tf.scores.musicxml.bars import Bar, Heading, Staff, WrittenNote, to_number
from countem_tf.scores.musicxml.chords import TYPE_QUARTERS, Chord, play_voice
from countem_tf.scores.musicxml.document import Part
from countem_tf.scores.musicxml.instruments import Instrument, read_instrument
from countem_tf.scores.musicxml.marks import numbers_in, read_barline, read_direction

_ALL_STAVES = ""
_MAX_STRINGS = 24
_UNPLAYED_STAVES = ("ossia", "cue", "editorial")
_ORNAMENT = re.compile("trill-mark|.*mordent|.*turn|shake|schleifer|haydn")


def parts_to_bars(path: Path, parts: list[Part], remarks: Counter[str]) -> list[Bar]:
    """One bar for each measure of the longest part. `remarks` tallies what a user should know."""
    longest = max((part.measures for part in parts), key=len, default=[])
    num_bars = len(longest)
    check_length(path, bars=num_bars)
    # An extra bar receives any signs after the last bar line, and is dropped.
    bars = [Bar() for _ in range(num_bars + 1)]
    metres = [0.0] * num_bars
    num_notes = 0
    for index, (entry, measures) in enumerate(parts):
        part = _PartReader(index, read_instrument(entry, index), remarks)
        remarks["parts have fewer bars than the rest, and are taken to end early"] += (
            0 < len(measures) < num_bars
        )
        for position, measure in enumerate(measures):
            try:
                notes = part.read_measure(measure, bars[position], bars[position + 1])
            except ValueError as error:
                raise InputError(
                    f"{path}: in part {index + 1}, bar {measure.get('number', position + 1)}, "
                    f"{error}. Mend it or export the score again."
                ) from error
            num_notes += len(notes)
            check_length(path, notes=num_notes)
            bars[position].notes += notes
            metres[position] = part.metre
    last_number = 0
    for bar, metre, measure in zip(bars, metres, longest, strict=False):
        bar.length = bar.length or metre
        number = measure.get("number", "")
        if re.fullmatch(r"\d{1,6}", number):
            if int(number) <= 1 < last_number:
                bar.heading |= Heading.BAR_ONE
            last_number = int(number)
            bar.number = None if measure.get("implicit") == "yes" else last_number
    return bars[:-1]


@dataclass
class _PartReader:
    """Reads one part, and holds the attributes in force. The dictionaries are by staff number."""

    index: int
    instrument: Instrument
    remarks: Counter[str]
    divisions: float = 1.0
    metre: float = 4.0
    signatures: dict[str, str] = field(default_factory=dict)  # of time and of key
    tuned_strings: tuple[int, ...] = ()
    clefs: dict[str, str] = field(default_factory=dict)
    staff_types: dict[str, str] = field(default_factory=dict)
    semitones: dict[str, tuple[int, ...]] = field(default_factory=dict)
    bars_repeated: dict[str, int] = field(default_factory=dict)
    last_lengths: dict[str, float] = field(default_factory=dict)  # by voice
    history: list[list[WrittenNote]] = field(default_factory=list)

    def read_measure(self, measure: Element, bar: Bar, following: Bar) -> list[WrittenNote]:
        """Returns the measure's notes, and puts its length and signs on the bar."""
        voices: dict[str, list[Chord]] = {}
        chord, voice, position = None, "1", 0.0
        for element in measure:
            if element.tag == "note":
                length = self._length(element)
                if chord is None or element.find("chord") is None:
                    chord = Chord(position, length, is_grace=element.find("grace") is not None)
                    voice = element.findtext("voice", "1")
                    voices.setdefault(voice, []).append(chord)
                    position += length
                for note in self._read_note(element, chord.start, length or chord.length, voice):
                    chord.add(note, element, self.tuned_strings or self.instrument.strings)
            elif element.tag == "backup":
                position = max(0.0, position - self._length(element))
            elif element.tag == "forward":
                position += self._length(element)
            elif element.tag == "attributes":
                self._read_attributes(element)
                bar.heading |= self._read_signatures(element, position)
            elif element.tag == "barline":
                read_barline(element, position, bar, following)
            elif element.tag in ("direction", "sound"):
                read_direction(element, position, bar)
            position = round(position, 9)
            bar.length = max(bar.length, position)
        if sum(c.strokes * len(c.heads) for chords in voices.values() for c in chords) > MAX_NOTES:
            raise ValueError(f"more than the limit of {MAX_NOTES:,} notes are played")
        notes = []
        for voice, chords in voices.items():
            notes += play_voice(chords, self.last_lengths.get(voice, 0.0), self.remarks)
            self.last_lengths[voice] = chords[-1].length
        notes += self._repeated_notes(notes)
        self.history.append(notes)
        return notes

    def _length(self, element: Element) -> float:
        if element.find("grace") is not None:
            return 0.0
        written = TYPE_QUARTERS.get(element.findtext("type", ""), 0.0) * self.divisions
        length = to_number(element.findtext("duration"), "duration", written) / self.divisions
        if length < 0:
            raise ValueError("a <duration> is negative")
        return length

    def _read_attributes(self, attributes: Element) -> None:
        for element in attributes:
            staff = element.get("number", _ALL_STAVES)
            if element.tag == "divisions":
                self.divisions = to_number(element.text, "divisions")
                if self.divisions <= 0:
                    raise ValueError("<divisions> is not positive")
            elif element.tag == "time":
                beats = sum(map(int, re.findall(r"\d{1,4}", element.findtext("beats", ""))))
                unit = max(numbers_in(element.findtext("beat-type", "")), default=4)
                self.metre = 4 * beats / unit or self.metre
            elif element.tag == "clef":
                self.clefs[staff or "1"] = element.findtext("sign", "").strip().upper()
            elif element.tag == "staff-details":
                if kind := element.findtext("staff-type"):
                    self.staff_types[staff or "1"] = kind
                self.tuned_strings = _read_strings(element) or self.tuned_strings
            elif element.tag == "transpose":
                if staff == _ALL_STAVES:
                    self.semitones.clear()
                self.semitones[staff] = _read_transposition(element)
            elif (sign := element.find("measure-repeat")) is not None:
                is_start = sign.get("type") == "start"
                self.bars_repeated[staff] = is_start * int(to_number(sign.text, sign.tag, 1))

    def _read_signatures(self, attributes: Element, position: float) -> Heading:
        heading = Heading.NONE
        for tag, if_new in ("time", Heading.NEW_METRE), ("key", Heading.NEW_KEY):
            if (element := attributes.find(tag)) is not None:
                text = " ".join("".join(element.itertext()).split())
                if self.signatures.get(tag, text) != text:
                    heading |= if_new
                heading |= Heading.METRE if tag == "time" else Heading.NONE
                self.signatures[tag] = text
        return Heading.NONE if position else heading

    def _why_unheard(self, element: Element, staff: str) -> str:
        """Why a note is left out, or "" if it counts. Hidden notes count: they are for playback."""
        instrument, head = self.instrument, element.findtext("notehead")
        if element.find("cue") is not None or self.staff_types.get(staff) in _UNPLAYED_STAVES:
            return "cue and ossia notes are left out"
        is_drum = any(e.get("id") in instrument.drum_ids for e in element.iterfind("instrument"))
        is_drum |= instrument.is_drums or self.clefs.get(staff) == "PERCUSSION"
        if is_drum or element.find("unpitched") is not None:
            return "drum and unpitched percussion notes are left out"
        if re.fullmatch(r"0+(\.0*)?", element.get("dynamics", "").strip()):
            return "notes that are marked as silent are left out"
        if head == "slash":
            return "rhythm slashes name no pitch and are left out"
        if head in ("x", "cross"):
            is_fretted = instrument.is_fretted or "TAB" in self.clefs.values()
            if is_fretted or element.find("notations/technical/fret") is not None:
                return "dead notes (muted strokes) have no pitch and are left out"
            self.remarks["notes with a cross for a head count as written"] += 1
        return ""

    def _read_note(
        self, element: Element, start: float, length: float, voice: str
    ) -> list[WrittenNote]:
        """No note, one, or two where the part is doubled at the octave."""
        staff = element.findtext("staff", "1").strip()
        pitch = element.find("pitch")
        if element.find("rest") is not None:
            return []
        if remark := self._why_unheard(element, staff):
            self.remarks[remark] += 1
            return []
        if pitch is None:
            raise ValueError("a note has no <pitch>")
        signs = element.iterfind("notations/ornaments/*")
        is_ornamented = any(_ORNAMENT.fullmatch(sign.tag) for sign in signs)
        ties = {e.get("type") for e in (*element.iter("tie"), *element.iter("tied"))}
        # A tie that starts and stops on one note, as at a second ending, does not reach the next.
        is_stub = [e.get("type") for e in element.iter("tied")] == ["start", "stop"]
        is_stub |= [e.get("type") for e in element.iter("tie")] == ["start", "stop"]
        written = self._read_pitch(pitch)
        return [
            WrittenNote(
                start,
                length,
                written + semitones,
                Staff(self.index, staff, is_tab=self.clefs.get(staff) == "TAB"),
                voice,
                is_transposed=semitones != 0,
                ties_on=bool(ties & {"start", "continue"}),
                is_tied_to=bool(ties & {"stop", "continue"}),
                needs_marked_end=is_stub,
                only_on_passes=numbers_in(element.get("time-only", "")),
                is_ornamented=is_ornamented,
            )
            for semitones in self.semitones.get(staff) or self.semitones.get(_ALL_STAVES, (0,))
        ]

    def _read_pitch(self, pitch: Element) -> int:
        step = pitch.findtext("step", "").strip()
        alter = to_number(pitch.findtext("alter"), "alter", 0)
        octave = to_number(pitch.findtext("octave"), "octave")
        if step.lower() not in STEP_SEMITONES or abs(alter) > 12 or not -1 <= octave <= 10:
            raise ValueError(f"step {step[:9]!r}, alter {alter:g}, octave {octave:g} is no pitch")
        if alter % 1:
            self.remarks["microtones are rounded to the nearest key"] += 1
            # A quarter tone rounds towards the natural.
            alter = math.copysign(math.ceil(abs(alter) - 0.5), alter)
        return 12 * (int(octave) + 1) + STEP_SEMITONES[step.lower()] + int(alter)

    def _repeated_notes(self, notes: list[WrittenNote]) -> list[WrittenNote]:
        """What a bar-repeat sign stands for, on the staves where the file does not spell it out."""
        filled = {note.staff.number for note in notes}
        return [
            note
            for staff, bars_back in self.bars_repeated.items()
            if 0 < bars_back <= len(self.history)
            for note in self.history[-bars_back]
            if staff in (_ALL_STAVES, note.staff.number) and note.staff.number not in filled
        ]


def _read_strings(details: Element) -> tuple[int, ...]:
    """The open strings of a TAB staff, from the highest line down."""
    capo = to_number(details.findtext("capo"), "capo", 0)
    lines: dict[float, int] = {}
    for line in details.iterfind("staff-tuning"):
        step = STEP_SEMITONES.get(line.findtext("tuning-step", "").strip().lower(), 0)
        alter = to_number(line.findtext("tuning-alter"), "tuning-alter", 0)
        octave = to_number(line.findtext("tuning-octave"), "tuning-octave", 0)
        place = to_number(line.get("line"), "line", len(lines))
        lines[place] = round(12 * (octave + 1) + step + alter + capo)
    return tuple(lines[place] for place in sorted(lines, reverse=True)[:_MAX_STRINGS])


def _read_transposition(transpose: Element) -> tuple[int, ...]:
    """Semitones from a written note to each note that sounds."""
    semitones = round(to_number(transpose.findtext("chromatic"), "chromatic", 0))
    semitones += 12 * round(to_number(transpose.findtext("octave-change"), "octave-change", 0))
    if abs(semitones) > 127:
        raise ValueError(f"a transposition of {semitones} semitones is impossible")
    if (double := transpose.find("double")) is None:
        return (semitones,)
    return semitones, semitones + (12 if double.get("above") == "yes" else -12)
