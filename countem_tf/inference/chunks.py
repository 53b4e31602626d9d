"""Cutting a recording on the frame grid, in Python and in the SavedModel alike."""

from typing import Any, NamedTuple

import tensorflow as tf

from countem_tf.models.contract import Transcriber
from countem_tf.models.ops import ops_for
from countem_tf.timing import samples_to_num_frames

# A model may pad or fold time by a power of two; such a start keeps a chunk in step with the whole.
_START_MULTIPLE_FRAMES = 32


class Chunks(NamedTuple):
    """Int64 `[chunks]` each: tensors if the recording's length is one, and else arrays."""

    #: The audio to predict from, context included.
    start_sample: Any
    stop_sample: Any
    #: The frames of that prediction to keep.
    skip_frames: Any
    num_frames: Any


def plan_chunks(model: Transcriber, num_samples: Any, multiple: int = 1) -> Chunks:
    """Chunks of about equal length, a `multiple` of them, whose kept frames tile the recording.

    Context stops at the recording's ends, so the model pads there as it does for the whole of it.
    """
    ops = ops_for(num_samples)
    num_frames = samples_to_num_frames(num_samples, model.hop_samples)
    num_chunks = ((num_frames - 1) // (model.chunk_frames * multiple) + 1) * multiple
    edges = ops.range(num_chunks + 1) * num_frames // num_chunks
    first = ops.maximum(edges[:-1] - model.context_frames, 0)
    first -= first % _START_MULTIPLE_FRAMES
    return Chunks(
        start_sample=first * model.hop_samples,
        stop_sample=ops.minimum(
            (edges[1:] + model.context_frames) * model.hop_samples, num_samples
        ),
        skip_frames=edges[:-1] - first,
        num_frames=edges[1:] - edges[:-1],
    )


def predict_chunk(
    model: Transcriber,
    audio: tf.Tensor,
    tuning_semitones: tf.Tensor,
    heads: tuple[str, ...],
    *,
    lean: bool = False,
) -> dict[str, tf.Tensor]:
    """`[samples]` at the model's level to `[frames, 88]` between 0 and 1 for each head."""
    return to_activations(model.chunk_heads(audio[tf.newaxis], tuning_semitones, heads, lean=lean))


def to_activations(heads: dict[str, tf.Tensor]) -> dict[str, tf.Tensor]:
    """A model's heads, each `[1, frames, 88]`, as `[frames, 88]` between 0 and 1."""
    return {
        name: tf.clip_by_value(values[0], 0.0, 1.0) if name == "velocity" else tf.sigmoid(values[0])
        for name, values in heads.items()
    }
