"""A recording's beats, from its score's."""

from countem_tf.alignment.beats import aligned_beats
from countem_tf.labeling.pair import Labelled
from countem_tf.scores.beats import Beats
from countem_tf.scores.score import Score


def labelled_beats(found: Labelled) -> Beats | None:
    """With the score's bars, metre and key. None if it has no bars, or is left out."""
    pair = found.pair
    if not (found.labels and isinstance(pair.score, Score) and pair.score.beats):
        return None
    alignment = pair.alignment if pair.settings.labeler == "matched" else pair.free_alignment
    beats = aligned_beats(pair.score.beats, alignment, found.labels.notes)
    beats = beats.select(beats.time_s <= pair.peaks.duration_s)
    return beats if len(beats.time_s) else None
