"""Notes that may not be played. A reader gives each a `doubt`, and its likelier reading.

A doubt is a clause for the user. `alignment/doubts.py` settles them by a recording.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from countem_tf.notes import Notes
from countem_tf.scores.musicxml.words import plain
from countem_tf.scores.parts import as_typed
from countem_tf.scores.unisons import UNISON_S, since_same_pitch_s
from countem_tf.system.file_tree import command_line, listed

DRUMS = "they are set to play drums"
UNPITCHED = "they look like drums or a click"
MUTED = "their part is muted"

_UNPITCHED_NAME = re.compile(
    r"drum(s|set|kit)?\b|\bperc(us+ion\w*)?\b|schlagz|bat+eri|\b(kit|kick|snare|toms)\b"
    r"|hi.?hat|cymbals?\b|\b[ck]lick|metronom|count.?in\b"
)
_PITCHED_NAME = re.compile(
    r"viol|vln|cell[oi]|bass(?!.?drum)|string|guitar|harp|pian|organ|synth(?!.?drum)|flute|piccolo"
    r"|oboe|clarinet|fagot|sax|horn|trump|tromb|tuba|voice|vocal|choir|sopran|\balto|tenor"
    r"|timpan|kettle|marimba|xylo|vibraph|vibes|glocken|mallet|steel|tongue|\b(tuned|pitched)"
)
_TUNED_PERCUSSION = (*range(8, 16), 47, 114)
_UNPITCHED_PROGRAMS = (113, *range(115, 128))
# General MIDI's bass drums, snares and cymbals.
_KIT = ((35, 36), (37, 38, 40), (42, 44, 46, 49, 51))
# Violin to cello, voices, trumpet, and most woodwinds: none of them has a note under A1.
_HIGH_PROGRAMS, _A1 = (40, 41, 42, 52, 53, 56, *range(64, 70), *range(71, 80)), 33
# A key switch is this short or this soft, and a gap this wide parts it from the played keys.
_SWITCH_S, _SWITCH_VELOCITY, _SWITCH_SEMITONES = 0.04, 2, 6
# No player strikes a key again so soon, with so many of their notes.
_LAYER_S, _LAYER_SHARE = 0.045, 1 / 3
_logger = logging.getLogger(__name__)


def seems_pitched(name: str, pitches: Sequence[int]) -> bool:
    """Whether a part on the drums' channel is another instrument. One key of "Bass" is a drum."""
    is_named = _PITCHED_NAME.search(plain(name)) and not _UNPITCHED_NAME.search(plain(name))
    return bool(is_named) and len(set(pitches)) > 1


def seems_unpitched(name: str, program: int, pitches: Sequence[int] = ()) -> bool:
    """By a part's name, its General MIDI program, or keys that are those of a drum kit."""
    if _PITCHED_NAME.search(plain(name)) or program in _TUNED_PERCUSSION:
        return False
    shares = [np.isin(pitches, keys).sum() / max(len(pitches), 1) for keys in _KIT]
    is_kit = program <= 0 and min(shares) > 0.05 and sum(shares) > 0.9
    is_named = _UNPITCHED_NAME.search(plain(name).replace("_", " "))
    return bool(is_kit or is_named) or program in _UNPITCHED_PROGRAMS


def mark_sequenced(notes: Notes) -> Notes:
    """Leaves out what a sequencer's user adds for the sound: key switches and doubled layers."""
    doubt, is_left_out = notes.column("doubt").copy(), notes.column("is_left_out").copy()
    heard = np.flatnonzero(~is_left_out)
    since_s = since_same_pitch_s(notes.select(heard))
    is_odd = (notes.offset_s - notes.onset_s < _SWITCH_S) & (
        (notes.pitch < 36) | (notes.pitch > 83)
    )
    is_odd |= np.isin(notes.column("program"), _HIGH_PROGRAMS) & (notes.pitch < _A1)
    is_odd |= notes.velocity <= _SWITCH_VELOCITY
    for within in notes.select(heard).groups("part").values():
        keys = np.unique(notes.pitch[own := heard[within]])
        zone = np.searchsorted(keys[:-1][np.diff(keys) >= _SWITCH_SEMITONES], notes.pitch[own])
        if len(played := zone[~is_odd[own]]):
            switches = own[(zone < played.min()) | (zone > played.max())]
            doubt[switches], is_left_out[switches] = "they look like key switches", True
        if np.mean(is_double := since_s[within] < _LAYER_S) >= _LAYER_SHARE:
            layer = own[is_double & (since_s[within] >= UNISON_S)]
            doubt[layer], is_left_out[layer] = "they double other notes, as a layer does", True
    return replace(notes, doubt=doubt, is_left_out=is_left_out)


def overrule(notes: Notes, parts: Sequence[str] = ()) -> Notes:
    """Counts a part that was asked for by name. Nor may a guess leave out a whole score."""
    if notes.is_left_out is None:
        return notes
    is_left_out = notes.is_left_out.copy()
    for own in (notes.column("part") == name for name in parts):
        is_left_out[own] &= not is_left_out[own].all()
    if is_left_out.all():
        is_left_out = ~np.isin(notes.column("doubt"), [UNPITCHED, MUTED])
    return replace(notes, is_left_out=is_left_out)


def report_doubts(notes: Notes, path: Path | str, *, is_score: bool = True) -> None:
    """One warning for each doubt. Only a score's notes can be kept by a flag or a recording."""
    doubtful = notes.select(notes.is_doubtful)
    for (doubt, is_left_out), own in doubtful.groups("doubt", "is_left_out").items():
        names = list(dict.fromkeys(doubtful.column("part")[own]))
        reading = "are left out, because" if is_left_out else "are counted, though"
        text = f"notes of {listed(map(repr, names))} ({len(own)}) {reading} {doubt}."
        if is_score:
            counted = dict.fromkeys(notes.likely().column("part"))
            if is_left_out and (absent := [name for name in names if name not in counted]):
                flag = "--parts=" + ",".join(map(as_typed, [*counted, *absent]))
                text += f" To count them, give {command_line([flag])}."
            text += " With a recording, those that are heard are kept."
        _logger.warning("%s: %s", path, text)
