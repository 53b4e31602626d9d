"""A model as one LiteRT or ONNX file: audio in, activations out, and the metadata to use them."""

import io
import json
import logging
import warnings
import zipfile
from contextlib import redirect_stdout
from typing import Any

import tensorflow as tf

from countem_tf.audio.level import BLOCK_SAMPLES
from countem_tf.inference import parts
from countem_tf.inference.chunks import to_activations
from countem_tf.inference.decode import PEAK_RADIUS_S, SLOW_START_S, shortest_note_s, whole_frames
from countem_tf.models.contract import NOTE_HEADS, Heads, Transcriber
from countem_tf.notes import LOWEST_PITCH
from countem_tf.system.scratch import plain_temporary_files
from countem_tf.timing import SAMPLE_RATE_HZ, seconds_to_frames

_INPUTS = [
    tf.TensorSpec([None], tf.float32, "audio"),
    tf.TensorSpec([1], tf.float32, "tuning_cents"),
]
_ONNX_OPSET = 17


def to_litert(model: Transcriber) -> bytes:
    """The file ends in a zip archive with `metadata.json`, as is usual for LiteRT."""
    module = tf.Module()
    module.weights = [variable.value for variable in model.variables]
    function = _function(model).get_concrete_function()
    with (
        redirect_stdout(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
        plain_temporary_files(),
    ):
        converter = tf.lite.TFLiteConverter.from_concrete_functions([function], module)
        file = io.BytesIO(converter.convert())
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(zipfile.ZipInfo("metadata.json"), json.dumps(_metadata(model), indent=1))
    return file.getvalue()


def to_onnx(model: Transcriber) -> bytes:
    """Each value of the file's metadata is JSON."""
    import onnx
    import tf2onnx

    logging.getLogger("tf2onnx").setLevel(logging.ERROR)
    graph, _ = tf2onnx.convert.from_function(_function(model), _INPUTS, opset=_ONNX_OPSET)
    onnx.helper.set_model_props(graph, {k: json.dumps(v) for k, v in _metadata(model).items()})
    return graph.SerializeToString()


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
    }
