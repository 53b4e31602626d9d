"""The tuning to hear each block of a recording at. It runs on arrays and on tensors.

Tunings are in semitones above A440, and as angles a semitone is one turn.
"""

import math
from typing import Any

import numpy as np

from countem_tf.inference.changes import find_changes
from countem_tf.inference.measures import BLOCK_S
from countem_tf.inference.options import MAX_TUNING_CENTS
from countem_tf.models.ops import collect, ops_for

# The least mean resultant length of the peaks' offsets from the semitone grid: it is 1 if all have
# one offset, and near 0 in noise. Instruments lie above this, and amateur singers below it.
_LEAST_AGREEMENT = 0.45
# In a recording of one level and no tuning, a singer may well hold one for a while by chance.
_LEAST_BESIDE_SINGING = 0.65
# Changes are sought among straight lines: each of these drifts, from each of these offsets.
_DRIFTS_CENTS_A_S = np.array([0, 0.4, -0.4, 1, -1, 2, -2, 3.2, -3.2, 4.5, -4.5, 6, -6], np.float32)
_DRIFTS = _DRIFTS_CENTS_A_S * BLOCK_S / 100
_OFFSETS = np.arange(16, dtype=np.float32) / 16
# A last state is no tuning. It fits this well, so that it leaves a violin to the lines.
_UNTUNED_FIT = 0.38
_STATE_DRIFTS = np.append(np.repeat(_DRIFTS, _OFFSETS.size), np.float32(0))
# A change is worth so many blocks of unanimous votes, and a drift as many again. It costs this
# share of that where the level changes too.
_CHANGE_BLOCKS, _NEW_LEVEL_PRICE = 8, 0.25
# The tuning at a stretch's end is that of so many blocks.
_END_BLOCKS = 32.0
# A step up to this size is gradual; and up to the other, while the tuning is on the move.
_GRADUAL, _GRADUAL_IN_A_DRIFT = 0.2, 0.35
# A drift is heard in such steps, and a tuning within the slack of the whole's is heard as that.
_STEP, _SLACK = 0.15, 0.12


def votes_to_tuning(votes: Any, least: Any = _LEAST_AGREEMENT) -> tuple[Any, Any]:
    """The circular mean of `[3]` summed votes, and 1; or 0 and 0 if they disagree."""
    x, y = votes[0] / (votes[2] + 1e-20), votes[1] / (votes[2] + 1e-20)
    agrees = ops_for(x).cast(x * x + y * y > least * least, "float32")
    return agrees * _angle(x, y), agrees


def follow_tuning(votes: Any, say: Any, heard_rms: Any, all_votes: Any, near: float | None) -> Any:
    """`[blocks]` tunings, from each one's `[3]` votes, its say from 0 to 1, and its level.

    After a gradual step the keys keep their names, so a choir may sink past a quarter tone. After
    a sudden one they are the nearest at A440, as they are at first unless a `near` tuning is given.
    """
    ops = ops_for(votes)
    whole, is_steady = votes_to_tuning(all_votes)
    lengths = (votes[:, 0] ** 2 + votes[:, 1] ** 2) ** 0.5 / (votes[:, 2] + 1e-20)
    angles, time = _angle(votes[:, 0], votes[:, 1]), ops.cumsum(ops.ones_like(say))
    off = _wrapped(angles[:, None] - time[:, None] * _DRIFTS)[:, :, None] - _OFFSETS
    fits = ops.reshape(ops.cos(2 * math.pi * off), [-1, _STATE_DRIFTS.size - 1]) * lengths[:, None]
    costs = ops.pad(_UNTUNED_FIT - fits, [[0, 0], [0, 1]]) * (say / _CHANGE_BLOCKS)[:, None]
    is_new = ops.pad(ops.cast(abs(heard_rms[1:] - heard_rms[:-1]) > 0, "float32"), [[1, 0]])
    prices = 1 - (1 - _NEW_LEVEL_PRICE) * is_new
    edges, states = find_changes(costs, np.abs(np.sign(_STATE_DRIFTS)), prices)
    has_untuned = ops.reduce_max(states) > _STATE_DRIFTS.size - 2
    is_one_singer = has_untuned & (is_steady + ops.reduce_sum(is_new) < 1)
    least = ops.where(is_one_singer, _LEAST_BESIDE_SINGING, _LEAST_AGREEMENT)

    def stretch(index: Any, state: Any) -> tuple[Any, ...]:
        before, reach = state[0], state[1]
        own, drift = slice(edges[index], edges[index + 1]), ops.gather(_STATE_DRIFTS, states[index])
        # The drift runs from the first playing to the last, and is counted from its middle.
        said, total = ops.cumsum(say[own]), ops.reduce_sum(say[own])
        first, last = (
            time[own][ops.argmin(abs(said - x), output_type="int32")] for x in (1, total)
        )
        ramp = drift * (ops.minimum(ops.maximum(time[own], first), last) - (first + last) / 2)
        turns = 2 * math.pi * (angles[own] - ramp)
        x, y = lengths[own] * ops.cos(turns), lengths[own] * ops.sin(turns)
        middle, agrees = votes_to_tuning(
            [ops.reduce_sum(votes[own][:, 2] * v) for v in (x, y, 1)], least
        )

        def tuning_at(end: int, is_there: Any) -> Any:
            weights = say[own] * ops.cast(is_there, "float32")
            there = _angle(ops.reduce_sum(weights * x), ops.reduce_sum(weights * y))
            return middle + ramp[end] + _wrapped(there - middle)

        span = ops.minimum(total / 2, _END_BLOCKS)
        early, late = tuning_at(0, said <= span), tuning_at(-1, said > total - span)
        is_drifting = abs(drift) > 0
        reach = ops.where(is_drifting & (reach > 0), ops.maximum(reach, _GRADUAL_IN_A_DRIFT), reach)
        is_gradual = abs(_wrapped(early - before)) < reach
        keys = ops.where(is_gradual, ops.round(before - early), -ops.round(middle + ramp[0]))
        tuning = middle + keys + _STEP * ops.round(ramp / _STEP)
        as_whole = whole + ops.round(tuning - whole)
        tuning = ops.where(abs(as_whole - tuning) < is_steady * _SLACK, as_whole, tuning)
        is_moving = is_drifting | (is_gradual & (index > 0))
        after = ops.stack([late + keys, ops.where(is_moving, _GRADUAL_IN_A_DRIFT, _GRADUAL)])
        return agrees * tuning, index + 1, agrees * after + (1 - agrees) * state

    # The state is the latest tuning, and the largest step from it that is gradual.
    first_state = np.array([0, 0] if near is None else [near, 0.5], np.float32)
    tuning = collect(ops.size(states), stretch, [], first_state)
    # One tuning throughout is the whole's, or none.
    one = whole if near is None else is_steady * (whole + ops.round(near - whole))
    varies = ops.cast(ops.reduce_max(tuning) > ops.reduce_min(tuning), "float32")
    tuning = varies * tuning + (1 - varies) * one
    return ops.clip_by_value(tuning, -MAX_TUNING_CENTS / 100, MAX_TUNING_CENTS / 100)


def _angle(x: Any, y: Any) -> Any:
    """In turns. tf2onnx's `atan2` divides by `x`, and makes a vector of a scalar."""
    ops = ops_for(x)
    radians = ops.atan2(ops.reshape(y, [-1]), ops.reshape(x, [-1]) + 1e-20)
    return ops.reshape(radians, ops.shape(x)) / (2 * math.pi)


def _wrapped(turns: Any) -> Any:
    return turns - ops_for(turns).round(turns)
