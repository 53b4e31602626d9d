"""The supervised labeler: an aligned score's notes, as they stand."""

from typing import TYPE_CHECKING

from countem_tf.errors import InputError
from countem_tf.labeling.labels import Labels
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score

if TYPE_CHECKING:
    from countem_tf.labeling.pair import Pair


def supervised_labels(pair: "Pair") -> Labels:
    """The activations play no part."""
    from countem_tf.labeling.parts import doubling

    notes = aligned_notes(pair.score, pair.aligned)
    assert isinstance(pair.score, Score)
    return Labels(notes, doubles=doubling(pair.score, notes, notes.onset_s, notes.offset_s))


def aligned_notes(score: Score | Counts, aligned: bool) -> Notes:
    """The score's notes, if they have times and those are the recording's."""
    if isinstance(score, Counts):
        raise InputError(
            "--labeler=supervised needs notes with times, not counts. Use --labeler=top_k."
        )
    if not aligned:
        raise InputError(
            "--labeler=supervised needs scores in their recordings' time. If these are, add "
            "--score_times=aligned; otherwise use --labeler=matched."
        )
    return score.notes
