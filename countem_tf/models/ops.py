"""Lets one function run on tensors in the SavedModel, and on arrays, far quicker, in Python."""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np
import tensorflow as tf


def _divide_no_nan(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom != 0)


_NUMPY = SimpleNamespace(
    atan2=np.arctan2,
    math=SimpleNamespace(divide_no_nan=_divide_no_nan),
    maximum=np.maximum,
    minimum=np.minimum,
    pad=np.pad,
    range=functools.partial(np.arange, dtype=np.int64),
    where=np.where,
)


def ops_for(value: Any) -> Any:
    """TensorFlow for a tensor, and else NumPy's equals of the few ops that are needed."""
    return tf if tf.is_tensor(value) else _NUMPY
