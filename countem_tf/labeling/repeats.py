"""Counts of a whole recording whose player took other repeats than were counted.

Held to such counts, labels lose clear notes or gain false ones. A repeat changes the total and
hardly changes each key's share, so the counts are scaled. Where the model may be at fault, they are
not: correcting it is what they are for.
"""

from dataclasses import replace

import numpy as np

from countem_tf.alignment.peaks import Peaks
from countem_tf.alignment.transposition import check_counts
from countem_tf.alignment.verdicts import Verdict
from countem_tf.labeling.attacks import find_attacks
from countem_tf.notes import NUM_KEYS
from countem_tf.scores.score import Counts
from countem_tf.timing import frames_to_seconds

_LEAST_RATIO, _LEAST_NOTES = 1.15, 12
# Scaling must leave less than this share of the difference. Partials make it leave more.
_UNEXPLAINED_SHARE = 0.85
# An attack is sure above these log odds, and faint down to their negative.
_SURE_LOG_ODDS = 1.5
# If faint attacks make up this share of the counts, those may well be right.
_MADE_UP_SHARE = 0.9
# In noise the model misses notes, and is sure of less than this share of the rest.
_SURE_SHARE = 0.4
# An attack so soon after its key's last may be an echo or a tremolo; an unsure one, for longer.
_ECHO_S, _UNSURE_ECHO_S = 0.4, 1.0


def with_repeats_as_played(found: Verdict, peaks: Peaks, positive_weight: float) -> Verdict:
    """The verdict on counts, with those scaled if they clearly have other repeats."""
    if not isinstance(counts := found.score, Counts) or not peaks.has_notes:
        return found
    # Windows are in the recording's own time, so whoever typed them has heard the repeats.
    if counts.start_s[0] > 0 or np.isfinite(counts.end_s[0]):
        return found
    if not (ratio := _played_ratio(peaks, counts.histogram(), positive_weight)):
        return found
    scaled = np.maximum(np.rint(ratio * counts.counts), counts.counts > 0)
    counts = replace(counts, counts=scaled.astype(counts.counts.dtype))
    if check_counts(peaks, counts).verdict != "ok":
        return found
    cause = "is not counted" if ratio > 1 else "is not played"
    detail = (
        f"the recording has about {ratio:.2f} times the counted notes, as if a repeat {cause}, "
        "and the counts are scaled to that"
    )
    if found.semitones:
        return replace(
            found, score=counts, verdict="transposed+repeats", detail=f"{found.detail}; {detail}"
        )
    return replace(found, score=counts, verdict="repeats", detail=detail)


def _played_ratio(peaks: Peaks, counted: np.ndarray, positive_weight: float) -> float | None:
    """Notes heard for each of the `[88]` counted, unless the model may be what is wrong."""
    attacks = find_attacks(peaks, positive_weight)
    heard = np.bincount(attacks.key[attacks.log_odds > 0], minlength=NUM_KEYS)
    fewer, more = sorted([heard, counted], key=np.sum)
    if not fewer.any() or more.sum() < max(_LEAST_RATIO * fewer.sum(), fewer.sum() + _LEAST_NOTES):
        return None
    left = _difference(fewer * more.sum() / fewer.sum(), more)
    if left > _UNEXPLAINED_SHARE * _difference(fewer, more):
        return None
    if more is heard:
        time_s = frames_to_seconds(attacks.frame, peaks.activations.hop_samples)
        is_heard = attacks.log_odds > 0
        echoes = _count_echoes(time_s[is_heard], attacks.key[is_heard], attacks.log_odds[is_heard])
        is_clear = heard.sum() - echoes > counted.sum()
    else:
        sure, faint = (np.sum(attacks.log_odds > x) for x in (_SURE_LOG_ODDS, -_SURE_LOG_ODDS))
        is_clear = faint < _MADE_UP_SHARE * counted.sum() and sure > _SURE_SHARE * faint
    return float(heard.sum() / counted.sum()) if is_clear else None


def _difference(one: np.ndarray, other: np.ndarray) -> float:
    """Between two `[88]` histograms, blurred because a singer's notes slip by a key."""
    return float(np.abs(np.convolve(one - other, [1, 2, 1], "same")).sum())


def _count_echoes(time_s: np.ndarray, key: np.ndarray, log_odds: np.ndarray) -> int:
    """Of `[n]` attacks, those that may belong to the one before on their key."""
    order = np.lexsort((time_s, key))
    within_s = np.where(log_odds[order][1:] > _SURE_LOG_ODDS, _ECHO_S, _UNSURE_ECHO_S)
    return int(np.sum((np.diff(key[order]) == 0) & (np.diff(time_s[order]) < within_s)))
