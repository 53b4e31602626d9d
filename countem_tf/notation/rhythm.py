"""The simplest rhythm that explains each beat of a staff.

A hidden Markov model. A chord's state is a division of its beat, and a slot of that division. The
costs are negative log probabilities: of the timing, and of what a reader would have to take in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from countem_tf.notation.bars import to_beats, to_seconds
from countem_tf.notation.beats import Beats
from countem_tf.notes import Notes

#: To a beat. Every division divides it.
TICKS = 5040
_NEVER = 1e4
_DIVISIONS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 16, 24])
_PHASES = np.unique([TICKS * slot // n for n in _DIVISIONS for slot in range(n)])
# What each division costs in a simple beat, and in a compound one.
_SIMPLE = np.array([0, 0.3, 1.3, 0.8, 5, 1.8, 7, 2.5, _NEVER, 3.5, 5, 6])
_COMPOUND = np.array([0, 3, 0.2, 5, 6, 0.5, _NEVER, 8, 3.5, 1.5, _NEVER, 3])
# The spread of an onset about its place, and of the gap between two: in seconds, and as a share
# of the beat or of the gap.
_PLACE_S, _PLACE_SHARE, _GAP_S, _GAP_SHARE = 0.03, 0.07, 0.012, 0.3
# Slots are seldom shorter than the first. Notes within the second are a chord, and chords of two
# staves within the third probably share a place.
_FASTEST_S, _CHORD_S, _ENSEMBLE_S = 0.08, 0.025, 0.06
_ON_BEAT, _WITH_OTHERS = -0.7, -2.0
_ROLLED_PER_S, _GRACE = 22.0, 3.0
_UNEVEN, _DOTTED, _SYNCOPATED, _LONE_TUPLET, _NEW_DIVISION = 1.2, 0.7, 3.0, 1.5, 3.5
_HABIT, _HABIT_BEATS, _FIGURE = 0.7, 12, 1.5
# Each division offers two slots on either side of a chord.
_NEAREST = np.arange(-1, 3)
_BLOCK = 64


class _Chords(NamedTuple):
    """Notes that are struck at once. `[chords]` each, but `of_note` is each note's chord."""

    of_note: np.ndarray
    beat: np.ndarray
    beat_s: np.ndarray
    #: What it costs to write each at the place of the one before: rolled, or after a grace note.
    joining: np.ndarray


def quantize(staves: Sequence[Notes], beats: Beats) -> list[np.ndarray]:
    """For each staff `[2, notes]`: onsets in ticks from the first beat, and their beats' divisions.

    It decodes twice: with an open mind, and then knowing which divisions and figures the music has
    used, and where the other staves' notes are. Without `beats.meters` a beat may be of any kind.
    """
    chords = [_to_chords(notes, beats) for notes in staves]
    first = min(int(np.floor(own.beat[0])) for own in chords) - 2
    num_beats = max(int(own.beat[-1]) for own in chords) + 4 - first
    costs = np.tile(np.minimum(_SIMPLE, _COMPOUND), (num_beats, 1))
    is_simple = np.zeros(num_beats, bool)
    for order, (start, meter) in enumerate(sorted((beats.meters or {}).items())):
        since = slice(max(start - first, 0) if order else 0, None)
        is_simple[since] = not meter.is_compound
        costs[since] = _COMPOUND if meter.is_compound else _SIMPLE
    found = [_decode(own, costs / 2, is_simple, first, np.nan * own.beat, ()) for own in chords]
    placed = []
    for own, (draft, _) in zip(chords, found, strict=True):
        used, with_others = np.zeros(costs.shape), np.nan * own.beat
        for other, (ticks, kind) in zip(chords, found, strict=True):
            used[ticks // TICKS - first, kind] += 1 if other is own else 0.3
            nearest = np.interp(own.beat, other.beat, np.arange(len(ticks))).round().astype(int)
            is_with = np.abs(other.beat[nearest] - own.beat) * own.beat_s < _ENSEMBLE_S
            with_others = np.where(is_with & (other is not own), ticks[nearest], with_others)
        habit = gaussian_filter1d(used, _HABIT_BEATS, axis=0) + 0.02
        rarity = np.log(habit.max(axis=1, keepdims=True) / habit)
        ticks, kind = _decode(own, costs + _HABIT * rarity, is_simple, first, with_others, draft)
        placed.append(np.array([ticks, _DIVISIONS[kind]])[:, own.of_note])
    return placed


def is_compound(staves: Sequence[Notes], beats: Beats) -> bool:
    """Whether beats divide in three much more often than in two."""
    ticks = np.hstack(quantize(staves, beats))[0]
    thirds = np.unique(ticks[np.isin(ticks % TICKS, (TICKS // 3, 2 * TICKS // 3))] // TICKS)
    halves = np.setdiff1d(ticks[ticks % TICKS == TICKS // 2] // TICKS, thirds)
    return len(thirds) > 2 * len(halves) + 2


def _to_chords(notes: Notes, beats: Beats) -> _Chords:
    gap_s, step = np.diff(notes.onset_s), np.abs(np.diff(notes.pitch))
    is_first = np.r_[True, (gap_s > _CHORD_S) | (step == 0)]
    index, before = np.cumsum(is_first) - 1, np.flatnonzero(is_first[1:])
    beat = to_beats(beats, np.bincount(index, notes.onset_s) / np.bincount(index))
    beat_s = to_seconds(beats, np.floor(beat) + 1) - to_seconds(beats, np.floor(beat))
    is_melodic = (step <= 2) | (notes.offset_s[:-1] - notes.onset_s[1:] < gap_s)
    return _Chords(
        index, beat, beat_s, np.r_[0, (_ROLLED_PER_S * gap_s + _GRACE * is_melodic)[before]]
    )


def _decode(
    chords: _Chords,
    costs: np.ndarray,
    is_simple: np.ndarray,
    first: int,
    with_others: np.ndarray,
    draft: ArrayLike,
) -> tuple[np.ndarray, np.ndarray]:
    """`[chords]` each: ticks, and indices of `_DIVISIONS`. Viterbi's algorithm.

    `costs` is `[beats, divisions]` and `is_simple` is `[beats]`, both from beat `first`.
    `with_others` is `[chords]`: the tick of another staff's chord at the same time, or NaN.
    `draft` are the ticks that were found before, if any.
    """
    beat, beat_s = chords.beat[:, None], chords.beat_s[:, None]
    too_fast = 20 * np.log(_FASTEST_S * _DIVISIONS / beat_s).clip(0) * (_DIVISIONS > 1)
    usable = np.flatnonzero(too_fast.min(axis=0) + costs.min(axis=0) < 15)
    kind = np.repeat(usable, len(_NEAREST))
    division = _DIVISIONS[kind]
    # These are [chords, states].
    slot = np.floor(beat * division).astype(np.int32) + np.tile(_NEAREST, len(usable))
    ticks = (slot * (TICKS // division)).astype(np.int32)
    number, late = ticks // TICKS, (beat - ticks / TICKS).astype(np.float32)
    own = _surprise(late**2 / ((_PLACE_S / beat_s) ** 2 + _PLACE_SHARE**2))
    own += _WITH_OTHERS * (ticks == with_others[:, None]) + _ON_BEAT * (ticks % TICKS == 0)
    entering = costs[number - first, kind] + too_fast[:, kind]
    spread = (_GAP_S / beat_s) ** 2 + (_GAP_SHARE * np.diff(beat, axis=0, prepend=0)) ** 2
    # A place between the half beats expects its neighbours no farther off than its own unit.
    unit = np.gcd(ticks, TICKS)
    is_tuplet = np.where(is_simple[number - first], 16, 24) * unit % TICKS != 0
    leaping = (_DOTTED + _LONE_TUPLET * is_tuplet) * (unit < TICKS // 2)
    lingering = _SYNCOPATED * (unit < TICKS // 2)
    phase, unusual = np.searchsorted(_PHASES, ticks % TICKS), _unusual_steps(draft)
    # These are [states, states].
    is_nested = np.lcm.outer(division, division) == np.maximum.outer(division, division)
    is_other = np.not_equal.outer(division, division)
    changing = _NEW_DIVISION * is_other / (1 + is_nested)

    def steps(now: np.ndarray) -> np.ndarray:
        """`[len(now), states, states]`: from the chord before."""
        a, b = np.s_[now - 1, :, None], np.s_[now, None, :]
        gap = ticks[b] - ticks[a]
        cost = _surprise((late[b] - late[a]) ** 2 / spread[b].astype(np.float32))
        cost += lingering[a] * (gap > unit[a]) + leaping[b] * (gap > unit[b])
        cost += _UNEVEN * (gap > TICKS // division[:, None]) + unusual[phase[a], phase[b]]
        cost = np.where(gap == 0, chords.joining[now, None, None], cost)
        cost += np.where(number[a] == number[b], _NEVER**2 * is_other, changing + entering[b])
        return np.where(gap < 0, np.inf, cost)

    total, back, states = own[0] + entering[0], [], np.arange(len(kind))
    for start in range(1, len(ticks), _BLOCK):
        now = np.arange(start, min(start + _BLOCK, len(ticks)))
        for step, here in zip(steps(now), own[now], strict=True):
            paths = total[:, None] + step
            back.append(best := paths.argmin(axis=0))
            total = paths[best, states] + here
    path = [total.argmin()]
    for best in reversed(back):
        path.append(best[path[-1]])
    return ticks[np.arange(len(ticks)), path[::-1]], kind[path[::-1]]


def _unusual_steps(ticks: ArrayLike) -> np.ndarray:
    """`[phases, phases]`: music repeats its figures, so a step that it seldom takes costs more."""
    seen = np.searchsorted(_PHASES, np.unique(ticks) % TICKS)
    counts = np.ones((len(_PHASES), len(_PHASES)))
    np.add.at(counts, (seen[:-1], seen[1:]), 1)
    counts += 0.05 * (counts - 1).sum(axis=1, keepdims=True)
    return _FIGURE * np.log(counts.max(axis=1, keepdims=True) / counts)


def _surprise(squared: np.ndarray) -> np.ndarray:
    """Student's t, of a squared error in spreads: players now and then take a great liberty."""
    return 3 * np.log1p(squared / 5)
