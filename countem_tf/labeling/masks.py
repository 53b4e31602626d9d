"""What the loss should leave out, as rows of `Labels.ignored`."""

import numpy as np

from countem_tf.alignment.align import Alignment
from countem_tf.alignment.peaks import Peaks
from countem_tf.labeling.matching import Matches
from countem_tf.labeling.ornaments import ORNAMENT_SEMITONES
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes

_MARGIN_S = 0.25
_ORNAMENT_PROBABILITY = 0.7
_ORNAMENT_S = 0.1


def all_keys(spans_s: np.ndarray) -> Notes:
    """Every key over each of `[n, 2]` starts and ends."""
    start_s, end_s = np.repeat(spans_s, NUM_KEYS, axis=0).T
    return Notes.of(start_s, end_s, np.tile(np.arange(NUM_KEYS) + LOWEST_PITCH, len(spans_s)))


def unheard_notes(alignment: Alignment, matches: Matches) -> Notes:
    """The spans of score notes with no credible peak, which may or may not have been played."""
    unheard = ~matches.credible
    due_s = matches.onset_s[unheard]
    end_s = np.maximum(alignment.offset_s[unheard], due_s + _MARGIN_S)
    pitch = alignment.notes.pitch[unheard]
    return Notes.of(np.maximum(due_s - _MARGIN_S, 0), np.maximum(end_s, 0), pitch)


def unwritten_ornaments(peaks: Peaks, matches: Matches, notes: Notes) -> Notes:
    """Strong peaks that the score lacks, a step away from a sounding note, as in a trill.

    Other unexplained peaks, such as overtones, are the mistakes that training should remove.
    """
    spare = matches.spare(peaks.probability >= _ORNAMENT_PROBABILITY)
    time_s, pitch = peaks.time_s[spare], peaks.key[spare] + LOWEST_PITCH
    beside = np.any([is_sounding(notes, time_s, pitch + s) for s in ORNAMENT_SEMITONES], axis=0)
    found = Notes.of(time_s[beside], time_s[beside], pitch[beside])
    # Spare peaks next to those are masked too: a trill's repeats of its main note.
    reach = Notes.of(found.onset_s, found.onset_s + _ORNAMENT_S, found.pitch)
    again = np.any([is_sounding(reach, time_s, pitch + s) for s in ORNAMENT_SEMITONES], axis=0)
    time_s, pitch = time_s[beside | again], pitch[beside | again]
    return Notes.of(np.maximum(time_s - _ORNAMENT_S, 0), time_s + _ORNAMENT_S, pitch)


def is_sounding(notes: Notes, time_s: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """`[n]`: whether a note of each pitch sounds at, or just after or before, each time."""
    # Each pitch gets its own stretch of one axis, so that one sorted search serves all.
    lane_s = max(notes.offset_s.max(initial=0), time_s.max(initial=0)) + 1
    begun = np.sort(notes.pitch * lane_s + notes.onset_s - _ORNAMENT_S)
    ended = np.sort(notes.pitch * lane_s + notes.offset_s + _ORNAMENT_S)
    places = pitch * lane_s + time_s
    return np.searchsorted(begun, places) > np.searchsorted(ended, places)
