"""The sounding pitch of string harmonics.

A harmonic is written as a diamond over a stopped note, as a fret on a string, or as a lone diamond
on an instrument whose strings are known. A circle means that the written pitch sounds.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple
from xml.etree.ElementTree import Element

from countem_tf.scores.musicxml.bars import WrittenNote
from countem_tf.scores.musicxml.instruments import GUITAR_STRINGS

#: From the touched point to the sounding pitch, both in semitones above the string's pitch.
NODES = {12: 12, 7: 19, 19: 19, 5: 24, 24: 24, 4: 28, 9: 28, 16: 28, 28: 28, 3: 31}
_BASE, _TOUCHED, _SOUNDING = "base-pitch", "touching-pitch", "sounding-pitch"
_UNKNOWN = "harmonics or diamond noteheads do not say what sounds, and count as written"


class Head(NamedTuple):
    """A notehead, and what is marked on it."""

    note: WrittenNote
    role: str = ""
    is_marked: bool = False
    is_artificial: bool = False
    string: int | None = None
    fret: int | None = None
    #: The instrument's open strings, from string 1 down; empty if they are not known.
    strings: tuple[int, ...] = ()


def read_head(note: WrittenNote, element: Element, strings: tuple[int, ...]) -> Head:
    """A diamond is a touched pitch, unless the file says otherwise."""
    mark = element.find("notations/technical/harmonic")
    is_diamond = element.findtext("notehead") == "diamond"
    if mark is None and not is_diamond:
        return Head(note)
    tags = set() if mark is None else {child.tag for child in mark}
    role = next(iter(tags & {_BASE, _TOUCHED, _SOUNDING}), _TOUCHED * is_diamond)
    texts = (element.findtext(f"notations/technical/{t}", "").strip() for t in ("string", "fret"))
    string, fret = (int(text) if text.isdecimal() and len(text) < 3 else None for text in texts)
    return Head(note, role, True, "artificial" in tags, string, fret, strings)


def sounding_notes(heads: list[Head], remarks: Counter[str]) -> list[WrittenNote]:
    """The noteheads of one stem as they sound: the two or three of a harmonic are one note."""
    if not any(head.is_marked for head in heads):
        return [head.note for head in heads]
    if stated := [head.note for head in heads if head.role == _SOUNDING]:
        return [head.note for head in heads if not head.role] + stated
    others = {head.note.pitch: head for head in heads if head.role != _TOUCHED}
    heard = []
    for touched in (head for head in heads if head.role == _TOUCHED):
        # The commonest intervals come first, and a note marked as the stopped one before any other.
        below = [(touched.note.pitch - node, node) for node in (5, 7, 4, 3, 9, 12)]
        bases = [(others[at], node) for at, node in below if at in others]
        bases = [(b, node) for b, node in bases if b.role == _BASE] or bases
        if bases:
            base, node = bases[0]
            del others[base.note.pitch]
            heard.append(replace(base.note, pitch=base.note.pitch + NODES[node]))
        else:
            heard.append(_alone(touched, remarks))
    # A third, small notehead shows what sounds.
    shown = {note.pitch for note in heard}
    return [_alone(head, remarks) for at, head in others.items() if at not in shown] + heard


def _alone(head: Head, remarks: Counter[str]) -> WrittenNote:
    """A notehead with no partner: an ordinary note, or a harmonic of an open string."""
    pitch = head.note.pitch
    strings = head.strings or GUITAR_STRINGS * (head.fret is not None)
    is_named = head.string is not None and 0 < head.string <= len(strings)
    if head.string and is_named:
        strings = strings[head.string - 1 : head.string]
    sounds = set()
    if head.fret in NODES and not head.is_artificial:
        assert head.fret is not None
        if head.role == _BASE:
            sounds = {pitch + NODES[head.fret]}
        elif pitch - NODES[head.fret] in strings and is_named:
            sounds = {pitch}
        elif head.role == _TOUCHED or pitch - head.fret in strings:
            sounds = {pitch - head.fret + NODES[head.fret]}
    elif head.role == _TOUCHED:
        sounds = {low + NODES[pitch - low] for low in strings if pitch - low in NODES}
    if not sounds:
        remarks[_UNKNOWN] += bool(head.role or head.is_artificial)
        return head.note
    remarks["harmonics could be on several strings, and the lowest sound is taken"] += (
        len(sounds) > 1
    )
    return replace(head.note, pitch=min(sounds))
