"""Which attacks are notes, by counts that need not be exact: they are shared out among the keys.

Attack `a` is a note of its own key, a note of the key to either side, or no note. Its height gives
the odds that it is a note, which the three keys share. With s(a, k) the log of key k's share, the
chance that it is that note is

    q(a, k) = exp(s(a, k) + b(k)) / (1 + sum over k' of exp(s(a, k') + b(k')))

Each window and key has one bias b, which makes its chances add up to about its count. A Gaussian
prior holds the bias back, so a count that is too high cannot force a note where nothing is heard.
The prior's precision is the variance of the count, which grows with it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.special

from countem_tf.alignment.peaks import FAINTEST_STRENGTH, Peaks
from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import SLOW_START_S
from countem_tf.labeling.histograms import Histograms
from countem_tf.labeling.partials import partial_features, weight_step
from countem_tf.notes import NUM_KEYS

_STEPS = np.array([-1, 0, 1])
# A peak under this share of the next key's is part of that key's attack.
_SIDE_SHARE = 0.7
# However clear an attack is, its log odds for the next key stay under this.
_MOST_SLIP_LOG_ODDS = 2.0
# How often a note is counted as the next key, until the recording's own share is known.
_SLIP_SHARE, _SLIP_PRIOR_NOTES = 0.05, 3.0
# A pitch that leans a quarter of the way to the next key makes that key e times as likely.
_LEAN_LOG_ODDS = 4.0
_LEAN_S, _LEAN_SUSTAIN = 0.4, 0.3
# How far a count may be off: some notes, and a share of it, as when a few bars are left out.
_COUNT_ERROR_NOTES, _COUNT_ERROR_SHARE = 0.25, 0.04
_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Attacks:
    """`[n]` each, but `affinity` is `[n, 3]`: to the key below, its own, which is 1, and above."""

    frame: np.ndarray
    key: np.ndarray
    #: That it is a note at all.
    log_odds: np.ndarray
    affinity: np.ndarray


def counted_notes(
    peaks: Peaks, target: Histograms, positive_weight: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`[n]` each: the frame and key of the attacks that are notes, and the step to their key."""
    attacks = find_attacks(peaks, positive_weight)
    hears_too_much = peaks.num_clear > target.counts.sum()
    features = partial_features(peaks, attacks.frame, attacks.key) if hears_too_much else None
    chances = share_out(attacks, target, features)
    is_note, step = chances.sum(axis=1) > 0.5, _STEPS[chances.argmax(axis=1)]
    return attacks.frame[is_note], attacks.key[is_note], step[is_note]


def find_attacks(peaks: Peaks, positive_weight: float) -> Attacks:
    """The peaks that are not a weaker echo of the next key's."""
    onset, kept = peaks.activations.onset, peaks.strength >= FAINTEST_STRENGTH
    frame, key, height = peaks.frame[kept], peaks.key[kept], peaks.probability[kept]
    frames = np.clip(frame[:, None, None] + np.arange(-2, 3), 0, len(onset) - 1)
    keys = np.clip(key[:, None] + _STEPS, 0, NUM_KEYS - 1)[:, :, None]
    shares = onset[frames, keys].max(axis=2) / height[:, None]
    # Training weighs onsets more than their absence, which raises the model's odds by as much.
    own = scipy.special.logit(0.99 * peaks.strength[kept]) - np.log(positive_weight)
    lean = pitch_lean(peaks.activations, frame, key)[:, None] * _STEPS
    slips = np.exp(_LEAN_LOG_ODDS * lean + np.minimum(_MOST_SLIP_LOG_ODDS - own, 0)[:, None])
    # A key with an attack of its own cannot take this one too.
    affinity = np.where(_STEPS == 0, 1, slips * (shares < _SIDE_SHARE))
    is_attack = _SIDE_SHARE * shares[:, ::2].max(axis=1) <= 1
    return Attacks(*(column[is_attack] for column in (frame, key, own, affinity)))


def pitch_lean(activations: Activations, frame: np.ndarray, key: np.ndarray) -> np.ndarray:
    """`[n]`, -1 to 1: the centre of each note's sustain over its key and the two beside it."""
    if (sustain := activations.sustain) is None:
        return np.zeros(len(frame))
    least, most = activations.nearest_frame(np.array([SLOW_START_S, _LEAN_S]))
    later = np.arange(1, most)
    frames = np.minimum(frame[:, None] + later, len(sustain) - 1)
    traces = sustain[frames[:, :, None], np.clip(key[:, None, None] + _STEPS, 0, NUM_KEYS - 1)]
    # The next note may be on the next key, so it counts only while its own key sounds.
    sounds = np.minimum.accumulate((traces[:, :, 1] > _LEAN_SUSTAIN) | (later <= least), axis=1)
    mass = (traces * sounds[:, :, None]).sum(axis=1)
    return mass @ _STEPS / (mass.sum(axis=1) + 1e-3)


def share_out(
    attacks: Attacks, target: Histograms, features: np.ndarray | None = None
) -> np.ndarray:
    """q, as `[n, 3]`. Each round takes a Newton step in b, and estimates how often keys slip.

    With each attack's `features`, `[n, features]`, it also learns which attacks are partials.
    """
    window = np.searchsorted(target.start, attacks.frame, side="right") - 1
    keys = attacks.key[:, None] + _STEPS
    cell = np.maximum(window, 0)[:, None] * NUM_KEYS + np.clip(keys, 0, NUM_KEYS - 1)
    is_covered = (window >= 0) & (attacks.frame < target.stop[window])
    is_open = (keys >= 0) & (keys < NUM_KEYS) & (target.counts.ravel()[cell] > 0)
    is_open &= is_covered[:, None]
    cells, cell = np.unique(cell, return_inverse=True)
    counts, cell = target.counts.ravel()[cells], cell.reshape(keys.shape)
    # The counts say nothing of an attack that no window covers.
    features = np.zeros((len(keys), 0)) if features is None else features * is_covered[:, None]
    coefficients = np.zeros(features.shape[1])
    usual = np.array([_SLIP_SHARE, 1, _SLIP_SHARE])
    bias, slips = np.zeros(len(cells)), usual
    precision = _COUNT_ERROR_NOTES**2 + (_COUNT_ERROR_SHARE * counts) ** 2
    for _ in range(_ROUNDS):
        odds = np.exp(attacks.log_odds + features @ coefficients)
        by_key = attacks.affinity * slips
        weights = (odds / by_key.sum(axis=1))[:, None] * by_key * is_open * np.exp(bias[cell])
        chances = weights / (1 + weights.sum(axis=1, keepdims=True))
        total, slope = (
            np.bincount(cell.ravel(), x.ravel(), len(cells))
            for x in (chances, chances * (1 - chances))
        )
        # Half steps, since neighbouring keys move at once.
        bias += np.clip((counts - total - precision * bias) / (slope + precision), -1, 1) / 2
        seen = chances.sum(axis=0) + _SLIP_PRIOR_NOTES * usual
        slips = np.clip(seen / seen[1], _SLIP_SHARE / 8, 4)
        if features.size:
            expected = odds / (1 + odds)
            coefficients += weight_step(features, coefficients, expected, chances.sum(axis=1))
    return chances
