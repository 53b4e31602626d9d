"""The staves that notes are written on, and their clefs."""

from typing import NamedTuple

import numpy as np

from countem_tf.notation.hands import to_hands
from countem_tf.notation.keys import best_path
from countem_tf.notes import Notes

#: Each clef's middle line, as a pitch.
_CLEFS = {"treble": 71, "bass": 50, "alto": 60, "treble8vb": 59}
# General MIDI's programs.
_KEYBOARDS, _GUITARS, _VIOLA = (*range(9), *range(16, 22), 46), range(24, 32), 41
# In semitones beyond the first ledger line, summed over notes.
_CLEF_CHANGE = 25.0
_TOGETHER_S = 0.05


class Part(NamedTuple):
    """One player. Each staff, from the top, is the indices of its notes, and may be empty."""

    name: str
    program: int
    instrument: str
    staves: list[np.ndarray]


def to_parts(notes: Notes, instrument: str | None = None) -> list[Part]:
    """From the highest down, with keyboards last. Two keyboard parts are one player's hands."""
    groups = sorted(notes.groups("part").items(), key=lambda item: -notes.pitch[item[1]].mean())
    programs = [int(notes.column("program")[own].max()) for _, own in groups]
    if instrument in (None, "keyboard") and len(groups) == 2 and {*programs} <= {*_KEYBOARDS}:
        return [Part("", programs[0], "keyboard", [own for _, own in groups])]
    parts = []
    for (name, own), program in zip(groups, programs, strict=True):
        played = notes.select(own)
        kind = instrument or _instrument(played, program)
        staves = [own]
        if kind == "keyboard":
            hand = played.column("staff")
            hand = hand if set(hand.tolist()) == {1, 2} else to_hands(played)
            staves = [own[hand == 1], own[hand == 2]]
        program = _GUITARS[0] if kind == "guitar" and program <= 0 else max(program, 0)
        parts.append(Part(name * (len(groups) > 1), program, kind, staves))
    return sorted(parts, key=lambda part: part.instrument == "keyboard")


def find_clefs(part: Part, staff: int, pitch: np.ndarray, bar: np.ndarray, bars: int) -> list[str]:
    """The clef of each bar, from its notes' `pitch` and `bar`: few ledger lines and few changes."""
    if part.instrument == "guitar":
        return ["treble8vb"] * bars
    is_low = staff or (part.instrument == "line" and np.median(pitch) < 60)
    names = ["bass", "treble"] if is_low else ["treble", "bass"]
    if part.program == _VIOLA:
        names = ["alto", "treble"]
    elif part.instrument == "line" and not is_low and np.percentile(pitch, 2) >= 53:
        names = ["treble"]
    elif part.instrument == "line" and np.percentile(pitch, 2) >= 46 and np.median(pitch) > 55:
        names = ["treble8vb", "treble"]
    beyond = np.abs(pitch[:, None] - [_CLEFS[name] for name in names]) - 10
    costs = np.tile(2.0 * np.arange(len(names)), (bars, 1))
    np.add.at(costs, bar, beyond.clip(0))
    return [names[index] for index in best_path(costs, _CLEF_CHANGE)]


def _instrument(notes: Notes, program: int) -> str:
    """Program 0 is what a file has when nobody chose one, so then the notes decide."""
    if program in _GUITARS:
        return "guitar"
    if 0 < program in _KEYBOARDS or set(notes.column("staff").tolist()) == {1, 2}:
        return "keyboard"
    low, high = np.percentile(notes.pitch, [2, 98])
    is_chord = np.diff(notes.onset_s) < _TOGETHER_S
    # A violin plays chords too, but seldom holds one note while others move.
    is_under = np.maximum.accumulate(notes.offset_s)[:-1] > notes.onset_s[1:] + 0.2
    is_violin = low >= 55 and (is_under & ~is_chord).sum() < 0.25 * len(notes)
    if high - low <= 36 and (is_violin or is_chord.sum() < 0.2 * len(notes)):
        return "line"
    # A guitar's chords are close, and struck string by string.
    is_close = np.abs(np.diff(notes.pitch))[is_chord] <= 7
    is_guitar = program <= 0 and low >= 40 and high <= 76 and is_close.mean() > 0.6
    return "guitar" if is_guitar else "keyboard"
