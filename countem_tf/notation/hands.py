"""Which hand plays each note at a keyboard, by a beam search over where to split each chord."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from countem_tf.notes import Notes

# Costs are negative log probabilities. These are for each semitone: on the other side of middle C,
# and of the notes around; from where the hand has been, and from its last chord; of a chord's
# width, and beyond an octave.
_REGISTER, _TEXTURE, _MOVE, _LEAP, _WIDTH, _STRETCH = 0.24, 0.3, 0.15, 0.15, 0.1, 1.0
_CROSSING, _HANDOVER, _CROWDED, _UNLIKE_LENGTHS, _IDLE_PER_S = 1, 2, 0.3, 0.5, 0.7
_MEMORY, _HASTE_S, _LEGATO_S, _TEXTURE_STEP_S = 0.6, 0.1, 0.08, 0.5
_BEAM = 6
_TOGETHER_S = 0.04
_HOMES = (72.0, 48.0)


class _Hand(NamedTuple):
    #: Where it has been of late, and the middle of its last chord.
    centre: float
    last: float
    struck_s: float
    #: The release time and pitch of each key that it holds down.
    held: tuple[tuple[float, int], ...]


def to_hands(notes: Notes) -> np.ndarray:
    """`[notes]`: 1 for the right hand and 2 for the left.

    A hand likes its own register, small moves, keys that it can reach at once, and to keep a line.
    """
    starts = np.flatnonzero(np.diff(notes.onset_s, prepend=-np.inf) > _TOGETHER_S)
    order = np.lexsort((notes.pitch, np.searchsorted(starts, np.arange(len(notes)), "right")))
    keys = list(zip(notes.offset_s[order].tolist(), notes.pitch[order].tolist(), strict=True))
    sizes = np.diff(starts, append=len(notes)).tolist()
    leaning = np.r_[0, _leanings(notes)[order].cumsum()].tolist()
    beam: list[tuple] = [(0.0, *(_Hand(home, home, -math.inf, ()) for home in _HOMES), None)]
    for start, size in zip(starts.tolist(), sizes, strict=True):
        chord, now_s = tuple(keys[start : start + size]), float(notes.onset_s[start])
        best: dict[tuple[float, float], tuple] = {}
        for cost, right, left, splits in beam:
            for split in range(size + 1) if size <= 10 else range(size // 2 - 2, size // 2 + 3):
                upper, new_right = _play(right, chord[split:], now_s, 1, left)
                lower, new_left = _play(left, chord[:split], now_s, -1, right)
                total = cost + upper + lower + leaning[start + split] - leaning[start]
                place = new_right.centre // 2, new_left.centre // 2
                if place not in best or total < best[place][0]:
                    best[place] = total, new_right, new_left, (split, splits)
        beam = sorted(best.values(), key=lambda path: path[0])[:_BEAM]
        beam = [path for path in beam if path[0] < beam[0][0] + 8]
    staff, splits = np.ones(len(notes), np.int16), beam[0][3]
    for start in reversed(starts):
        split, splits = splits
        staff[order[start : start + split]] = 2
    return staff


def _play(
    hand: _Hand, keys: tuple[tuple[float, int], ...], now_s: float, side: int, other: _Hand
) -> tuple[float, _Hand]:
    """What these rising keys cost a hand, and the hand after them. The right is on side 1."""
    if not keys:
        return 0.0, hand
    low, high = keys[0][1], keys[-1][1]
    held = tuple(key for key in hand.held[-4:] if key[0] > now_s + _LEGATO_S)
    pitches = [pitch for _, pitch in held + keys]
    centre, idle_s = (low + high) / 2, now_s - hand.struck_s
    width, span = high - low, max(pitches) - min(pitches)
    lengths_s = [key[0] - now_s + 0.1 for key in (keys[0], keys[-1])]
    cost = _MOVE * abs(centre - hand.centre) * (0.5 + 0.5 / (1 + idle_s))
    cost += _LEAP * abs(centre - hand.last) * _HASTE_S / (idle_s + _HASTE_S)
    cost += _WIDTH * (width + 2 * (span - width))
    cost += _STRETCH * (max(width - 12, 0) + min(max(span - 12, 0), 4))
    cost += _CROWDED * (len(pitches) - 1) ** 2 + _IDLE_PER_S * min(idle_s, 1.5)
    cost += _UNLIKE_LENGTHS * abs(math.log(lengths_s[0] / lengths_s[1]))
    cost += _CROSSING * (side * (other.centre - centre) > 0)
    is_handed_over = other.struck_s > hand.struck_s and abs(centre - other.last) <= 5
    cost += _HANDOVER * (is_handed_over and other.held[-1][0] < now_s + _LEGATO_S)
    return cost, _Hand(centre + _MEMORY * (hand.centre - centre), centre, now_s, held + keys)


def _leanings(notes: Notes) -> np.ndarray:
    """`[notes]`: the cost of the left hand over the right, from middle C and the notes around."""
    step = ((notes.onset_s - notes.onset_s[0]) / _TEXTURE_STEP_S).astype(int)
    highest, lowest = np.zeros(step[-1] + 1), np.full(step[-1] + 1, 127.0)
    np.maximum.at(highest, step, notes.pitch)
    np.minimum.at(lowest, step, notes.pitch)
    high, low = maximum_filter1d(highest, 3)[step], minimum_filter1d(lowest, 3)[step]
    within = (notes.pitch - (high + low) / 2).clip(-12, 12) * ((high - low - 7) / 6).clip(0, 1)
    return _REGISTER * (notes.pitch - 60).clip(-12, 12) + _TEXTURE * within
