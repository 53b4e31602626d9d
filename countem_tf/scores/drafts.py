"""A draft: someone's corrections where they have made any, and a model's notes elsewhere."""

from collections import Counter
from dataclasses import replace

import numpy as np

from countem_tf.notes import Notes
from countem_tf.scores.corrections import Corrections
from countem_tf.spans import is_within, merge_spans

# Two models may time one note this differently.
_SAME_NOTE_S = 0.05
# An edited span reaches at most this far beyond its notes' onsets.
_MARGIN_S = 0.25

_Key = tuple[float, float, int, int, str]


def draft_notes(corrections: Corrections, heard: Notes) -> Notes:
    """All the corrected notes, and those `heard` that begin outside the checked and edited spans.

    A heard note gives way to its twin just across a span's edge, and ends where a checked span
    begins. So what sounds in a checked span does not depend on the model.
    """
    own = corrections.notes
    heard = heard.select(~is_within(_covered(corrections), heard.onset_s) & ~_has_twin(heard, own))
    starts_s = np.r_[corrections.checked[:, 0], np.inf]
    latest_s = starts_s[np.searchsorted(starts_s, heard.onset_s, side="right")]
    return Notes.merged([own, replace(heard, offset_s=np.minimum(heard.offset_s, latest_s))])


def changed_draft(
    before: Corrections, heard: Notes, removed: Notes, added: Notes, checked_s: np.ndarray
) -> Corrections:
    """The corrections whose draft has these changes, with `[n, 2]` spans as all that is checked.

    Only what differs from the notes `heard` is kept as edited, so a change that is undone leaves
    nothing behind, and a better model may still mend what nobody has touched.
    """
    keys = _counted(draft_notes(before, heard)) + _counted(added) - _counted(removed)
    notes, checked_s = _to_notes(keys), merge_spans(checked_s)
    touched_s = np.r_[removed.onset_s, added.onset_s]
    onset_s = np.sort(np.r_[notes.onset_s, heard.onset_s, touched_s])
    is_touched = is_within(checked_s, onset_s) != is_within(before.checked, onset_s)
    touched_s = np.sort(np.r_[touched_s, onset_s[is_touched]])
    edited_s = before.edited[np.diff(np.searchsorted(touched_s, before.edited))[:, 0] == 0]
    while True:
        after = Corrections(checked_s, edited=edited_s)
        after = replace(after, notes=notes.select(is_within(_covered(after), notes.onset_s)))
        shown = _counted(draft_notes(after, heard))
        if not (wrong := (shown - keys) + (keys - shown)):
            return after
        edited_s = np.r_[edited_s, _spans_around(np.array([key[0] for key in wrong]), onset_s)]


def is_as_heard(notes: Notes, heard: Notes) -> np.ndarray:
    """`[notes]`: whether each is among those `heard`, with nothing changed."""
    known = _counted(heard)
    return np.array([key in known for key in _keys(notes)], bool)


def _covered(corrections: Corrections) -> np.ndarray:
    return merge_spans(np.r_[corrections.checked, corrections.edited])


def _has_twin(notes: Notes, others: Notes) -> np.ndarray:
    # Offsetting the times by pitch lets one sorted search serve all keys.
    lane_s = np.r_[notes.onset_s, others.onset_s].max(initial=0) + 1
    own, known = (x.pitch * lane_s + x.onset_s for x in (notes, others))
    first, stop = np.searchsorted(np.sort(known), [own - _SAME_NOTE_S, own + _SAME_NOTE_S])
    return stop > first


def _spans_around(time_s: np.ndarray, onset_s: np.ndarray) -> np.ndarray:
    """`[times, 2]`, with edges in gaps between the sorted onsets, so that no chord is cut."""
    gaps = np.flatnonzero(np.diff(onset_s) > _SAME_NOTE_S)
    middle_s = (onset_s[gaps] + onset_s[gaps + 1]) / 2
    start_s = np.maximum(onset_s[np.r_[0, gaps + 1]] - _MARGIN_S, np.r_[0, middle_s])
    end_s = np.minimum(onset_s[np.r_[gaps, -1]] + _MARGIN_S, np.r_[middle_s, np.inf])
    return np.c_[start_s, end_s][np.searchsorted(middle_s, time_s)]


def _keys(notes: Notes) -> list[_Key]:
    """Times are as precise as in the file."""
    columns = notes.onset_s.round(6), notes.offset_s.round(6), notes.pitch, notes.velocity
    return list(zip(*(x.tolist() for x in (*columns, notes.column("part"))), strict=True))


def _counted(notes: Notes) -> Counter[_Key]:
    return Counter(_keys(notes))


def _to_notes(keys: Counter[_Key]) -> Notes:
    listed = list(keys.elements())
    parts = [key[4] for key in listed]
    return Notes.from_rows([key[:4] for key in listed], part=parts if any(parts) else None)
