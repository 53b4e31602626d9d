"""A SavedModel that turns audio into notes and needs nothing but TensorFlow."""

import logging
import os
import shutil
from pathlib import Path

import numpy as np
import tensorflow as tf

from countem_tf.audio.level import BLOCK_SAMPLES, SILENCE_RMS
from countem_tf.inference.chunks import join_steps, plan_chunks, predict_chunk
from countem_tf.inference.decode import decode_rows
from countem_tf.inference.parts import evidence, who_plays
from countem_tf.inference.tuning import WINDOW_SAMPLES, tuning_votes, votes_to_tuning, window_starts
from countem_tf.models.contract import EXPORTING, Heads, State, Transcriber
from countem_tf.system.atomic import atomic_path
from countem_tf.system.scratch import plain_temporary_folder

_logger = logging.getLogger(__name__)


def export_model(model: Transcriber, output_dir: Path) -> None:
    """Writes the model's weights and its whole transcription graph, and no training state.

    `serving_default` takes `audio` (float32 `[samples]`, mono, 16 kHz, any level) and returns
    `onset_probabilities` (float32 `[frames, 88]`) and `notes` (float64 `[n, 4]`). A model with
    parts adds `part_names`, and `parts` (bool `[n, parts]`): who plays each note.
    """

    @tf.function(input_signature=[tf.TensorSpec([None], tf.float32, "audio")], autograph=False)
    def serve(audio: tf.Tensor) -> dict[str, tf.Tensor]:
        heads = _predict(model, audio)
        outputs = {"onset_probabilities": heads["onset"], "notes": decode_rows(model, heads)}
        if model.parts:
            played = who_plays(outputs["notes"], evidence(model, heads["part"], outputs["notes"]))
            outputs |= {"parts": played, "part_names": tf.constant([*model.parts])}
        return outputs

    module = tf.Module()
    module.weights = [variable.value for variable in model.variables]
    module.__call__ = serve
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    with atomic_path(output_dir.resolve()) as partial, plain_temporary_folder() as scratch:
        before = EXPORTING.set(True)
        try:
            tf.saved_model.save(module, str(scratch), {"serving_default": serve}, options)
        except tf.errors.OpError as error:
            raise OSError(error.message.splitlines()[0]) from error
        finally:
            EXPORTING.reset(before)
        # A copy takes the permissions of its new place, where a move would keep private ones.
        for folder, _, names in os.walk(scratch):
            (copy := partial / os.path.relpath(folder, scratch)).mkdir(exist_ok=True)
            for name in names:
                shutil.copyfile(Path(folder, name), copy / name)
    if "[" in str(output_dir):
        _logger.warning(
            "%s: TensorFlow reads [ as a pattern, and cannot load from this path. Move the folder.",
            output_dir,
        )


def _predict(model: Transcriber, audio: tf.Tensor) -> Heads:
    """What `Predictor` does, as a graph."""
    gain = _level_gain(audio, model.target_rms)
    if (tuning := model.default_tuning_semitones) is None:
        tuning = votes_to_tuning(tuning_votes(gain * _windows(audio))).semitones
    chunks = plan_chunks(model, tf.size(audio, tf.int64))
    names = *model.note_heads, *["part"] * bool(model.parts)

    def predict(index: tf.Tensor, state: State) -> tuple[Heads, State]:
        start, stop, skip, length = (column[index] for column in chunks)
        heads = predict_chunk(model, gain * audio[start:stop], tuning, names)
        return {name: values[skip : skip + length] for name, values in heads.items()}, state

    return join_steps(model, predict, tf.size(chunks.num_frames), names)


def _windows(audio: tf.Tensor) -> tf.Tensor:
    """`[windows, WINDOW_SAMPLES]` to estimate the tuning from."""
    num_samples = tf.size(audio, tf.int64)
    padded = tf.pad(audio, [[0, tf.maximum(WINDOW_SAMPLES - num_samples, 0)]])
    return tf.gather(padded, window_starts(num_samples)[:, None] + np.arange(WINDOW_SAMPLES))


def _level_gain(audio: tf.Tensor, target_rms: float | None) -> tf.Tensor:
    """`level_gain(level_rms(audio), target_rms)`, as a graph."""
    if target_rms is None:
        return tf.constant(1.0)
    whole = tf.size(audio, tf.int64) // BLOCK_SAMPLES * BLOCK_SAMPLES
    tail = audio[whole:]
    tail -= tf.reduce_sum(tail) / tf.cast(tf.maximum(tf.size(tail), 1), tf.float32)
    last = tf.pad(tail, [[0, BLOCK_SAMPLES - tf.size(tail)]])
    blocks = [tf.reshape(part, [-1, BLOCK_SAMPLES]) for part in (audio[:whole], last)]
    levels = tf.cast(tf.concat([tf.math.reduce_std(b, axis=1) for b in blocks], 0), tf.float64)
    rms = tf.reduce_sum(levels**2) / tf.maximum(tf.reduce_sum(levels), SILENCE_RMS)
    return tf.cast(target_rms / tf.maximum(rms, SILENCE_RMS), tf.float32)
