"""The simplest rhythm that explains each beat of a staff.

A hidden Markov model. A chord's state is a division of its beat, and a slot of that division. The
costs are negative log probabilities: of the timing, and of what a reader would have to take in.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from countem_tf.notation.bars import to_beats, to_seconds
from countem_tf.notation.beats import Beats
from countem_tf.notes import Notes

#: To a beat. Every division divides it.
TICKS = 5040
DIVISIONS = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 16, 24])
# What each division costs in a simple beat, and in a compound one.
_SIMPLE = np.array([0, 0.3, 2.5, 0.8, 7, 3.5, 9, 2.5, 99, 5, 5, 8])
_COMPOUND = np.array([0, 3, 0.3, 5, 9, 1, 99, 8, 5, 3, 99, 6])


class Costs(NamedTuple):
    """How loosely people play, and how much a reader minds each complication."""

    place_s: float = 0.03
    place_beats: float = 0.075
    gap_s: float = 0.012
    gap_share: float = 0.22
    chord_s: float = 0.03
    grace: float = 3.0
    syncopation: float = 2.0
    dotted: float = 0.7
    change: float = 3.3
    habit: float = 0.7
    habit_beats: float = 12.0
    fastest_s: float = 0.07
    together_s: float = 0.025
    ensemble: float = 1.0
    on_beat: float = 0.67
    uneven: float = 0.3


_COSTS = Costs()
_NEAREST = np.arange(-1, 3)
_BLOCK = 256
_NEVER = 1e4


def quantize(staves: Sequence[Notes], beats: Beats) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each staff, `[notes]` each: onsets in ticks from the first beat, and their divisions.

    It decodes twice. The second time, a division costs less where the music around has used it,
    and a place costs less if another staff has a note there.
    """
    chords = [_to_chords(notes, beats) for notes in staves]
    first = min(int(np.floor(own.beat[0])) for own in chords) - 2
    num_beats = max(int(own.beat[-1]) for own in chords) + 4 - first
    costs = np.tile(np.minimum(_SIMPLE, _COMPOUND), (num_beats, 1))
    for order, (start, meter) in enumerate(sorted((beats.meters or {}).items())):
        costs[max(start - first, 0) if order else 0 :] = _COMPOUND if meter.is_compound else _SIMPLE
    found = [_decode(own, costs, first, np.zeros(0)) for own in chords]
    again = []
    for index, own in enumerate(chords):
        used = np.zeros(costs.shape)
        for other, (ticks, kinds) in enumerate(found):
            used[ticks // TICKS - first, kinds] += 1 if other == index else 0.3
        habit = gaussian_filter1d(used, _COSTS.habit_beats, axis=0) + 0.02
        habit = np.log(habit / habit.max(axis=1, keepdims=True))
        others = np.concatenate([[], *(t for i, (t, _) in enumerate(found) if i != index)])
        again.append(_decode(own, costs - _COSTS.habit * habit, first, others))
    return (
        [ticks[own.index] for own, (ticks, _) in zip(chords, again, strict=True)],
        [DIVISIONS[kinds][own.index] for own, (_, kinds) in zip(chords, again, strict=True)],
    )


def is_compound(staves: Sequence[Notes], beats: Beats) -> bool:
    """Whether beats divide in three much more often than in two."""
    ticks = np.concatenate(quantize(staves, beats)[0])
    thirds = np.unique(ticks[np.isin(ticks % TICKS, (TICKS // 3, 2 * TICKS // 3))] // TICKS)
    halves = np.setdiff1d(ticks[ticks % TICKS == TICKS // 2] // TICKS, thirds)
    return len(thirds) > 2 * len(halves) + 2


class _Chords(NamedTuple):
    """Notes that are struck at once. `[chords]` each, but `index` is each note's chord."""

    index: np.ndarray
    beat: np.ndarray
    beat_s: np.ndarray
    #: What it costs to write each at the place of the one before: rolled, or after a grace note.
    joining: np.ndarray


def _to_chords(notes: Notes, beats: Beats) -> _Chords:
    gap_s, step = np.diff(notes.onset_s), np.abs(np.diff(notes.pitch))
    is_first = np.r_[True, (gap_s > _COSTS.together_s) | ((step == 0) & (gap_s > 0))]
    index, first = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    time_s = np.bincount(index, notes.onset_s) / np.bincount(index)
    beat = to_beats(beats, time_s)
    beat_s = to_seconds(beats, np.floor(beat) + 1) - to_seconds(beats, np.floor(beat))
    before = first[1:] - 1
    overlap_s = notes.offset_s[before] - notes.onset_s[first[1:]]
    is_melodic = (step[before] <= 2) | (overlap_s < gap_s[before])
    joining = gap_s[before] / _COSTS.chord_s + _COSTS.grace * is_melodic
    return _Chords(index, beat, beat_s, np.r_[0, joining])


def _decode(
    chords: _Chords, division_costs: np.ndarray, first_beat: int, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`[chords]` each: ticks, and indices of `DIVISIONS`. `division_costs` is `[beats, kinds]`."""
    beat, beat_s = chords.beat[:, None], chords.beat_s[:, None]
    too_fast = 20 * np.log(_COSTS.fastest_s * DIVISIONS / beat_s).clip(0) * (DIVISIONS > 1)
    usable = np.flatnonzero(too_fast.min(axis=0) + division_costs.min(axis=0) < 15)
    kind = np.repeat(usable, len(_NEAREST))
    division = DIVISIONS[kind]
    # [chords, states] from here on.
    slot = np.floor(beat * division).astype(np.int64) + np.tile(_NEAREST, len(usable))
    ticks = slot * (TICKS // division)
    late = (beat - ticks / TICKS).astype(np.float32)
    own = _surprise(late**2 / ((_COSTS.place_s / beat_s) ** 2 + _COSTS.place_beats**2))
    own -= np.where(ticks % TICKS, _COSTS.ensemble * np.isin(ticks, others), _COSTS.on_beat)
    entering = division_costs[ticks // TICKS - first_beat, kind] + too_fast[:, kind]
    # The longest value that divides a state's place.
    unit = np.gcd(ticks, TICKS).astype(np.int32)
    is_same = division[:, None] == division
    is_nested = (division[:, None] % division == 0) | (division % division[:, None] == 0)
    changing = (_COSTS.change * (~is_same) * np.where(is_nested, 0.5, 1)).astype(np.float32)
    staying = np.where(is_same, 0, _NEVER).astype(np.float32)

    def steps(now: np.ndarray) -> np.ndarray:
        """`[len(now), from, to]`"""

        def pair(values: np.ndarray, kind: type) -> tuple[np.ndarray, np.ndarray]:
            return values[now - 1, :, None].astype(kind), values[now, None, :].astype(kind)

        (a, b), (late_a, late_b) = pair(ticks, np.int32), pair(late, np.float32)
        gap, (unit_a, unit_b) = b - a, pair(unit, np.int32)
        spread = (np.float32(_COSTS.gap_share / TICKS) * gap.astype(np.float32)) ** 2
        spread += pair((_COSTS.gap_s / beat_s) ** 2, np.float32)[1]
        cost = _surprise((late_b - late_a) ** 2 / spread)
        cost += np.float32(_COSTS.syncopation) * (gap > unit_a) * (unit_a < TICKS // 2)
        cost += np.float32(_COSTS.dotted) * (gap > unit_b) * (unit_b < TICKS // 2)
        cost += np.float32(_COSTS.uneven) * (gap > TICKS // division[:, None])
        cost = np.where(gap == 0, pair(chords.joining[:, None], np.float32)[1], cost)
        is_new = a // TICKS != b // TICKS
        cost += np.where(is_new, changing + pair(entering, np.float32)[1], staying)
        return np.where(gap < 0, np.float32(np.inf), cost)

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


def _surprise(squared: np.ndarray) -> np.ndarray:
    """Student's t, of a squared error in spreads: players now and then take a great liberty."""
    return 3 * np.log1p(squared / 5)
