"""Smith-Waterman alignment of two sequences of chords, by pitch and order alone, with jumps.

A jump skips any distance ahead in both sequences at a fixed cost, so either may be an excerpt of
the other, or have a passage that the other lacks. With m(i, j) the gain of pairing chords i and j,
and r(i) and c(j) the costs of leaving them unpaired, the best chain that ends at (i, j) gains

    G(i, j) = max(G(i - 1, j) - r(i),
                  G(i, j - 1) - c(j),
                  m(i, j) + max(0, G(i - 1, j - 1), max of G(< i, < j) - jump cost))

Long sequences are first aligned in blocks, and then in a band around that path: linear work.
"""

from dataclasses import dataclass

import numpy as np

# In notes: a note in both of two paired chords gains 1, and any other note has this cost.
_UNPAIRED_COST = 0.25
_JUMP_COST = 8.0

_MOST_CELLS = 4_000_000
_BLOCK_CHORDS = 4
_BAND_BLOCKS = 24
_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Chain:
    """Rising indices `[pairs]` of the chords paired, which share a key, and the chain's gain."""

    first: np.ndarray
    second: np.ndarray
    gain: float


def best_chain(first: np.ndarray, second: np.ndarray) -> Chain:
    """Aligns the written chords with the heard ones: `[chords, 88]`, where 1 is a certain note."""
    low, high = _band(first, second)
    table = _Table(first, second, low, high)
    rows, columns = table.best_pairs()
    sharing = (first[rows] * second[columns]).any(axis=1)
    return Chain(rows[sharing], columns[sharing], table.gain)


def _band(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each chord of `first`, the start and stop of its band in `second`. Both rise."""
    if len(first) * len(second) <= _MOST_CELLS:
        return np.zeros(len(first), np.int64), np.full(len(first), len(second))
    # Blocks of equally many notes correspond one to one, whatever the tempo or the silences.
    notes = _BLOCK_CHORDS * (first.sum() + second.sum()) / (len(first) + len(second))
    rows, columns = (_block_starts(chords, notes) for chords in (first, second))
    coarse = best_chain(np.add.reduceat(first, rows), np.add.reduceat(second, columns))
    path = (rows[coarse.first], columns[coarse.second]) if len(coarse.first) else ([0], [0])
    radius = _BAND_BLOCKS * _BLOCK_CHORDS
    chords = np.arange(len(first))
    low = np.interp(chords - radius, *path) - radius
    high = np.interp(chords + radius, *path) + radius
    return np.maximum(low, 0).astype(np.int64), np.minimum(high, len(second)).astype(np.int64)


def _block_starts(chords: np.ndarray, notes: float) -> np.ndarray:
    return np.unique(np.cumsum(chords.sum(axis=1)) // notes, return_index=True)[1]


class _Table:
    """G for each cell of the band. Rows are chords of `first`, and columns of `second`."""

    def __init__(
        self, first: np.ndarray, second: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self._low = low.tolist()
        self._row_cost = _UNPAIRED_COST * first.sum(axis=1, dtype=np.float64)
        # Where more is heard than is written, other parts or partials are to be expected.
        spare_cost = _UNPAIRED_COST * np.clip(first.sum() / max(second.sum(), 1), 1 / 4, 1)
        self._column_cost = spare_cost * second.sum(axis=1, dtype=np.float64)
        self._first = np.sqrt(first, dtype=np.float32) * np.float32(1 + _UNPAIRED_COST + spare_cost)
        self._second = np.sqrt(second, dtype=np.float32)
        self._rows: list[np.ndarray] = []
        self._fill(high.tolist())
        self.gain = float(max((row.max(initial=0.0) for row in self._rows), default=0.0))

    def _fill(self, high: list[int]) -> None:
        skipped = np.cumsum(self._column_cost)
        # above[j + 1] is G(row - 1, j), and best[j + 1] the highest G(< row, <= j). Starting `best`
        # at the jump's cost makes a chain's first pair free.
        above = np.full(len(skipped) + 1, -np.inf)
        best = np.full(len(skipped) + 1, _JUMP_COST)
        reached = 0
        for row, (low, stop) in enumerate(zip(self._low, high, strict=True)):
            band, shifted = slice(low, stop), slice(low + 1, stop + 1)
            best[reached : stop + 1] = best[reached]
            reached = stop
            paired = np.maximum(above[band], best[band] - _JUMP_COST)
            paired += self._second[band] @ self._first[row] - self._column_cost[band]
            gains = np.maximum(paired, above[shifted]) - self._row_cost[row]
            # The G(i, j - 1) term for the whole row at once, as a running maximum.
            gains = np.maximum.accumulate(gains + skipped[band]) - skipped[band]
            above[low], above[shifted] = -np.inf, gains
            best[shifted] = np.maximum(best[shifted], np.maximum.accumulate(gains))
            self._rows.append(gains)

    def best_pairs(self) -> np.ndarray:
        """`[2, pairs]`: the rows and columns that the best chain pairs, by backtracking."""
        pairs = []
        row, column, gain = len(self._rows), len(self._second), self.gain
        while gain > _ROUNDING and row >= 0:
            row, column = self._find(gain, row, column)
            while row >= 0:
                gain = self._at(row, column)
                if self._at(row - 1, column) - self._row_cost[row] > gain - _ROUNDING:
                    row -= 1
                elif self._at(row, column - 1) - self._column_cost[column] > gain - _ROUNDING:
                    column -= 1
                else:
                    pairs.append((row, column))
                    gain -= float(self._first[row] @ self._second[column])
                    gain += self._row_cost[row] + self._column_cost[column]
                    if self._at(row - 1, column - 1) < gain - _ROUNDING:
                        gain += _JUMP_COST * (gain > _ROUNDING)
                        break
                    row, column = row - 1, column - 1
        return np.array(pairs[::-1], np.int64).reshape(-1, 2).T

    def _at(self, row: int, column: int) -> float:
        place = column - self._low[row]
        inside = row >= 0 and 0 <= place < len(self._rows[row])
        return self._rows[row][place] if inside else -np.inf

    def _find(self, gain: float, before_row: int, before_column: int) -> tuple[int, int]:
        """The nearest earlier cell with this gain: where a jump came from."""
        for row in range(before_row - 1, -1, -1):
            gains = self._rows[row][: max(before_column - self._low[row], 0)]
            if gains.max(initial=-np.inf) > gain - _ROUNDING:
                return row, self._low[row] + int(gains.argmax())
        return -1, -1
