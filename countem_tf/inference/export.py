"""A SavedModel that turns audio into notes and needs nothing but TensorFlow."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tensorflow as tf

from countem_tf.audio.level import BLOCK_SAMPLES, SILENCE_RMS
from countem_tf.inference.chunks import plan_chunks, predict_chunk
from countem_tf.inference.decode import decode_rows
from countem_tf.inference.tuning import WINDOW_SAMPLES, tuning_votes, votes_to_tuning, window_starts
from countem_tf.models.contract import EXPORTING, NOTE_HEADS, Transcriber
from countem_tf.notes import NUM_KEYS
from countem_tf.system.atomic import atomic_path

_LEVEL_STEP_SAMPLES = 256 * BLOCK_SAMPLES

_logger = logging.getLogger(__name__)


def export_model(model: Transcriber, output_dir: Path) -> None:
    """Writes the model's weights and its whole transcription graph, and no training state.

    `serving_default` takes `audio` (float32 `[samples]`, mono, 16 kHz, any level) and returns
    `onset_probabilities` (float32 `[frames, 88]`) and `notes` (float64 `[n, 4]`).
    """

    @tf.function(input_signature=[tf.TensorSpec([None], tf.float32, "audio")], autograph=False)
    def serve(audio: tf.Tensor) -> dict[str, tf.Tensor]:
        heads = _predict(model, audio)
        return {"onset_probabilities": heads["onset"], "notes": decode_rows(model, heads)}

    module = tf.Module()
    module.weights = [variable.value for variable in model.variables]
    module.__call__ = serve
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    with atomic_path(output_dir.resolve()) as partial:
        before = EXPORTING.set(True)
        try:
            tf.saved_model.save(module, str(partial), {"serving_default": serve}, options)
        except tf.errors.OpError as error:
            raise OSError(error.message.splitlines()[0]) from error
        finally:
            EXPORTING.reset(before)
    if "[" in str(output_dir):
        _logger.warning(
            "%s: TensorFlow reads [ as a pattern, and cannot load from this path. Move the folder.",
            output_dir,
        )


def _predict(model: Transcriber, audio: tf.Tensor) -> dict[str, tf.Tensor]:
    """What `Predictor` does, as a graph."""
    gain = _level_gain(audio, model.target_rms)
    if (tuning := model.default_tuning_semitones) is None:
        tuning = votes_to_tuning(tuning_votes(gain * _windows(audio))).semitones
    chunks = plan_chunks(model, tf.size(audio, tf.int64))

    def predict(index: tf.Tensor) -> list[tf.Tensor]:
        start, stop, skip, length = (column[index] for column in chunks)
        heads = predict_chunk(model, gain * audio[start:stop], tuning, NOTE_HEADS)
        return [heads[name][skip : skip + length] for name in NOTE_HEADS]

    shapes: list[list[int | None]] = [[None, NUM_KEYS]] * len(NOTE_HEADS)
    heads = _concat_steps(predict, tf.size(chunks.num_frames), shapes)
    return dict(zip(NOTE_HEADS, heads, strict=True))


def _windows(audio: tf.Tensor) -> tf.Tensor:
    """`[windows, WINDOW_SAMPLES]` to estimate the tuning from."""
    num_samples = tf.size(audio, tf.int64)
    padded = tf.pad(audio, [[0, tf.maximum(WINDOW_SAMPLES - num_samples, 0)]])
    return tf.gather(padded, window_starts(num_samples)[:, None] + np.arange(WINDOW_SAMPLES))


def _level_gain(audio: tf.Tensor, target_rms: float | None) -> tf.Tensor:
    """`level_gain(level_rms(audio), target_rms)`, as a graph."""
    if target_rms is None:
        return tf.constant(1.0)

    def block_levels(index: tf.Tensor) -> list[tf.Tensor]:
        start = tf.cast(index, tf.int64) * _LEVEL_STEP_SAMPLES
        piece = audio[start : start + _LEVEL_STEP_SAMPLES]
        whole = tf.size(piece) - tf.size(piece) % BLOCK_SAMPLES
        tail = piece[whole:]
        tail -= tf.reduce_sum(tail) / tf.cast(tf.maximum(tf.size(tail), 1), tf.float32)
        # A block that is all padding has no weight in the level.
        padded = tf.concat([piece[:whole], tail, tf.zeros([BLOCK_SAMPLES - tf.size(tail)])], 0)
        return [tf.math.reduce_std(tf.reshape(padded, [-1, BLOCK_SAMPLES]), axis=1)]

    num_steps = tf.cast(tf.size(audio, tf.int64) // _LEVEL_STEP_SAMPLES + 1, tf.int32)
    levels = tf.cast(_concat_steps(block_levels, num_steps, [[None]])[0], tf.float64)
    rms = tf.reduce_sum(levels**2) / tf.maximum(tf.reduce_sum(levels), SILENCE_RMS)
    return tf.cast(target_rms / tf.maximum(rms, SILENCE_RMS), tf.float32)


def _concat_steps(
    step: Callable[[tf.Tensor], list[tf.Tensor]],
    num_steps: tf.Tensor,
    shapes: list[list[int | None]],
) -> list[tf.Tensor]:
    """Joins the results of `step(0)`, `step(1)`, ..., run in turn to bound the memory."""

    def body(index: tf.Tensor, arrays: list[tf.TensorArray]) -> tuple[tf.Tensor, list]:
        return index + 1, [a.write(index, v) for a, v in zip(arrays, step(index), strict=True)]

    empty = [
        tf.TensorArray(tf.float32, num_steps, infer_shape=False, element_shape=shape)
        for shape in shapes
    ]
    _, full = tf.while_loop(
        lambda index, _: index < num_steps, body, (0, empty), parallel_iterations=1
    )
    return [array.concat() for array in full]
