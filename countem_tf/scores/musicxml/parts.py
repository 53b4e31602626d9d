"""The measures of each part, gathered into bars of notes at sounding pitch."""

import math
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from xml.etree.ElementTree import Element

from countem_tf.errors import InputError
from countem_tf.scores import doubts
from countem_tf.scores.beats import COMMON_TIME, Meter, transposed_key
from countem_tf.scores.cells import STEP_SEMITONES
from countem_tf.scores.limits import MAX_NOTES, check_length
from countem_tf.scores.musicxml import words
from countem_tf.scores.musicxml.bars import Bar, Heading, Staff, WrittenNote, to_number
from countem_tf.scores.musicxml.chords import SLASH, TYPE_QUARTERS, Chord, play_voice
from countem_tf.scores.musicxml.document import Part
from countem_tf.scores.musicxml.instruments import Instrument, read_instrument, read_name
from countem_tf.scores.musicxml.marks import numbers_in, read_barline, read_direction
from countem_tf.scores.musicxml.optional import OSSIA, SMALL
from countem_tf.scores.parts import distinct_names

_ALL_STAVES = ""
_MAX_STRINGS = 24
_MAX_BEATS = 64
# In percent of forte: 0, or MIDI's least velocity.
_SILENT_DYNAMICS = re.compile(r"\s*(0+(\.0*)?|1\.11\d*)\s*")
_UNPLAYED_STAVES = ("ossia", "cue", "editorial")
_ORNAMENT = re.compile("trill-mark|.*mordent|.*turn|shake|schleifer|haydn")


def parts_to_bars(path: Path, parts: list[Part], remarks: Counter[str]) -> list[Bar]:
    """One bar for each measure of the longest part. `remarks` tallies what a user should know."""
    longest = max((part.measures for part in parts), key=len, default=[])
    num_bars = len(longest)
    check_length(path, bars=num_bars)
    # An extra bar receives any signs after the last bar line, and is dropped.
    bars = [Bar() for _ in range(num_bars + 1)]
    keys = [Counter[int]() for _ in range(num_bars)]
    num_notes = 0
    names = distinct_names(read_name(entry, index) for index, (entry, _) in enumerate(parts))
    for index, (entry, measures) in enumerate(parts):
        part = _PartReader(
            index, names[index], read_instrument(entry, index), remarks, len(parts) > 1
        )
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
            bars[position].meter = part.meter
            keys[position].update(part.opening_keys)
    last_number = 0
    for bar, votes, measure in zip(bars, keys, longest, strict=False):
        bar.length = bar.length or bar.meter.quarters
        bar.key = max(votes, key=votes.__getitem__, default=None)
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
    name: str
    instrument: Instrument
    remarks: Counter[str]
    has_company: bool
    divisions: float = 1.0
    meter: Meter = COMMON_TIME
    #: The written key, and the sounding one at the start of the last bar, if there is one.
    key: int | None = None
    opening_keys: tuple[int, ...] = ()
    beat: float = 1.0
    signatures: dict[str, str] = field(default_factory=dict)  # of time and of key
    tuned_strings: tuple[int, ...] = ()
    clefs: dict[str, str] = field(default_factory=dict)
    staff_types: dict[str, str] = field(default_factory=dict)
    small_staves: set[str] = field(default_factory=set)
    #: The slash, beat-repeat and measure-repeat signs that are in force, by tag and staff.
    styles: dict[tuple[str, str], Element] = field(default_factory=dict)
    passes: dict[str, frozenset[int]] = field(default_factory=dict)  # that words limit it to
    semitones: dict[str, tuple[int, ...]] = field(default_factory=dict)
    last_lengths: dict[str, float] = field(default_factory=dict)  # by voice
    history: list[list[WrittenNote]] = field(default_factory=list)
    last_bar_length: float = 0.0

    def read_measure(self, measure: Element, bar: Bar, following: Bar) -> list[WrittenNote]:
        """Returns the measure's notes, and puts its length and signs on the bar."""
        voices: dict[str, list[Chord]] = {}
        chord, voice, position = None, "1", 0.0
        repeated_beats = []
        self.opening_keys = self._sounding_keys()
        for element in measure:
            if element.tag == "note":
                length = self._length(element)
                if chord is None or element.find("chord") is None:
                    chord = Chord(position, length, is_grace=element.find("grace") is not None)
                    voice = element.findtext("voice", "1")
                    voices.setdefault(voice, []).append(chord)
                    position += length
                place = WrittenNote(
                    chord.start, length or chord.length, 0, self._staff(element), voice
                )
                if element.find("rest") is None:
                    for note in self._read_note(element, place, bar):
                        chord.add(note, element, self.tuned_strings or self.instrument.strings)
                elif self._style("beat-repeat", place):
                    repeated_beats.append(place)
                elif element.get("print-object") != "no" and not _is_small(element):
                    bar.rests.append(place)
            elif element.tag == "backup":
                position = max(0.0, position - self._length(element))
            elif element.tag == "forward":
                position += self._length(element)
            elif element.tag == "attributes":
                self._read_attributes(element)
                bar.heading |= self._read_signatures(element, position)
                self.opening_keys = self.opening_keys if position else self._sounding_keys()
            elif element.tag == "barline":
                read_barline(element, position, bar, following)
            elif element.tag in ("direction", "sound"):
                self._follow_words(read_direction(element, position, bar), element, bar)
            position = round(position, 9)
            bar.length = max(bar.length, position)
        if sum(c.strokes * len(c.heads) for chords in voices.values() for c in chords) > MAX_NOTES:
            raise ValueError(f"more than the limit of {MAX_NOTES:,} notes are played")
        notes = []
        for voice, chords in voices.items():
            notes += play_voice(chords, self.last_lengths.get(voice, 0.0), self.remarks)
            self.last_lengths[voice] = chords[-1].length
        for rest in repeated_beats[:_MAX_BEATS]:
            notes += self._repeated_beat(notes, rest)
        notes += self._repeated_notes(notes)
        self.history.append(notes)
        self.last_bar_length = bar.length
        if bar.closes or bar.jump or bar.ending_start is not None:
            self.passes.clear()
        return notes

    def _sounding_keys(self) -> tuple[int, ...]:
        semitones = next(iter(self.semitones.values()), (0,))[0]
        return () if self.key is None else (transposed_key(self.key, semitones),)

    def _staff(self, element: Element) -> Staff:
        number = element.findtext("staff", "1").strip()
        is_tab, is_small = self.clefs.get(number) == "TAB", number in self.small_staves
        return Staff(self.index, number, is_tab, self.name, self.instrument.program, is_small)

    def _style(self, tag: str, place: WrittenNote) -> bool:
        signs = (self.styles.get((tag, staff)) for staff in (place.staff.number, _ALL_STAVES))
        voices = ([v.text for v in s.iter("except-voice")] for s in signs if s is not None)
        return any(place.voice not in spared for spared in voices)

    def _follow_words(self, text: str, direction: Element, bar: Bar) -> None:
        if words.is_ossia(text):
            bar.named_ossias.add(self._staff(direction))
        elif text and (passes := words.read_passes(text)) is not None:
            if self.has_company or len(self.clefs) > 1:
                self.passes[direction.findtext("staff", _ALL_STAVES).strip()] = passes
            elif passes:
                self.remarks[f"{text!r} would leave nothing to play, and is not followed"] += 1

    def _length(self, element: Element) -> float:
        if element.find("grace") is not None:
            return 0.0
        written = TYPE_QUARTERS.get(element.findtext("type", ""), 0.0) * self.divisions
        length = to_number(element.findtext("duration"), "duration", written) / self.divisions
        if length < 0:
            self.remarks["a <duration> is negative, and the printed value is taken"] += 1
            return written / self.divisions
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
                self.meter = Meter(beats, unit) if beats else self.meter
                self.beat = 4 / unit * (3 if unit >= 8 and beats % 3 == 0 else 1)
            elif element.tag == "key":
                fifths = element.findtext("fifths", "").strip()
                self.key = int(fifths) if re.fullmatch(r"[+-]?[0-7]", fifths) else None
            elif element.tag == "clef":
                self.clefs[staff or "1"] = element.findtext("sign", "").strip().upper()
            elif element.tag == "staff-details":
                if kind := element.findtext("staff-type"):
                    self.staff_types[staff or "1"] = kind
                if re.fullmatch(r"\s*\d\d(\.\d*)?\s*", element.findtext("staff-size", "")):
                    self.small_staves.add(staff or "1")
                self.tuned_strings = _read_strings(element) or self.tuned_strings
            elif element.tag == "transpose":
                if staff == _ALL_STAVES:
                    self.semitones.clear()
                self.semitones[staff] = _read_transposition(element)
            elif element.tag == "measure-style":
                for sign in element:
                    self.styles.pop((sign.tag, staff), None)
                    if sign.get("type") == "start":
                        self.styles[sign.tag, staff] = sign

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

    def _why_pitchless(self, element: Element) -> str:
        """What kind of note it is, if it has no pitch to count."""
        if element.find("unpitched") is not None:
            return "unpitched percussion notes"
        if element.findtext("notehead") in ("x", "cross"):
            is_fretted = self.instrument.is_fretted or "TAB" in self.clefs.values()
            if is_fretted or element.find("notations/technical/fret") is not None:
                return "dead notes"
            self.remarks["notes with a cross for a head count as written"] += 1
        return ""

    def _doubt(self, element: Element, place: WrittenNote) -> tuple[str, bool]:
        """Why a note may not be played, and whether it is left out. Hidden notes are played."""
        instrument, staff = self.instrument, place.staff.number
        is_drum = any(e.get("id") in instrument.drum_ids for e in element.iterfind("instrument"))
        if is_drum or self.clefs.get(staff) == "PERCUSSION":
            return doubts.DRUMS, True
        if instrument.doubt:
            return instrument.doubt, True
        if self.staff_types.get(staff) in _UNPLAYED_STAVES or self.name[:5].lower() == "ossia":
            return OSSIA, True
        if _SILENT_DYNAMICS.fullmatch(element.get("dynamics", "")):
            return "they are marked as silent", True
        if element.findtext("notehead") == "slash" or self._style("slash", place):
            return SLASH, True
        if element.find("grace") is None and element.get("print-object") != "no":
            return SMALL * _is_small(element), False
        return "they spell out an ornament" * (element.find("cue") is not None), False

    def _read_note(self, element: Element, place: WrittenNote, bar: Bar) -> list[WrittenNote]:
        """No note, one, or two where the part is doubled at the octave."""
        staff, pitch = place.staff.number, element.find("pitch")
        if lines := len(element.findall("lyric[text]")):
            bar.lyric_lines[self.name] = max(lines, bar.lyric_lines.get(self.name, 0))
        if kind := self._why_pitchless(element):
            self.remarks[f"{kind} of {self.name!r} have no pitch and are left out"] += 1
            return []
        doubt, is_left_out = self._doubt(element, place)
        if pitch is None and not is_left_out:
            raise ValueError("a note has no <pitch>")
        if pitch is None:
            return []
        passes = numbers_in(element.get("time-only", ""))
        if self.passes and not passes and bar.ending_start is None:
            passes = self.passes.get(staff, self.passes.get(_ALL_STAVES, passes))
        signs = element.iterfind("notations/ornaments/*")
        is_ornamented = any(_ORNAMENT.fullmatch(sign.tag) for sign in signs)
        ties = {e.get("type") for e in (*element.iter("tie"), *element.iter("tied"))}
        # A tie that starts and stops on one note, as at a second ending, does not reach the next.
        is_stub = [e.get("type") for e in element.iter("tied")] == ["start", "stop"]
        is_stub |= [e.get("type") for e in element.iter("tie")] == ["start", "stop"]
        written = self._read_pitch(pitch)
        return [
            WrittenNote(
                place.start,
                place.length,
                written + semitones,
                place.staff,
                place.voice,
                is_transposed=semitones != 0,
                ties_on=bool(ties & {"start", "continue"}),
                is_tied_to=bool(ties & {"stop", "continue"}),
                needs_marked_end=is_stub,
                only_on_passes=passes,
                is_ornamented=is_ornamented,
                raised=self._pre_bend(element, written + semitones),
                doubt=doubt,
                is_left_out=is_left_out,
            )
            for semitones in self.semitones.get(staff) or self.semitones.get(_ALL_STAVES, (0,))
        ]

    def _pre_bend(self, element: Element, pitch: int) -> int:
        """The semitones by which a string is bent before it is struck, unless `pitch` has them."""
        marks = element.find("notations/technical/bend[pre-bend]/..")
        if marks is None:
            return 0
        alter = int(to_number(marks.findtext("bend[pre-bend]/bend-alter"), "bend-alter", 0))
        string, fret = (int(to_number(marks.findtext(t), t, -1)) for t in ("string", "fret"))
        strings = self.tuned_strings or self.instrument.strings
        if 0 < string <= len(strings) and fret >= 0:
            alter = abs(alter) * bool((strings[string - 1] + fret + abs(alter) - pitch) % 12)
        return min(max(alter, 0), 12)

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

    def _repeated_beat(self, notes: list[WrittenNote], rest: WrittenNote) -> list[WrittenNote]:
        """What a rest under a beat-repeat sign stands for: as much music again, or else a beat."""
        span = rest.length if 0 < rest.length <= self.meter.quarters / 2 else self.beat
        before = self.history[-1] if self.history and rest.start < span else []
        before = [replace(note, start=note.start - self.last_bar_length) for note in before]
        own = [(n, round(n.start - rest.start, 6)) for n in before + notes if n.staff == rest.staff]
        times = min(round(rest.length / span), _MAX_BEATS, MAX_NOTES // (len(own) + 1))
        return [
            replace(
                n,
                start=n.start + span * (time + 1),
                doubt=n.doubt or "they stand for a beat-repeat sign",
            )
            for time in range(times)
            for n, at in own
            if n.voice == rest.voice and -span - 1e-6 <= at < 0
        ]

    def _repeated_notes(self, notes: list[WrittenNote]) -> list[WrittenNote]:
        """What a bar-repeat sign stands for, on the staves where the file does not spell it out."""
        filled = {note.staff.number for note in notes if not note.is_left_out}
        return [
            note
            for (tag, staff), sign in self.styles.items()
            if tag == "measure-repeat"
            and 0 < (bars_back := int(to_number(sign.text, tag, 1))) <= len(self.history)
            for note in self.history[-bars_back]
            if staff in (_ALL_STAVES, note.staff.number) and note.staff.number not in filled
        ]


def _is_small(note: Element) -> bool:
    return note.find("cue") is not None or note.find("type[@size='cue']") is not None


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
