"""The beat network: dilated convolutions over events, and then over beats.

Its layers are written once, for NumPy and for Keras, so finding beats starts no TensorFlow. Rows
are in time's order, with the `stride` clips of a batch side by side.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

BUNDLED_WEIGHTS = Path(__file__).with_name("beat_network.npz")
#: An event is on a beat, or 0 to 12 twelfths into one, or in music with no pulse.
ON_BEAT, PHASE_STEPS, NO_PULSE = 0, 12, 14
#: The lengths of a beat that the network tells apart.
PERIODS_S = 0.16 * 2 ** (np.arange(34) / 8)
#: A beat's bar length and its place. Length 0 is any other, with place 2 for any but the first.
BAR_PLACES = [(n, place) for n in (2, 3, 4) for place in range(1, n + 1)] + [(0, 1), (0, 2)]
#: After those comes the class of a beat that belongs to a wrong pulse.
WRONG_PULSE = len(BAR_PLACES)
# Figures are two, three or four notes long, and bars as many beats.
DILATIONS = {"events": (1, 2, 3, 4, 8, 1, 6, 12, 24, 2, 16, 1), "beats": (1, 2, 3, 4, 8, 12, 1)}


def _taps(taps: np.ndarray, bias: np.ndarray, rows: np.ndarray, shift: int) -> np.ndarray:
    padded = np.pad(rows, [(shift, shift), (0, 0)])
    return padded[: len(rows)] @ taps[0] + rows @ taps[1] + padded[2 * shift :] @ taps[2] + bias


@dataclass(frozen=True, eq=False)
class Network:
    """`ops` is `numpy` or `keras.ops`. A `mask [rows, 1]` is 0 where a clip is padded."""

    weights: Mapping[str, Any]
    ops: Any = np
    taps: Callable[..., Any] = _taps
    stride: int = 1

    def hear_events(self, features: Any, hints: Any, mask: Any = 1) -> tuple[Any, Any, Any]:
        """`[events, ...]` each: the hidden state, and the logits of the phase and of the period."""
        rows = self._dense("events_in", features) + self._dense("hints_in", hints)
        hidden = self._blocks("events", rows, mask)
        return hidden, self._dense("phase_readout", hidden), self._dense("period_readout", hidden)

    def hear_beats(self, hidden: Any, chosen: Any, features: Any, mask: Any = 1) -> Any:
        """`[beats, WRONG_PULSE + 1]` logits, from the events' hidden state and `describe_beats`."""
        own = self.ops.reshape(self.ops.take(hidden, chosen, axis=0), (-1, 3 * hidden.shape[1]))
        rows = self._dense("chosen_in", own) + self._dense("beats_in", features)
        return self._dense("place_readout", self._blocks("beats", rows, mask))

    def _dense(self, name: str, rows: Any) -> Any:
        return rows @ self.weights[name] + self.weights[f"{name}_bias"]

    def _blocks(self, stack: str, rows: Any, mask: Any) -> Any:
        for index, dilation in enumerate(DILATIONS[stack]):
            name = f"{stack}_{index}"
            taps = self.ops.reshape(self.weights[f"{name}_taps"], (3, rows.shape[1], -1))
            bias = self.weights[f"{name}_taps_bias"]
            mixed = self.taps(taps, bias, rows * mask, dilation * self.stride)
            relu = getattr(self.ops, "relu", lambda x: np.maximum(x, 0))
            rows = rows + relu(mixed) @ self.weights[f"{name}_mix"]
        return rows


def load_network(path: Path) -> Network:
    """The file holds only arrays of numbers, and can run no code."""
    with np.load(path, allow_pickle=False) as arrays:
        return Network({name: arrays[name].astype(np.float32) for name in arrays})


@cache
def bundled_network() -> Network:
    return load_network(BUNDLED_WEIGHTS)
