"""A SavedModel that turns audio into notes and needs nothing but TensorFlow."""

import logging
import os
import shutil
from pathlib import Path

import tensorflow as tf

from countem_tf.inference.chunks import join_steps, plan_chunks, predict_chunk, to_whole
from countem_tf.inference.decode import decode_rows
from countem_tf.inference.following import follow_recording
from countem_tf.inference.parts import share_out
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
            played = share_out(model, heads["part"], outputs["notes"])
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
    passages = follow_recording(
        lambda start, stop: audio[start:stop],
        tf.size(audio),
        model.target_rms,
        model.default_tuning_semitones,
    ).passages
    chunks = plan_chunks(model, tf.size(audio, tf.int64), 1, passages.start_s)
    names = *model.note_heads, *["part"] * bool(model.parts)

    def predict(index: tf.Tensor, state: State) -> tuple[Heads, State]:
        start, stop, skip, length, passage = (column[index] for column in chunks)
        _, gain, tuning, velocity_scale = (column[passage] for column in passages)
        heads = predict_chunk(model, gain * audio[start:stop], tuning, names)
        kept = {name: values[skip : skip + length] for name, values in heads.items()}
        return to_whole(kept, velocity_scale), state

    return join_steps(model, predict, tf.size(chunks.num_frames), names)
