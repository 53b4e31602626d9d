"""The notes that a trill, turn or mordent stands for, taken from what is heard."""

import numpy as np

from countem_tf.alignment.align import Alignment
from countem_tf.notes import Notes

#: The keys that an ornament may use, from its main note.
ORNAMENT_SEMITONES = (-2, -1, 1, 2)
#: Onsets this near may belong together, as in a chord, or an ornament that leads the beat.
NEAR_S = 0.1


def ornament_signs(alignment: Alignment) -> Notes:
    """The keys at and around each note with a sign, for as long as it lasts."""
    if (signs := alignment.notes.is_ornamented) is None:
        return Notes.of()
    start_s = np.maximum(alignment.onset_s[signs] - NEAR_S, 0)
    end_s, pitch = alignment.offset_s[signs] + NEAR_S, alignment.notes.pitch[signs]
    return Notes.merged(Notes.of(start_s, end_s, pitch + s) for s in (0, *ORNAMENT_SEMITONES))


def play_out_ornaments(written: Notes, spare: Notes) -> Notes:
    """`written`, with the `spare` notes that lie at its signs. Each lasts until the next."""
    if written.is_ornamented is None:
        return written
    is_free, figures = np.ones(len(spare), bool), []
    rows = written.rows()
    for main in np.flatnonzero(written.is_ornamented):
        onset_s, offset_s, pitch, _ = rows[main]
        is_own = is_free & (np.abs(spare.pitch - pitch) <= max(ORNAMENT_SEMITONES))
        is_own &= (spare.onset_s > onset_s - NEAR_S) & (spare.onset_s < offset_s)
        is_free &= ~is_own
        figure = Notes.from_rows([rows[main], *spare.select(is_own).rows()])
        times_s = {"onset_s": figure.onset_s, "offset_s": np.r_[figure.onset_s[1:], offset_s]}
        copies = written.select(np.full(len(figure), main))
        figures.append(copies.changed(pitch=figure.pitch, **times_s))
    return Notes.merged([written.select(~written.is_ornamented), *figures])
