"""A model as one LiteRT or ONNX file: audio in, activations out, and the metadata to use them.

Each file holds a second model of its own format, which finds the `Passages` of a whole recording.
"""

import base64
import io
import json
import logging
import warnings
import zipfile
from contextlib import redirect_stdout
from typing import Any

import tensorflow as tf

from countem_tf.audio.level import BLOCK_SAMPLES
from countem_tf.inference import measures, parts, presence
from countem_tf.inference.chunks import to_activations
from countem_tf.inference.decode import PEAK_RADIUS_S, SLOW_START_S, shortest_note_s, whole_frames
from countem_tf.inference.following import follow_recording
from countem_tf.models.contract import NOTE_HEADS, Heads, Transcriber
from countem_tf.models.portable import dft_power
from countem_tf.notes import LOWEST_PITCH
from countem_tf.scores.families import are_families
from countem_tf.system.scratch import plain_temporary_files
from countem_tf.timing import SAMPLE_RATE_HZ, seconds_to_frames

_INPUTS = [
    tf.TensorSpec([None], tf.float32, "audio"),
    tf.TensorSpec([1], tf.float32, "tuning_cents"),
]
_ONNX_OPSET = 17


def to_litert(model: Transcriber) -> bytes:
    """As is usual for LiteRT, the file ends in a zip: `passages.tflite`, `metadata.json`."""
    module = tf.Module()
    module.weights = [variable.value for variable in model.variables]

    def convert(function: Any) -> bytes:
        with (
            redirect_stdout(io.StringIO()),
            warnings.catch_warnings(action="ignore"),
            plain_temporary_files(),
        ):
            traced = [function.get_concrete_function()]
            return tf.lite.TFLiteConverter.from_concrete_functions(traced, module).convert()

    file = io.BytesIO(convert(_function(model)))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(zipfile.ZipInfo("passages.tflite"), convert(_passages(model)))
        archive.writestr(zipfile.ZipInfo("metadata.json"), json.dumps(_metadata(model), indent=1))
    return file.getvalue()


def to_onnx(model: Transcriber) -> bytes:
    """Each value of the file's metadata is JSON. That of `passages.onnx` is a model, in Base64."""
    import onnx
    import tf2onnx

    def convert(function: Any) -> Any:
        inputs = function.input_signature
        return tf2onnx.convert.from_function(function, inputs, opset=_ONNX_OPSET)[0]

    logging.getLogger("tf2onnx").setLevel(logging.ERROR)
    graph, inner = convert(_function(model)), convert(_passages(model)).SerializeToString()
    metadata = {"passages.onnx": base64.b64encode(inner).decode(), **_metadata(model)}
    onnx.helper.set_model_props(graph, {k: json.dumps(v) for k, v in metadata.items()})
    return graph.SerializeToString()


def _passages(model: Transcriber) -> Any:
    def power_of(windows: tf.Tensor) -> tf.Tensor:
        power, rows = dft_power(tf.transpose(windows), measures.WINDOW_SAMPLES)
        return tf.transpose(tf.gather(power, rows[: measures.NUM_BINS]))

    def find(audio: tf.Tensor) -> dict[str, tf.Tensor]:
        start_s, gain, semitones, velocity_scale = follow_recording(
            lambda start, stop: audio[start:stop],
            tf.size(audio),
            model.target_rms,
            model.default_tuning_semitones,
            lambda piece: measures.measure(piece, power_of),
        ).passages
        return {"passages": tf.stack([start_s, gain, 100 * semitones, velocity_scale], 1)}

    return tf.function(find, input_signature=_INPUTS[:1], autograph=False)


def _function(model: Transcriber) -> Any:
    def predict(audio: tf.Tensor, tuning_cents: tf.Tensor) -> Heads:
        features = model.portable_features(audio, tuning_cents / 100)
        extra = ("part",) * bool(model.parts)
        heads = model.heads(features, model.note_heads + extra, False)
        return to_activations(heads, NOTE_HEADS + extra)

    return tf.function(predict, input_signature=_INPUTS, autograph=False)


def _metadata(model: Transcriber) -> dict[str, Any]:
    return {
        "sample_rate_hz": SAMPLE_RATE_HZ,
        "hop_samples": model.hop_samples,
        "frame_rate_hz": seconds_to_frames(1, model.hop_samples),
        "context_frames": model.context_frames,
        "lowest_pitch": LOWEST_PITCH,
        "level_rms": model.target_rms,
        "level_block_samples": BLOCK_SAMPLES,
        "onset_threshold": model.onset_threshold,
        "sustain_threshold": model.sustain_threshold,
        "peak_radius_frames": whole_frames(PEAK_RADIUS_S, model),
        "slow_start_frames": whole_frames(SLOW_START_S, model),
        "min_note_s": shortest_note_s(model),
        **(_of_parts(model) if model.parts else {}),
    }


def _of_parts(model: Transcriber) -> dict[str, Any]:
    of_families = {
        "sure_evidence": presence.SURE_EVIDENCE,
        "least_share": presence.LEAST_SHARE,
        "window_s": presence.WINDOW_S,
    }
    return {
        "parts": model.parts,
        "programs": model.programs,
        "part_frames": model.part_frames,
        "earlier_notes": parts.EARLIER_NOTES,
        "overlap_s": parts.OVERLAP_S,
        "rest_s": parts.REST_S,
        "leap_semitones": parts.LEAP_SEMITONES,
        "line_weight": parts.LINE_WEIGHT,
        "unison_threshold": parts.UNISON_THRESHOLD,
        **(of_families if are_families(model.parts) else {}),
    }
