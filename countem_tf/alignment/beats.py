"""A score's beats in a recording's time."""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from countem_tf.alignment.align import Alignment
from countem_tf.alignment.anchors import Anchors
from countem_tf.notes import Notes
from countem_tf.scores.beats import Beats

# A labelled note lies this near to its aligned time.
_NEAR_S = 0.06
# Several beats that would be played in under this share of their time are cut.
_CUT_SHARE = 1 / 3
_SHORTEST_BEAT_S = 0.03


def aligned_beats(beats: Beats, alignment: Alignment, labelled: Notes) -> Beats:
    """The beats from the first played note to the end of the last, but for those that are cut."""
    anchors = _heard_anchors(alignment, labelled)
    # The nearest beats stand for a first or last note that is a little off its own.
    slack_s = np.median(np.diff(beats.time_s)) / 8 if len(beats.time_s) > 1 else 0.0
    is_kept = beats.time_s >= anchors.score_s[0] - slack_s
    end_s = max(anchors.score_s[-1] + slack_s, alignment.notes.offset_s.max() - slack_s)
    is_kept &= beats.time_s <= end_s
    needed_s = np.diff(anchors.score_s) * anchors.tempo_at(anchors.score_s[:-1])
    starts = np.searchsorted(beats.time_s, anchors.score_s[:-1] + slack_s)
    stops = np.searchsorted(beats.time_s, anchors.score_s[1:] - slack_s)
    is_cut = (np.diff(anchors.audio_s) < _CUT_SHARE * needed_s) & (stops - starts > 1)
    for start, stop in zip(starts[is_cut], stops[is_cut], strict=True):
        is_kept[start:stop] = False
    time_s = np.maximum(anchors.to_audio(beats.time_s), 0)
    # Where the aligner has piled chords up, the beats must still rise.
    ramp_s = _SHORTEST_BEAT_S * np.arange(is_kept.sum())
    rising_s = np.maximum.accumulate(time_s[is_kept] - ramp_s) + ramp_s
    return replace(beats.select(is_kept), time_s=rising_s)


def _heard_anchors(alignment: Alignment, labelled: Notes) -> Anchors:
    """The chords that were heard, each at the median of its labels; and the first and the last."""
    notes = alignment.notes
    score_s, first, chord = np.unique(notes.onset_s.round(6), True, True)
    audio_s, is_anchor = alignment.onset_s[first], np.ones(len(first), bool)
    tree = KDTree(np.c_[labelled.onset_s, labelled.pitch])
    _, nearest = tree.query(np.c_[alignment.onset_s, notes.pitch], distance_upper_bound=_NEAR_S)
    if (is_found := nearest < len(labelled)).any():
        heard = np.unique(chord[is_found])
        onset_s = labelled.onset_s[nearest[is_found]]
        audio_s[heard] = ndimage.median(onset_s, chord[is_found], heard)
        is_anchor[1:-1] = np.isin(np.arange(1, len(first) - 1), heard)
    return Anchors(score_s[is_anchor], np.maximum.accumulate(audio_s[is_anchor]))
