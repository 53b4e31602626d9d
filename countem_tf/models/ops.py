"""Lets one function run on tensors in an export, and on arrays, far quicker, in Python."""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import tensorflow as tf


def _divide_no_nan(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)


_SAME_NAMES = ["cos", "cumsum", "maximum", "minimum", "ones_like", "pad", "repeat", "reshape"]
_SAME_NAMES += ["round", "shape", "sin", "size", "stack", "where"]
_NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in _SAME_NAMES},
    argmin=lambda values, output_type: values.argmin(),
    atan2=np.arctan2,
    cast=np.asarray,
    clip_by_value=np.clip,
    concat=np.concatenate,
    convert_to_tensor=np.asarray,
    gather=np.take,
    math=SimpleNamespace(divide_no_nan=_divide_no_nan, log=np.log),
    range=functools.partial(np.arange, dtype=np.int64),
    reduce_max=np.max,
    reduce_min=np.min,
    reduce_sum=np.sum,
    reverse=np.flip,
)


def ops_for(value: Any) -> Any:
    """TensorFlow for a tensor, and else NumPy's equals of the few ops that are needed."""
    return tf if tf.is_tensor(value) else _NUMPY


def collect(
    stop: Any,
    step: Callable[..., tuple[Any, ...]],
    shape: list[int],
    *state: Any,
    dtype: str = "float32",
) -> Any:
    """Joins the `[n, *shape]` rows of `rows, at, *state = step(at, *state)`, from 0 to `stop`."""
    if not tf.is_tensor(stop):
        at, parts = 0, []
        while at < stop:
            rows, at, *state = step(at, *state)  # type: ignore[assignment]
            parts.append(rows)
        return np.concatenate(parts)

    # LiteRT has no TensorArray of varying shapes.
    def body(done: tf.Tensor, *before: tf.Tensor) -> list[tf.Tensor]:
        rows, *after = step(*before)
        return [tf.concat([done, rows], 0), *after]

    first = [tf.zeros([0, *shape], dtype), tf.constant(0), *map(tf.convert_to_tensor, state)]
    shapes = [tf.TensorShape([None, *shape]), *(value.shape for value in first[1:])]
    return tf.while_loop(lambda _, at, *__: at < stop, body, first, shapes, parallel_iterations=1)[
        0
    ]
