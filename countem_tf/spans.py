"""Spans of time, as `[n, 2]` starts and ends in seconds."""

import math

import numpy as np
from numpy.typing import ArrayLike


def merge_spans(spans_s: ArrayLike) -> np.ndarray:
    """`[n, 2]` starts and ends, sorted, with empty ones dropped and those that touch joined."""
    spans = np.asarray(spans_s, np.float64).reshape(-1, 2)
    start_s, end_s = np.sort(spans[spans[:, 0] < spans[:, 1]], axis=0).T
    is_apart = start_s[1:] > end_s[:-1]
    firsts, lasts = (
        np.r_[start_s[:1], start_s[1:][is_apart]],
        np.r_[end_s[:-1][is_apart], end_s[-1:]],
    )
    return np.stack([firsts, lasts], axis=1)


def other_spans(spans_s: np.ndarray, end_s: float = math.inf) -> np.ndarray:
    """`[m, 2]`: all the time from 0 to `end_s` that merged spans leave out."""
    return merge_spans(np.minimum(np.r_[0, spans_s.ravel(), end_s], end_s))


def is_within(spans_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """`[n]`: whether each time lies in one of merged spans, which include only their starts."""
    return np.searchsorted(spans_s.ravel(), time_s, side="right") % 2 == 1
