"""How loud a recording is as a whole."""

from collections.abc import Callable
from typing import Any

import numpy as np

BLOCK_SAMPLES = 4096
SILENCE_RMS = 1e-7


def block_levels(audio: np.ndarray) -> np.ndarray:
    """`[blocks]`: the RMS about its own mean of each block of `[samples]`, the last one padded."""
    whole = len(audio) - len(audio) % BLOCK_SAMPLES
    tail = audio[whole:]
    # Without its mean, so that a constant offset makes no step where the padding begins.
    last = np.pad(tail - tail.sum() / max(len(tail), 1), (0, BLOCK_SAMPLES - len(tail)))
    step = 256 * BLOCK_SAMPLES  # np.std copies its input
    pieces = [audio[start : min(start + step, whole)] for start in range(0, whole, step)]
    return np.concatenate([p.reshape(-1, BLOCK_SAMPLES).std(axis=1) for p in [*pieces, last]])


def blocks_to_level(levels: Any, sum_of: Callable[[Any], Any] = np.sum) -> Any:
    """The blocks' mean RMS, each weighted by itself, so that pauses do not lower it."""
    return sum_of(levels * levels) / (sum_of(levels) + 1e-30)


def level_rms(audio: np.ndarray) -> float:
    """The level of `[samples]`."""
    return float(blocks_to_level(block_levels(audio).astype(np.float64)))


def level_gain(rms: float, target_rms: float | None) -> float:
    """The factor that brings a recording to a model's level; 1 for a model that has none."""
    return 1.0 if target_rms is None else target_rms / max(rms, SILENCE_RMS)
