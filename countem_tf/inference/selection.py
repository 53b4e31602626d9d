"""Which of the decoded notes are kept: a range, a least length, one note at a time."""

from dataclasses import replace

import numpy as np

from countem_tf.inference.activations import Activations
from countem_tf.inference.options import NoteOptions
from countem_tf.notes import LOWEST_PITCH, Notes

# Of onsets closer than this, a single line keeps only the strongest.
_ONE_ATTACK_S = 0.05
# A note that lies inside a longer one replaces it if its sustain is at least this share of it.
_TAKEOVER_RATIO = 0.8


def select_notes(notes: Notes, activations: Activations, options: NoteOptions) -> Notes:
    """Notes out of range go first, so that they cannot displace the line. Each part has one."""
    notes = notes.select(
        (notes.pitch >= options.lowest_pitch) & (notes.pitch <= options.highest_pitch)
    )
    notes = notes.select(notes.offset_s - notes.onset_s >= options.min_note_seconds)
    if options.monophonic:
        lines = (_one_line(notes.select(own), activations) for own in notes.groups("part").values())
        notes = Notes.merged(lines)
    return notes.select(notes.offset_s - notes.onset_s >= options.min_note_seconds)


def _one_line(notes: Notes, activations: Activations) -> Notes:
    """The strongest note of each attack, unless one that is held over it is clearly stronger."""
    starts, stops = map(activations.nearest_frame, (notes.onset_s, notes.offset_s))
    starts, keys = np.minimum(starts, len(activations.onset) - 1), notes.pitch - LOWEST_PITCH
    held = activations.onset if activations.sustain is None else activations.sustain

    def sustain(note: int, during: int) -> float:
        return float(
            held[starts[during] : max(stops[during], starts[during] + 1), keys[note]].mean()
        )

    def strength(note: int) -> float:
        # Of a chord's notes, all of them certain, the louder wins.
        attack = activations.onset[starts[note], keys[note]]
        return float(attack) + sustain(note, note) + notes.velocity[note] / 127

    kept: list[int] = []
    for note in range(len(notes)):
        if kept and notes.onset_s[note] - notes.onset_s[kept[-1]] < _ONE_ATTACK_S:
            kept[-1] = max(kept[-1], note, key=strength)
        elif (
            not kept
            or notes.offset_s[note] > notes.offset_s[kept[-1]]
            or sustain(note, note) >= _TAKEOVER_RATIO * sustain(kept[-1], note)
        ):
            kept.append(note)
    line = notes.select(np.array(kept, int))
    return replace(line, offset_s=np.minimum(line.offset_s, np.r_[line.onset_s, np.inf][1:]))
