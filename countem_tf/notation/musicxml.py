"""A sheet as MusicXML, written by music21.

Its own `makeNotation` is left off: it knows nothing of our beats, and takes more than linear time.
"""

import bisect
import re
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any
from xml.etree import ElementTree

import music21 as m21
import numpy as np
from music21.musicxml.m21ToXml import ScoreExporter

from countem_tf.notation.bars import Bar, to_beats
from countem_tf.notation.keys import LETTERS
from countem_tf.notation.rhythm import TICKS
from countem_tf.notation.sheet import Sheet
from countem_tf.notation.staves import Part, find_clefs
from countem_tf.notation.values import QUARTER, Value, to_values
from countem_tf.notation.voices import Chord, to_voices

_CLEFS = {
    "treble": m21.clef.TrebleClef,
    "bass": m21.clef.BassClef,
    "alto": m21.clef.AltoClef,
    "treble8vb": m21.clef.Treble8vbClef,
}
_NOT_XML = re.compile("[^\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# MuseScore takes a part's name for markup.
_NO_MARKUP = str.maketrans("<>&", "()+")
# The pedal goes down just after its chord, and comes up just after the next.
_PEDAL_LAG_BEATS, _LEAST_PEDAL_S = 0.2, 0.25


def to_musicxml(sheet: Sheet, title: str) -> bytes:
    """The notehead at which note `i` of the sheet is struck has the id `n{i}`."""
    score, pedals = m21.stream.Score(), _Spanners()
    score.metadata = m21.metadata.Metadata(movementName=_NOT_XML.sub("?", title))
    for number, part in enumerate(sheet.parts, 1):
        staves = [_Staff(sheet, part, index) for index in range(len(part.staves))]
        for index, staff in enumerate(staves):
            staff.stream.insert(0, _player(part, f"{number}-{index}", (number - 1) % 9))
            score.insert(0, staff.stream)
        if part.instrument == "keyboard":
            streams = [staff.stream for staff in staves]
            score.insert(0, m21.layout.StaffGroup(streams, symbol="brace", barTogether=True))
            _add_pedal(pedals, sheet, staves[-1].anchors)
    if len(band := [part for part in score.parts if type(part) is m21.stream.Part]) > 1:
        score.insert(0, m21.layout.StaffGroup(band, symbol="bracket", barTogether=True))
    root = _Exporter(score, pedals).parse()
    # Or music21 would be named as the composer.
    for identification in root.iterfind("identification"):
        identification[:] = identification.findall("encoding")
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _player(part: Part, label: str, channel: int) -> Any:
    name = _NOT_XML.sub("?", part.name).translate(_NO_MARKUP) or " "
    player = m21.instrument.Instrument(name)
    player.partName, player.partId, player.instrumentId = name, f"P{label}", f"I{label}"
    player.midiProgram, player.midiChannel = part.program, channel
    return player


class _Staff:
    """Builds `stream`. `anchors` are the first voice's stems and rests, each with its tick."""

    def __init__(self, sheet: Sheet, part: Part, index: int) -> None:
        self._sheet, self._own = sheet, part.staves[index]
        self.anchors: list[tuple[int, Any]] = []
        self.stream = m21.stream.PartStaff() if part.staves[1:] else m21.stream.Part()
        own, notes = self._own, sheet.notes.select(self._own)
        clefs = find_clefs(part, index, notes.pitch, sheet.bar[own], len(sheet.bars))
        voices: Sequence[list[Chord]] = [], []
        if len(own):
            timing = sheet.onset[own], sheet.division[own], sheet.beats, sheet.notes.pedal_s
            voices = to_voices(notes, *timing, part.instrument)
        by_bar = [_by_bar(voice, sheet.bars) for voice in voices]
        first, offset = _first_tick(sheet), Fraction(0)
        has_upbeat = first > sheet.bars[0].start * TICKS
        for number, bar in enumerate(sheet.bars):
            measure = m21.stream.Measure(number=number + 1 - has_upbeat)
            start = max(first, bar.start * TICKS)
            if number in sheet.keys:
                self._sharps = sheet.keys[number].sharps
                measure.keySignature = m21.key.KeySignature(self._sharps)
            if not number or bar.meter != sheet.bars[number - 1].meter:
                measure.timeSignature = m21.meter.TimeSignature(str(bar.meter))
            if not number or clefs[number] != clefs[number - 1]:
                measure.clef = _CLEFS[clefs[number]]()
            if not number and has_upbeat:
                measure.showNumber = m21.stream.enums.ShowNumber.NEVER
            if not number and not index and part is sheet.parts[0] and sheet.has_pulse:
                bpm, beat = round(sheet.tempo_bpm), float(bar.beat_quarters)
                measure.insert(0, m21.tempo.MetronomeMark(number=bpm, referent=beat))
            self._fill(measure, bar, start, [own[number] for own in by_bar], 1 + 4 * index)
            self.stream.coreInsert(m21.common.opFrac(offset), measure)
            offset += (bar.stop * TICKS - start) * bar.beat_quarters / TICKS
        self.stream.coreElementsChanged()
        measure.rightBarline = m21.bar.Barline("final")

    def _fill(
        self, measure: Any, bar: Bar, start: int, voices: list[list[Chord]], first_id: int
    ) -> None:
        shown = self._accidentals(voices, start)
        sounding = [
            {
                beat
                for c in voice
                for beat in range(max(c.start, start) // TICKS, bar.stop)
                if beat * TICKS < c.stop
            }
            for voice in voices
        ]
        for number, chords in enumerate(voices if voices[1] else voices[:1]):
            voice = m21.stream.Voice(id=first_id + number)
            if not any(voices) and start == bar.start * TICKS:
                rest = m21.note.Rest(quarterLength=4 * bar.meter.count / bar.meter.unit)
                rest.fullMeasure = True
                self.anchors.append((start, rest))
                voice.insert(0, rest)
            for value in [] if voice else to_values(chords, bar, start):
                beat, quarters = value.start // TICKS, float(bar.beat_quarters) / TICKS
                is_shared = beat in sounding[1 - number]
                elements = self._elements(value, shown, bar)
                if value.chord and is_shared:
                    elements[-1].stemDirection = "down" if number else "up"
                elif not value.chord and beat not in sounding[number] and (number or is_shared):
                    elements[-1].style.hideObjectOnPrint = True
                for element in elements:
                    voice.coreInsert(m21.common.opFrac((value.start - start) * quarters), element)
                self.anchors += [] if number else [(value.start, elements[-1])]
            voice.coreElementsChanged()
            measure.insert(0, voice)

    def _accidentals(self, voices: list[list[Chord]], start: int) -> set[int]:
        """The notes that differ from the signature, or from the bar's last note on their line."""
        struck = [chord for voice in voices for chord in voice if chord.start >= start]
        signs: dict[tuple[str, int], int] = {}
        shown = set()
        for chord in sorted(struck, key=lambda chord: chord.start):
            for index in chord.graces + chord.notes:
                letter, sign, octave = self._name(index)
                usual = (self._sharps - LETTERS.index(letter) + 6) // 7
                if sign != signs.get((letter, octave), usual):
                    shown.add(index)
                signs[letter, octave] = sign
        return shown

    def _name(self, index: int) -> tuple[Any, int, int]:
        index = self._own[index]
        sign, letter = divmod(int(self._sheet.fifths[index]) + 1, 7)
        return LETTERS[letter], sign, (int(self._sheet.notes.pitch[index]) - sign) // 12 - 1

    def _elements(self, value: Value, shown: set[int], bar: Bar) -> list[Any]:
        """Any grace notes, and then the note, chord or rest."""
        duration, chord = _duration(value, bar), value.chord
        if chord is None:
            rest = m21.note.Rest(duration=duration)
            rest.fullMeasure = False
            return [rest]
        is_struck = value.start == chord.start
        is_last = value.stop == min(chord.stop, self._sheet.bars[-1].stop * TICKS)
        rising = sorted(chord.notes, key=lambda index: self._sheet.notes.pitch[self._own[index]])
        heads = [self._head(index, duration, is_struck, shown) for index in rising]
        for head in [] if is_struck and is_last else heads:
            head.tie = m21.tie.Tie("start" if is_struck else "stop" if is_last else "continue")
        stem = _Stem(heads, duration=duration) if heads[1:] else heads[0]
        for kind in value.beams:
            stem.beams.append(*(("partial", kind) if kind in ("left", "right") else (kind,)))
        graces = [
            self._head(index, m21.duration.GraceDuration(type="eighth"), True, shown)
            for index in (chord.graces if is_struck else [])
        ]
        return [*graces, stem]

    def _head(self, index: int, duration: Any, is_struck: bool, shown: set[int]) -> Any:
        letter, sign, octave = self._name(index)
        pitch, is_shown = m21.pitch.Pitch(step=letter, octave=octave), is_struck and index in shown
        if sign or is_shown:
            pitch.accidental = accidental = m21.pitch.Accidental(sign)
            accidental.displayStatus = is_shown
        head = m21.note.Note(pitch, duration=duration)
        if is_struck:
            head.id = f"n{self._own[index]}"
        return head


def _duration(value: Value, bar: Bar) -> Any:
    duration = m21.duration.Duration(_written(value.written))
    if tuplet := value.tuplet:
        span = (tuplet.stop - tuplet.start) * bar.beat_quarters * QUARTER / TICKS
        unit = _written(span // tuplet.normal)
        sign: Any = m21.duration.Tuplet(tuplet.actual, tuplet.normal, unit, unit)
        if value.start == tuplet.start or value.stop == tuplet.stop:
            sign.type = "start" if value.start == tuplet.start else "stop"
        sign.bracket, sign.placement = not value.beams, None
        duration.appendTuplet(sign)
    return duration


@cache
def _written(length: int) -> Any:
    return m21.duration.durationTupleFromQuarterLength(length / QUARTER)


def _by_bar(voice: list[Chord], bars: list[Bar]) -> dict[int, list[Chord]]:
    """The chords that sound in each bar."""
    starts, found = [bar.start * TICKS for bar in bars], defaultdict(list)
    for chord in voice:
        first, stop = bisect.bisect(starts, chord.start) - 1, bisect.bisect_left(starts, chord.stop)
        for number in range(first, stop):
            found[number].append(chord)
    return found


def _first_tick(sheet: Sheet) -> int:
    """Music that enters in the second half of a bar has an upbeat, and no rests before it."""
    bar, first = sheet.bars[0], int(sheet.onset.min())
    if 2 * first < (bar.start + bar.stop) * TICKS or len(sheet.bars) == 1:
        return bar.start * TICKS
    plain = 24 if bar.beat_quarters.numerator == 3 else 16
    is_plain = not (sheet.onset[sheet.onset // TICKS == first // TICKS] * plain % TICKS).any()
    return first if is_plain else first - first % TICKS


class _Stem(m21.chord.Chord):
    """A chord that is in order already. music21 would copy it all to sort it."""

    def sortAscending(self, *, inPlace: bool = False) -> Any:
        return self


class _Spanners(m21.spanner.SpannerBundle):
    """music21 would search all the pedal marks for each note."""

    def __init__(self) -> None:
        super().__init__()
        self.by_element: dict[int, Any] = {}
        self._none = m21.spanner.SpannerBundle()

    def getBySpannedElement(self, spannedElement: Any) -> Any:
        return self.by_element.get(id(spannedElement), self._none)


class _Exporter(ScoreExporter):
    def __init__(self, score: Any, spanners: _Spanners) -> None:
        super().__init__(score, makeNotation=False)
        self._spanners = spanners

    def parsePartlikeScore(self) -> None:
        for exporter in self.partExporterList:
            exporter.spannerBundle = self._spanners
        super().parsePartlikeScore()


def _add_pedal(spanners: _Spanners, sheet: Sheet, anchors: list[tuple[int, Any]]) -> None:
    ticks, free = [tick for tick, _ in anchors], 0
    spans_s = sheet.notes.pedal_s[np.diff(sheet.notes.pedal_s).ravel() > _LEAST_PEDAL_S]
    for down, up in TICKS * (to_beats(sheet.beats, spans_s) - [0, _PEDAL_LAG_BEATS]):
        first, last = max(bisect.bisect(ticks, down) - 1, free), bisect.bisect(ticks, up) - 1
        if first <= last:
            ends = [anchors[index][1] for index in sorted({first, last})]
            mark = m21.expressions.PedalMark(ends)
            mark.pedalForm, mark.placement = m21.expressions.PedalForm.Line, "below"
            mark.idLocal, free = "1", last + 1
            spanners.by_element |= dict.fromkeys(map(id, ends), m21.spanner.SpannerBundle([mark]))
