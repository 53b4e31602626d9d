"""Which hand plays each note at a keyboard, by a beam search over where to split each chord."""

import math
from typing import NamedTuple

import numpy as np

from countem_tf.notes import Notes


class Costs(NamedTuple):
    """Negative log probabilities. Distances are in semitones."""

    register: float = 0.12
    middle: float = 60.0
    move: float = 0.25
    haste_s: float = 0.1
    memory: float = 0.5
    reach: float = 12.0
    stretch: float = 1.0
    crossing: float = 1.0
    crowd: float = 0.5
    second: float = 1.0
    together_s: float = 0.04
    overlap_s: float = 0.08
    forget_s: float = 2.0


_COSTS = Costs()
_BEAM = 6
_HOMES = (72.0, 48.0)


class _Hand(NamedTuple):
    centre: float
    struck_s: float
    #: The release time and pitch of each key that it holds down.
    held: tuple[tuple[float, int], ...]


def to_hands(notes: Notes) -> np.ndarray:
    """`[notes]`: 1 for the right hand and 2 for the left.

    A hand likes its own register, small moves, and keys that it can reach at once.
    """
    starts = np.flatnonzero(np.diff(notes.onset_s, prepend=-np.inf) > _COSTS.together_s)
    order = np.lexsort((notes.pitch, np.searchsorted(starts, np.arange(len(notes)), "right")))
    keys = list(zip(notes.offset_s[order].tolist(), notes.pitch[order].tolist(), strict=True))
    sizes = np.diff(starts, append=len(notes)).tolist()
    beam: list[tuple] = [(0.0, *(_Hand(home, -math.inf, ()) for home in _HOMES), None)]
    for start, size in zip(starts.tolist(), sizes, strict=True):
        chord, now_s = tuple(keys[start : start + size]), float(notes.onset_s[start])
        best: dict[tuple[int, int], tuple] = {}
        for cost, right, left, splits in beam:
            for split in range(size + 1) if size <= 10 else range(size // 2 - 2, size // 2 + 3):
                upper, new_right = _play(right, chord[split:], now_s, 1, left)
                lower, new_left = _play(left, chord[:split], now_s, -1, right)
                total, place = cost + upper + lower, (new_right.centre // 2, new_left.centre // 2)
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
    c = _COSTS
    held = tuple(key for key in hand.held[-4:] if key[0] > now_s + c.overlap_s)
    pitches = [pitch for _, pitch in held + keys]
    centre, idle_s = (keys[0][1] + keys[-1][1]) / 2, now_s - hand.struck_s
    cost = c.register * len(keys) * max(side * (c.middle - centre), -6)
    cost += c.move * abs(centre - hand.centre) * (0.5 + c.haste_s / (idle_s + c.haste_s))
    cost += c.stretch * max(keys[-1][1] - keys[0][1] - c.reach, 0)
    cost += c.second * min(max(max(pitches) - min(pitches) - c.reach, 0), 4)
    cost += c.crowd * (len(pitches) - 1) ** 2 / 2
    if side * (other.centre - centre) > 0 and now_s - other.struck_s < c.forget_s:
        cost += c.crossing
    return cost, _Hand(centre + c.memory * (hand.centre - centre), now_s, held + keys)
