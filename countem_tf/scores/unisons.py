"""Merging unisons: two voices that start one pitch together give a single onset."""

import numpy as np

from countem_tf.notes import Notes

UNISON_S = 0.01


def since_same_pitch_s(notes: Notes) -> np.ndarray:
    """`[notes]`: the time since the last onset of each one's pitch, or infinity."""
    order, since_s = np.lexsort((notes.onset_s, notes.pitch)), np.full(len(notes), np.inf)
    is_same = np.diff(notes.pitch[order]) == 0
    since_s[order[1:][is_same]] = np.diff(notes.onset_s[order])[is_same]
    return since_s


def merge_unisons(notes: Notes) -> Notes:
    """Makes one note, the longest and loudest, of those of a pitch that start within 10 ms.

    It has the part of the first that is not in doubt.
    """
    order = np.lexsort((notes.onset_s, notes.pitch))
    if (is_first := since_same_pitch_s(notes)[order] >= UNISON_S).all():
        return notes
    first = np.flatnonzero(is_first)
    surest = order[np.lexsort((notes.is_doubtful[order], np.cumsum(is_first)))][first]
    most = {
        name: np.maximum.reduceat(column[order], first)
        for name in ("offset_s", "velocity", "is_ornamented")
        if (column := getattr(notes, name)) is not None
    }
    return notes.select(surest).changed(onset_s=notes.onset_s[order][first], **most)
