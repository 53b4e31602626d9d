"""Where a quantity changes: Viterbi with a cost for each change, on arrays and tensors alike."""

from typing import Any

import numpy as np

from countem_tf.models.ops import collect, ops_for


def find_changes(costs: Any, extra: np.ndarray, prices: Any) -> tuple[Any, Any]:
    """The cheapest way through `[blocks, states]`: its `[stretches + 1]` edges, and their states.

    A change costs its block's price, and each stretch its state's `extra`. In a tie it comes late.
    """
    ops = ops_for(costs)
    count = ops.shape(costs)[0]

    def forward(block: Any, totals: Any, since: Any) -> tuple[Any, ...]:
        afresh = prices[block] + extra
        since = ops.where(totals < afresh, since, block)
        totals = ops.minimum(totals, afresh) + costs[block]
        best = ops.argmin(totals, output_type="int32")
        return [[since[best], best]], block + 1, totals - totals[best], since

    # For each block, the start and the state of the last stretch of the best way to it.
    ends = collect(count, forward, [2], extra, np.zeros(len(extra), np.int32), dtype="int32")

    def backward(done: Any) -> tuple[Any, ...]:
        row = ends[count - done - 1]
        return row[None], count - row[0]

    found = ops.reverse(collect(count, backward, [2], dtype="int32"), [0])
    return ops.concat([found[:, 0], [count]], 0), found[:, 1]
