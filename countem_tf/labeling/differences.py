"""Where a performance departs from its score: notes not heard, and notes not written."""

from dataclasses import dataclass, replace

import numpy as np

from countem_tf.inference.decode import MIN_NOTE_S, notes_at
from countem_tf.labeling.durations import note_offsets
from countem_tf.labeling.masks import is_sounding
from countem_tf.labeling.matched import exact_times_s
from countem_tf.labeling.matching import match_notes
from countem_tf.labeling.ornaments import NEAR_S, ornament_signs
from countem_tf.labeling.pair import Pair
from countem_tf.notes import Notes


@dataclass(frozen=True, eq=False)
class Differences:
    """All in the recording's time, and with their `bar` if the score has bars."""

    written_and_heard: Notes
    not_heard: Notes
    not_written: Notes


def find_differences(pair: Pair) -> Differences:
    """A written note is heard if it has an audible peak.

    A peak over the model's threshold that no note takes is not written, unless an ornament's sign
    stands for it.
    """
    model, peaks, alignment = pair.model, pair.peaks, pair.free_alignment
    matches = match_notes(peaks, exact_times_s(model, peaks), alignment)
    onset_s = np.clip(matches.onset_s, 0, peaks.duration_s)
    offset_s = np.maximum(note_offsets(peaks, alignment, matches.onset_s), onset_s + MIN_NOTE_S)
    pitch, bar = alignment.notes.pitch, alignment.notes.bar
    is_heard = np.r_[peaks.is_audible, False][matches.peak]

    def written(which: np.ndarray) -> Notes:
        bars = None if bar is None else bar[which]
        return Notes.of(onset_s[which], offset_s[which], pitch[which], bar=bars)

    is_spare = matches.spare(peaks.probability > model.onset_threshold)
    spare = notes_at(model, peaks.activations, peaks.frame[is_spare], peaks.key[is_spare])
    spare = spare.select(~is_sounding(ornament_signs(alignment), spare.onset_s, spare.pitch))
    if bar is not None:
        # A wrong note may come a little before the note that it stands for.
        before = np.searchsorted(alignment.onset_s, spare.onset_s + NEAR_S) - 1
        spare = replace(spare, bar=bar[np.maximum(before, 0)])
    return Differences(written(is_heard), written(~is_heard), spare)
