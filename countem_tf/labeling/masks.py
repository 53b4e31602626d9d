"""What the loss should leave out, as rows of `Labels.ignored`."""

import numpy as np

from countem_tf.alignment.align import Alignment
from countem_tf.labeling.matching import Matches
from countem_tf.labeling.ornaments import NEAR_S, ORNAMENT_SEMITONES
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes
from countem_tf.spans import other_spans

_UNHEARD_S = 0.25


def all_keys(spans_s: np.ndarray) -> Notes:
    """Every key over each of `[n, 2]` starts and ends."""
    start_s, end_s = np.repeat(spans_s, NUM_KEYS, axis=0).T
    return Notes.of(start_s, end_s, np.tile(np.arange(NUM_KEYS) + LOWEST_PITCH, len(spans_s)))


def outside(notes: Notes, spans_s: np.ndarray) -> Notes:
    """The pieces of these that lie outside merged `[n, 2]` spans."""
    pieces = []
    for start_s, end_s in other_spans(spans_s):
        own = notes.select((notes.onset_s < end_s) & (notes.offset_s > start_s))
        pieces.append(Notes.of(own.onset_s.clip(start_s), own.offset_s.clip(0, end_s), own.pitch))
    return Notes.merged(pieces)


def unheard_notes(alignment: Alignment, matches: Matches) -> Notes:
    """The spans of score notes with no credible peak, which may or may not have been played."""
    unheard = ~matches.credible
    due_s = matches.onset_s[unheard]
    end_s = np.maximum(alignment.offset_s[unheard], due_s + _UNHEARD_S)
    pitch = alignment.notes.pitch[unheard]
    return Notes.of(np.maximum(due_s - _UNHEARD_S, 0), np.maximum(end_s, 0), pitch)


def unwritten_ornaments(spare: Notes, notes: Notes) -> Notes:
    """The `spare` notes that lie a step from a sounding one, as in a trill that has no sign."""
    steps = [is_sounding(notes, spare.onset_s, spare.pitch + s) for s in ORNAMENT_SEMITONES]
    return widened(spare.select(np.any(steps, axis=0)))


def widened(notes: Notes) -> Notes:
    """With a margin at both ends."""
    return Notes.of(np.maximum(notes.onset_s - NEAR_S, 0), notes.offset_s + NEAR_S, notes.pitch)


def is_sounding(notes: Notes, time_s: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """`[n]`: whether a note of each pitch sounds at, or just after or before, each time."""
    return overlaps(notes, Notes(time_s - NEAR_S, time_s + NEAR_S, pitch, pitch))


def overlaps(notes: Notes, spans: Notes) -> np.ndarray:
    """`[spans]`: whether a note of its pitch sounds at any time within each."""
    # Complex numbers sort by their real part first: by pitch, and then by time.
    begun, ended = (np.sort(notes.pitch + 1j * s) for s in (notes.onset_s, notes.offset_s))
    num_begun = np.searchsorted(begun, spans.pitch + 1j * spans.offset_s)
    return num_begun > np.searchsorted(ended, spans.pitch + 1j * spans.onset_s)
