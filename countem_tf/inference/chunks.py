"""Predicting a recording chunk by chunk, in Python and in the SavedModel alike."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import tensorflow as tf

from countem_tf.models.contract import Heads, State, Transcriber, is_for_a_gpu
from countem_tf.models.ops import ops_for
from countem_tf.notes import DEFAULT_VELOCITY, NUM_KEYS
from countem_tf.timing import samples_to_num_frames, seconds_to_frames

# A model may pad or fold time by a power of two; such a start keeps a chunk in step with the whole.
_START_MULTIPLE_FRAMES = 32
# A step's tensors stay in a CPU's cache. At 64 frames their strides would collide there.
_STEP_FRAMES = 96


class Chunks(NamedTuple):
    """Int64 `[chunks]` each: tensors if the recording's length is one, and else arrays."""

    #: The audio to predict from, context included.
    start_sample: Any
    stop_sample: Any
    #: The frames of that prediction to keep.
    skip_frames: Any
    num_frames: Any
    #: The index of the passage that those frames lie in. Their context is heard as they are.
    passage: Any


def plan_chunks(
    model: Transcriber, num_samples: Any, multiple: int = 1, passage_start_s: Any = (0.0,)
) -> Chunks:
    """Chunks whose kept frames tile the recording: a `multiple` of equal ones for each passage.

    Context stops at the recording's ends, so the model pads there as it does for the whole of it.
    """
    ops = ops_for(num_samples)
    num_frames = samples_to_num_frames(num_samples, model.hop_samples)
    starts = seconds_to_frames(ops.cast(passage_start_s, "float64"), model.hop_samples)
    starts = ops.minimum(ops.cast(ops.round(starts), "int64"), num_frames)
    lengths = ops.concat([starts[1:], [num_frames]], 0) - starts
    counts = ((lengths - 1) // (model.chunk_frames * multiple) + 1) * multiple
    passage = ops.repeat(ops.range(ops.cast(ops.size(starts), "int64")), counts)
    start, length, count, earlier = (
        ops.gather(x, passage) for x in (starts, lengths, counts, ops.cumsum(counts) - counts)
    )
    index = ops.range(ops.reduce_sum(counts)) - earlier
    begin, end = (start + (index + step) * length // count for step in (0, 1))
    first = ops.maximum(begin - model.context_frames, 0)
    first -= first % _START_MULTIPLE_FRAMES
    return Chunks(
        start_sample=first * model.hop_samples,
        stop_sample=ops.minimum((end + model.context_frames) * model.hop_samples, num_samples),
        skip_frames=begin - first,
        num_frames=end - begin,
        passage=passage,
    )


def to_whole(heads: Heads, velocity_scale: Any) -> Heads:
    """A passage's activations, as tensors or arrays, with velocities relative to the recording."""
    if (velocity := heads.get("velocity")) is None:
        return heads
    return {**heads, "velocity": ops_for(velocity).minimum(velocity * velocity_scale, 1.0)}


def predict_chunk(
    model: Transcriber, audio: tf.Tensor, tuning_semitones: tf.Tensor, names: tuple[str, ...]
) -> Heads:
    """`[samples]` at the model's level to `[frames, 88]` between 0 and 1 for each named head.

    A CPU is quicker in small steps, and a GPU in one forward pass.
    """
    batch = audio[tf.newaxis]
    if is_for_a_gpu() or (stepper := model.stepper(batch, tuning_semitones, names)) is None:
        return to_activations(forward(model, batch, tuning_semitones, names), names)
    frames = samples_to_num_frames(tf.size(audio), model.hop_samples)
    # The last step takes in a short remainder.
    num_steps = tf.maximum((frames + _STEP_FRAMES // 2) // _STEP_FRAMES, 1)

    def step(index: tf.Tensor, state: State) -> tuple[Heads, State]:
        start, is_last = index * _STEP_FRAMES, tf.equal(index + 1, num_steps)
        stop = tf.where(is_last, frames, start + _STEP_FRAMES)
        heads, state = stepper.step(start, stop, state, is_last)
        return to_activations(heads, names), state

    return join_steps(model, step, num_steps, names, stepper.initial_state)


def forward(
    model: Transcriber, audio: tf.Tensor, tuning_semitones: tf.Tensor, names: tuple[str, ...]
) -> Heads:
    """The heads of `[1, samples]`, as the first of a batch."""
    is_on_onednn = os.environ.get("TF_ENABLE_ONEDNN_OPTS") == "1" and not is_for_a_gpu()
    if is_on_onednn and not model.is_shipped:
        # Without AVX-512, its convolutions are hundreds of times slower on a batch of one.
        audio = tf.tile(audio, [2, 1])
    return model.heads(model.features(audio, tuning_semitones), names, False)


def head_shape(model: Transcriber, name: str) -> tuple[int, ...]:
    """Of one frame."""
    return {"part": (NUM_KEYS, len(model.parts)), "pedal": (1,)}.get(name, (NUM_KEYS,))


def join_steps(
    model: Transcriber,
    step: Callable[[tf.Tensor, State], tuple[Heads, State]],
    num_steps: tf.Tensor,
    names: tuple[str, ...],
    state: Sequence[tf.Tensor] = (),
) -> Heads:
    """Runs `step(0, state)`, `step(1, state)`, ... in turn, and joins their `[frames, 88]`."""

    def body(index: tf.Tensor, state: State, done: list[tf.TensorArray]) -> tuple[Any, ...]:
        heads, state = step(index, state)
        return (
            index + 1,
            state,
            [a.write(index, heads[n]) for a, n in zip(done, names, strict=True)],
        )

    empty = [
        tf.TensorArray(
            tf.float32, num_steps, infer_shape=False, element_shape=[None, *head_shape(model, name)]
        )
        for name in names
    ]
    state_shapes = [tf.TensorShape([None, *part.shape[1:]]) for part in state]
    *_, done = tf.while_loop(
        lambda index, *_: index < num_steps,
        body,
        (0, list(state), empty),
        (tf.TensorShape([]), state_shapes, [None] * len(names)),
        parallel_iterations=1,
    )
    return {name: array.concat() for name, array in zip(names, done, strict=True)}


def to_activations(heads: Heads, names: tuple[str, ...]) -> Heads:
    """The named heads, each `[batch, frames, 88]`, as its first `[frames, 88]` between 0 and 1.

    Where a model lacks one, there is no sustain, and one velocity for all notes.
    """

    def convert(name: str) -> tf.Tensor:
        if name not in heads:
            return tf.zeros_like(heads["onset"][0]) + (name == "velocity") * DEFAULT_VELOCITY / 127
        values = heads[name][0]
        return tf.clip_by_value(values, 0.0, 1.0) if name == "velocity" else tf.sigmoid(values)

    return {name: convert(name) for name in names}
