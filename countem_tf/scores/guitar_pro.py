"""The files of Guitar Pro 3 to 5, as bars of notes at sounding pitch."""

import io
import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from countem_tf.errors import InputError
from countem_tf.scores import doubts
from countem_tf.scores.beats import Meter
from countem_tf.scores.limits import MAX_MIDI_BYTES, check_length, read_bytes
from countem_tf.scores.musicxml.bars import Bar, Jump, Staff, WrittenNote
from countem_tf.scores.musicxml.chords import GRACE_QUARTERS
from countem_tf.scores.musicxml.harmonics import NODES
from countem_tf.scores.parts import distinct_names
from countem_tf.scores.text import bytes_to_text

SUFFIXES = (".gp3", ".gp4", ".gp5")
_QUARTER_TICKS = 960
# Tablature also names the frets that lie nearest to the seventh and eighth partials' nodes.
_NODES = NODES | dict.fromkeys((6, 10, 15), 34) | dict.fromkeys((2, 8, 17, 22), 36)
_NATURAL, _ARTIFICIAL, _TAPPED, _SEMI = 1, 2, 3, 5


def read_bars(path: Path, remarks: Counter[str]) -> list[Bar]:
    """Each track is a part."""
    import guitarpro

    data = read_bytes(path, MAX_MIDI_BYTES)
    try:
        song = guitarpro.parse(io.BytesIO(data), encoding="latin-1")
    except Exception as error:  # the library lets through whatever a bad byte causes
        raise InputError(
            f"{path}: is damaged, or not from Guitar Pro 3, 4 or 5. Open it in Guitar Pro, and "
            "export it as MusicXML or MIDI (File > Export)."
        ) from error
    check_length(path, bars=len(song.measureHeaders))
    bars = [_read_header(header) for header in song.measureHeaders]
    for before, bar in reversed(list(itertools.pairwise(bars))):
        if bar.ending_start and bar.ending_start == before.ending_start and not before.closes:
            bar.ending_start, before.ending_stop = None, False  # one bracket over both
    if bars and song.tempo > 0:
        bars[0].tempos_bpm[0.0] = song.tempo
    titles = (bytes_to_text(track.name.encode("latin-1")).strip() for track in song.tracks)
    names = distinct_names(title or f"Track {n}" for n, title in enumerate(titles, 1))
    for index, (track, name) in enumerate(zip(song.tracks, names, strict=True)):
        program = track.channel.instrument if track.channel else -1
        staff = Staff(index, "1", True, name, program if 0 <= program < 128 else -1)
        for count, (bar, note) in enumerate(_read_track(track, staff, bars, remarks)):
            check_length(path, notes=count)
            bar.notes.append(note)
    return bars


def _read_header(header: Any) -> Bar:
    bar = Bar(header.number, max(float(header.length), 0) / _QUARTER_TICKS)
    if (time := header.timeSignature).numerator > 0 and time.denominator.value > 0:
        bar.meter = Meter(time.numerator, time.denominator.value)
    bar.key = sharps if abs(sharps := header.keySignature.value[0]) <= 7 else None
    bar.repeat_start, bar.has_double_line = header.isRepeatOpen, header.hasDoubleBar
    bar.repeat_times = max(header.repeatClose + 1, 0)
    if passes := frozenset(n + 1 for n in range(8) if header.repeatAlternative >> n & 1):
        bar.ending_start, bar.ending_stop = passes, True
    sign, order = (s.name if s else "" for s in (header.direction, header.fromDirection))
    bar.segno, bar.coda = (sign if word in sign else None for word in ("Segno", "Coda"))
    bar.fine = sign == "Fine"
    target, _, until = order.removeprefix("Da ").partition(" al ")
    if "Coda" in target:
        bar.to_coda = target
    elif target:
        segno = None if target == "Capo" else target
        bar.jump = Jump(segno, "Coda" in until, until == "Fine", coda=until)
    return bar


def _read_track(
    track: Any, staff: Staff, bars: list[Bar], remarks: Counter[str]
) -> Iterator[tuple[Bar, WrittenNote]]:
    doubt = doubts.MUTED * (track.isMute or bool(track.channel and track.channel.volume <= 0))
    doubt = doubt or doubts.UNPITCHED * doubts.seems_unpitched(staff.name, staff.program)
    doubt = doubts.DRUMS if track.isPercussionTrack else doubt
    # Only a tie's end is marked, so any note may be a tie's start.
    blank = WrittenNote(0, 0, 0, staff, "", ties_on=True, needs_marked_end=True)
    blank = replace(blank, doubt=doubt, is_left_out=bool(doubt))
    last_pitches: dict[str, int] = {}  # by voice and string
    for bar, measure in zip(bars, track.measures, strict=True):
        for voice, beat in ((n, b) for n, v in enumerate(measure.voices) for b in v.beats):
            start = float(beat.start - measure.start) / _QUARTER_TICKS
            length = max(float(beat.duration.time), 0) / _QUARTER_TICKS
            if (change := beat.effect.mixTableChange) and change.tempo and change.tempo.value > 0:
                bar.tempos_bpm[start] = change.tempo.value
            for note in beat.notes:
                effect, line, kind = note.effect, f"{voice}/{note.string}", note.type.name
                at_nut = track.strings[note.string - 1].value + track.offset
                written = replace(blank, start=start, length=length, voice=line)
                if effect.grace and not effect.grace.isDead:
                    early = replace(written, start=start - GRACE_QUARTERS, length=GRACE_QUARTERS)
                    yield bar, replace(early, pitch=at_nut + effect.grace.fret, ties_on=False)
                if kind == "normal":
                    last_pitches[line] = at_nut + note.value
                elif kind == "dead":
                    last_pitches.pop(line, None)
                    remarks[f"dead notes of {staff.name!r} have no pitch and are left out"] += 1
                if kind not in ("normal", "tie") or line not in last_pitches:
                    continue
                picking = effect.tremoloPicking and effect.tremoloPicking.duration.value
                strokes = max(round(length * (picking or 0) / 4), 1)
                written = replace(written, pitch=last_pitches[line], length=length / strokes)
                written = replace(
                    written, raised=_raised(note, track), is_ornamented=effect.isTrill
                )
                yield bar, replace(written, is_tied_to=kind == "tie")
                for stroke in range(1, strokes):
                    yield bar, replace(written, start=start + stroke * written.length)


def _raised(note: Any, track: Any) -> int:
    """Semitones from the fretted pitch to the one that is struck: a harmonic, or a pre-bend."""
    harmonic, bend = note.effect.harmonic, note.effect.bend
    bent = (
        bend.points[0].value // 2 if bend and bend.points[0].position == 0 else 0
    )  # quarter tones
    if not harmonic or harmonic.type == _SEMI:
        return bent
    if harmonic.type == _NATURAL:
        return _NODES.get(note.value, note.value) - note.value
    if harmonic.type == _TAPPED:
        return bent + _NODES.get(harmonic.fret - note.value, 12)
    if harmonic.type != _ARTIFICIAL or not harmonic.pitch:
        return bent + 12
    # The file names the sounding note, with or without the capo, and its octave.
    steps = [(harmonic.pitch.value - note.realValue - capo) % 12 for capo in (0, track.offset)]
    octaves = 2 if harmonic.octave.name == "quindicesima" else 1
    return bent + 12 * octaves + next((s for s in steps if s in (0, 4, 7, 10)), steps[0])
