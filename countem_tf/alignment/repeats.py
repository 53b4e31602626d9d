"""Which repeats a player took."""

import numpy as np

from countem_tf.alignment.anchors import find_anchors, unplayed_notes
from countem_tf.alignment.fit import measure_fit
from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score

# Another way through the repeats must fit this many times better than the written one.
_UNFOLDING_MARGIN = 1.02
# Counts are scaled only if they are off by this factor.
_COUNTS_MARGIN = 1.2
# An onset so soon after its key's last may be an echo, a tremolo or a vibrato; a weaker one, for
# longer.
_ECHO_S, _WEAK_ECHO_S = 0.4, 1.0


def played_unfolding(peaks: Peaks, score: Score) -> tuple[str, Score] | None:
    """The way that explains most of the recording with the fewest notes, if not the written one."""

    def gain(notes: Notes) -> float:
        return find_anchors(peaks, notes).gain

    def merit(notes: Notes) -> float:
        return gain(notes) / (len(notes) + peaks.num_clear)

    ways = ((way.description, Score(way.written, beats=way.beats)) for way in score.unfoldings)
    if not (found := max(ways, key=lambda way: merit(way[1].notes), default=None)):
        return None
    best = found[1]
    # For an excerpt the shortest way always has most merit, so there the gain itself must rise.
    is_excerpt = unplayed_notes(peaks, best.notes, find_anchors(peaks, best.notes)).any()
    measure = gain if is_excerpt else merit
    return found if measure(best.notes) > _UNFOLDING_MARGIN * measure(score.notes) else None


def played_ratio(peaks: Peaks, counts: Counts) -> float | None:
    """Notes heard for each that is counted, unless the model may be what is wrong.

    A repeat changes the total, and hardly changes each key's share. Held to such counts, labels
    would lose clear notes or gain false ones.
    """
    # Windows are in the recording's own time, so whoever typed them has heard the repeats.
    if counts.start_s[0] > 0 or np.isfinite(counts.end_s[0]):
        return None
    time_s, key = peaks.time_s[peaks.is_clear], peaks.key[peaks.is_clear]
    order = np.lexsort((time_s, key))
    within_s = np.where(peaks.strength[peaks.is_clear][order][1:] < 0.9, _WEAK_ECHO_S, _ECHO_S)
    echoes = np.sum((np.diff(key[order]) == 0) & (np.diff(time_s[order]) < within_s))
    total = int(counts.counts.sum())
    are_too_few = peaks.num_clear - echoes > _COUNTS_MARGIN * total
    are_too_many = total > _COUNTS_MARGIN * peaks.num_clear
    # Faint peaks may make up the difference, and bringing those out is what counts are for.
    if are_too_few or (are_too_many and not measure_fit(peaks, counts).is_believed):
        return None if peaks.why_unreliable(total) else peaks.num_clear / total
    return None


def scaled(counts: Counts, ratio: float) -> Counts:
    """No key that is counted is scaled away."""
    return counts.mapped(lambda x: np.maximum(np.rint(ratio * x), x > 0).astype(x.dtype))
