"""Which of a score's doubtful notes were played: small notes, an ossia, a muted track."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from countem_tf.alignment.align import align
from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.score import Score
from countem_tf.scores.unisons import UNISON_S, merge_unisons, since_same_pitch_s

# A note's peak lies this near to its aligned time.
_NEAR_S = 0.1
# A passage is played if its notes are heard this share as well as those that are certain.
_HEARD_SHARE = 0.4
# If the certain notes' mean strength is under this, the recording settles nothing.
_LEAST_STRENGTH = 0.25
# A rest of this length, in the score's time, ends a passage.
_REST_S = 1.0


def heard_reading(peaks: Peaks, score: Score, *, aligned: bool = False) -> Score:
    """The score with each doubtful passage left out or not, as the recording has it.

    The certain notes take their peaks first, and the doubtful ones may have the rest. Each kind
    that was left out is aligned by itself with the likelier reading, so that drums cannot hide an
    ossia. That reading counts as one more note of each passage. What stays is still marked as
    doubtful, so the labeler takes only those of its notes that it hears.
    """
    written = score.written
    if not (is_doubtful := written.is_doubtful).any():
        return score
    is_free, usual = peaks.is_audible, 1.0
    if len(certain := merge_unisons(written.select(~is_doubtful))):
        found = align(peaks, certain, aligned=aligned)
        strength, taken = _claim(peaks, is_free, found.onset_s, found.notes.pitch)
        is_free[taken], usual = False, strength.sum() / max(len(strength), 1)
    if usual < _LEAST_STRENGTH:
        return score
    was_left_out = written.column("is_left_out")
    is_left_out = was_left_out.copy()
    kinds = [own for (_, out), own in written.groups("doubt", "is_left_out").items() if out]
    for own in filter(len, [np.flatnonzero(is_doubtful & ~was_left_out), *kinds]):
        tried = np.union1d(np.flatnonzero(~was_left_out), own)
        notes, strength = written.select(tried), np.zeros(len(written))
        onset_s = align(peaks, notes, aligned=aligned, whole=True).onset_s
        # A note that another one doubles sounds the same either way.
        votes = np.isin(tried, own) & ~_is_unison(notes)
        strength[tried[votes]] = _claim(peaks, is_free, onset_s[votes], notes.pitch[votes])[0]
        for passage in _passages(written, own):
            voters = np.intersect1d(passage, tried[votes])
            heard = strength[voters].sum() / usual + (not was_left_out[passage[0]])
            is_left_out[passage] = heard < _HEARD_SHARE * (len(voters) + 1)
    if np.array_equal(is_left_out, was_left_out) or is_left_out.all():
        return score
    return Score(replace(written, is_left_out=is_left_out), beats=score.beats)


def describe_reading(counted: Score, heard: Score) -> str:
    """What a user is told of the difference."""
    before, after = (score.written.column("is_left_out") for score in (counted, heard))
    changes = {"heard, and added": before & ~after, "not heard, and left out": after & ~before}
    said = (f"optional notes ({x.sum()}) are {what}" for what, x in changes.items() if x.any())
    return "; ".join(said)


def _claim(
    peaks: Peaks, is_free: np.ndarray, onset_s: np.ndarray, pitch: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each note's strength `[notes]`, from the nearest free peak of its key; and those peaks."""
    free = np.flatnonzero(is_free)
    tree = KDTree(np.c_[peaks.time_s[free], peaks.key[free] + LOWEST_PITCH])
    _, nearest = tree.query(np.c_[onset_s, pitch], distance_upper_bound=_NEAR_S)
    nearest, first = np.unique(nearest, return_index=True)
    taken, strength = free[nearest[nearest < len(free)]], np.zeros(len(pitch))
    strength[first[: len(taken)]] = peaks.strength[taken]
    return strength, taken


def _is_unison(notes: Notes) -> np.ndarray:
    """`[notes]`: whether another note of its pitch starts with it."""
    backwards = replace(notes, onset_s=-notes.onset_s).select(slice(None, None, -1))
    return np.minimum(since_same_pitch_s(notes), since_same_pitch_s(backwards)[::-1]) < UNISON_S


def _passages(written: Notes, which: np.ndarray) -> Iterator[np.ndarray]:
    """Those indices, in runs that share a doubt, a part and a staff."""
    for within in written.select(which).groups("doubt", "part", "staff").values():
        own = which[within]
        rests_s = written.onset_s[own][1:] - np.maximum.accumulate(written.offset_s[own])[:-1]
        yield from np.split(own, np.flatnonzero(rests_s >= _REST_S) + 1)
