"""The level to hear each block of a recording at. It runs on arrays and on tensors."""

import math
from typing import Any, NamedTuple

import numpy as np

from countem_tf.audio.level import SILENCE_RMS, blocks_to_level
from countem_tf.inference.changes import find_changes
from countem_tf.models.ops import collect, ops_for

# The levels that are tried, from the loudest block's.
_LEVELS_DB = np.arange(0, -85, -4, dtype=np.float32)
# A change of level is worth so many blocks that are `_FAR_DB` off, and more that are nearer.
_FAR_DB, _QUIET_BLOCKS, _LOUD_BLOCKS = 32, 8, 4
# This far from its level a model still finds 98 % of the same notes.
_SLACK_RATIO = 7.0
# A block this far above its stretch is no part of its level.
_OUTLIER_RATIO = 4.0
# Playing is taken to begin so long before it shows.
_LEAD_BLOCKS = 4
# Fewer novel blocks than this, in a stretch or so far around one, are a slam, a creak or applause.
_LEAST_NOVEL_BLOCKS, _AROUND_BLOCKS = 6, 24
# Those are left out of the whole's level if they would raise it by this ratio.
_HARMFUL_RATIO = 1.5


class Levels(NamedTuple):
    #: `[blocks]`: the RMS that each is heard as having.
    heard_rms: Any
    #: `[blocks]`: 0 for one that is far louder than its stretch, and else 1.
    counts: Any
    whole_rms: Any
    #: 1 if every block is heard at the plain `blocks_to_level` of them all, and else 0.
    is_steady: Any


def follow_level(levels: Any, is_novel: Any) -> Levels:
    """From each of `[blocks]`'s RMS, and 1 where it has new partials.

    Any sound can be too loud for a level, but only playing can be too quiet. So a pause, a hum or
    a tail is heard at the level of what came before it. A stretch near the whole takes its level.
    """
    ops = ops_for(levels)
    loudest = ops.reduce_max(levels) + SILENCE_RMS

    def above_db(values: Any) -> Any:
        return 20 / math.log(10) * ops.math.log(values / loudest + 1e-9)[:, None] - _LEVELS_DB

    def cost(off_db: Any) -> Any:
        return ops.clip_by_value(off_db / _FAR_DB, 0.0, 1.0) ** 2

    def level_of(values: Any) -> Any:
        return ops.maximum(blocks_to_level(values, ops.reduce_sum), SILENCE_RMS)

    so_far = ops.cumsum(ops.pad(is_novel, [[_AROUND_BLOCKS] * 2]))
    around = so_far[2 * _AROUND_BLOCKS :] - so_far[: -2 * _AROUND_BLOCKS]
    is_played = is_novel * ops.cast(around >= _LEAST_NOVEL_BLOCKS, "float32")
    too_quiet = cost(-above_db(soon(levels * is_played))) * soon(is_played)[:, None]
    costs = too_quiet / _QUIET_BLOCKS + cost(above_db(levels)) / _LOUD_BLOCKS
    edges, states = find_changes(costs, np.zeros_like(_LEVELS_DB), ops.ones_like(levels))

    def stretch(index: Any) -> tuple[Any, ...]:
        own, novel = (x[edges[index] : edges[index + 1]] for x in (levels, is_novel))
        most = _OUTLIER_RATIO * loudest * ops.gather(10 ** (_LEVELS_DB / 20), states[index])
        counts = ops.cast(own <= most, "float32")
        is_music = ops.cast(ops.reduce_sum(novel) >= _LEAST_NOVEL_BLOCKS, "float32")
        columns = [level_of(own * counts) * ops.ones_like(own), counts, counts * is_music]
        return ops.stack(columns, 1), index + 1

    found = collect(ops.size(states), stretch, [3])
    local, plain, music = found[:, 0], level_of(levels), level_of(levels * found[:, 2])
    is_harmed = (plain > _HARMFUL_RATIO * music) & (music > 2 * SILENCE_RMS)
    whole = ops.where(is_harmed, music, plain)
    heard = ops.where((local < _SLACK_RATIO * whole) & (whole < _SLACK_RATIO * local), whole, local)
    is_steady = ops.cast(ops.reduce_max(abs(heard - plain)) <= 0, "float32")
    return Levels(heard, found[:, 1], whole, is_steady)


def soon(values: Any) -> Any:
    """The highest of each of `[blocks]` and the next `_LEAD_BLOCKS`."""
    ops = ops_for(values)
    padded = ops.pad(values, [[0, _LEAD_BLOCKS]])
    shifted = [padded[lead : lead - _LEAD_BLOCKS or None] for lead in range(_LEAD_BLOCKS + 1)]
    return ops.reduce_max(ops.stack(shifted), 0)
