"""Where a performance departs from its score: notes not heard, not written, early or late."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from countem_tf.inference.decode import MIN_NOTE_S, notes_at
from countem_tf.labeling.durations import note_offsets
from countem_tf.labeling.masks import is_sounding
from countem_tf.labeling.matched import exact_times_s
from countem_tf.labeling.matching import match_notes
from countem_tf.labeling.ornaments import NEAR_S, ornament_signs
from countem_tf.labeling.pair import Pair
from countem_tf.notes import Notes
from countem_tf.scores.score import Score
from countem_tf.scores.unisons import UNISON_S


@dataclass(frozen=True, eq=False)
class Differences:
    """All in the recording's time, and with their `bar` and `part` if the score has those."""

    written_and_heard: Notes
    not_heard: Notes
    not_written: Notes
    #: `[written_and_heard]`: how long after its place each was heard, or 0 if it was in time.
    late_s: np.ndarray
    #: Each bar's start and number.
    bars: list[tuple[float, int]]


def find_differences(pair: Pair) -> Differences:
    """A written note is heard if it has an audible peak, or if a spare note of its pitch meets it.

    A peak over the model's threshold that no note takes is spare. If it meets no written note, it
    is not written, unless an ornament's sign stands for it.
    """
    model, peaks, alignment = pair.model, pair.peaks, pair.free_alignment
    matches = match_notes(peaks, exact_times_s(model, peaks), alignment)
    onset_s = np.clip(matches.onset_s, 0, peaks.duration_s)
    offset_s = np.maximum(note_offsets(peaks, alignment, matches.onset_s), onset_s + MIN_NOTE_S)
    placed = replace(alignment.notes, onset_s=onset_s, offset_s=offset_s)
    is_heard = np.r_[peaks.is_audible, False][matches.peak]
    is_sure = peaks.probability > model.onset_threshold
    is_spare = matches.spare(is_sure)
    spare = notes_at(model, peaks.activations, peaks.frame[is_spare], peaks.key[is_spare])

    # Matching passes over a peak that is far from its place, since it would make a poor label.
    lacking = np.flatnonzero(~np.r_[is_sure, False][matches.peak])
    which, taken = _meetings(placed.select(lacking), spare)
    moved, late_s = lacking[which], np.zeros(len(placed))
    late_s[moved], is_heard[moved] = spare.onset_s[taken] - onset_s[moved], True
    onset_s = onset_s + late_s
    offset_s = np.maximum(offset_s, onset_s + MIN_NOTE_S)
    late_s[np.abs(late_s) < NEAR_S] = 0

    spare = spare.select(np.setdiff1d(np.arange(len(spare)), taken))
    spare = spare.select(~is_sounding(ornament_signs(alignment), spare.onset_s, spare.pitch))
    if placed.bar is not None:
        # A wrong note may come a little before the note that it stands for.
        before = np.searchsorted(alignment.onset_s, spare.onset_s + NEAR_S) - 1
        spare = replace(spare, bar=placed.bar[np.maximum(before, 0)])

    assert isinstance(pair.score, Score)
    own, at = _by_part(pair.score, alignment.notes)
    written_s = np.maximum(alignment.notes.offset_s - alignment.notes.onset_s, MIN_NOTE_S)[at]
    length_s = (offset_s - onset_s)[at] * (own.offset_s - own.onset_s) / written_s
    end_s = onset_s[at] + np.maximum(length_s, MIN_NOTE_S)
    order = np.lexsort((own.pitch, onset_s[at]))
    written = Notes.of(onset_s[at], end_s, own.pitch, bar=own.bar, part=own.part)
    is_heard, late_s = is_heard[at[order]], late_s[at[order]]
    heard, not_heard = written.select(is_heard), written.select(~is_heard)
    return Differences(heard, not_heard, spare, late_s[is_heard], _bars(placed))


def _meetings(written: Notes, heard: Notes) -> tuple[np.ndarray, np.ndarray]:
    """`[pairs]` each: indices of notes of one pitch that overlap or nearly do, each used once.

    There are as many pairs as can be, with onsets as near as can be.
    """
    pairs = [np.zeros((2, 0), np.int64)]
    for pitch in np.intersect1d(written.pitch, heard.pitch):
        rows, columns = np.flatnonzero(written.pitch == pitch), np.flatnonzero(heard.pitch == pitch)
        meets = heard.onset_s[columns] < written.offset_s[rows, None] + NEAR_S
        meets &= heard.offset_s[columns] > written.onset_s[rows, None] - NEAR_S
        apart_s = meets * np.abs(heard.onset_s[columns] - written.onset_s[rows, None])
        row, column = linear_sum_assignment(np.where(meets, apart_s, apart_s.sum() + 1))
        pairs.append(np.stack([rows[row], columns[column]])[:, meets[row, column]])
    which, taken = np.hstack(pairs)
    return which, taken


def _by_part(score: Score, aligned: Notes) -> tuple[Notes, np.ndarray]:
    """Each part's own notes, and the index of each in `aligned`, where a unison is one note."""
    own = Notes.merged(score.by_part().values())
    # Complex numbers sort by their real part first: by pitch, and then by time.
    places, wanted = (notes.pitch + 1j * notes.onset_s for notes in (aligned, own))
    order = np.argsort(places)
    at = order[np.searchsorted(places[order], wanted, side="right") - 1]
    is_played = np.abs(places[at] - wanted) < UNISON_S
    return own.select(is_played), at[is_played]


def _bars(placed: Notes) -> list[tuple[float, int]]:
    """From notes that are in the score's order, at the recording's times."""
    if placed.bar is None:
        return []
    first = np.flatnonzero(np.diff(placed.bar, prepend=-1))
    start_s = np.maximum.accumulate(placed.onset_s[first]).round(3)
    return list(zip(start_s.tolist(), placed.bar[first].tolist(), strict=True))
