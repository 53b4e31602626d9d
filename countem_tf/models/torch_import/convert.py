"""Recognises a checkpoint's architecture and widths, and names the module behind each layer."""

import logging
from collections.abc import Sequence
from pathlib import Path

import keras
import numpy as np

from countem_tf.errors import InputError
from countem_tf.models import kong, onsets_frames
from countem_tf.models.contract import Transcriber
from countem_tf.models.mel import mel_filters
from countem_tf.models.stacks import SUSTAIN_LOGIT
from countem_tf.models.torch_import.checkpoint import Tensors
from countem_tf.models.torch_import.weights import Weights
from countem_tf.notes import DEFAULT_VELOCITY, NUM_KEYS

_LOG = logging.getLogger(__name__)

# A tensor that only this architecture has.
_ARCHITECTURES = {
    "onset_stack.0.cnn.0.weight": "Onsets and Frames",
    "reg_onset_model.conv_block1.conv1.weight": "Kong",
}
_CONV_STACK = ("0.cnn.0", "0.cnn.1", "0.cnn.3", "0.cnn.4", "0.cnn.8", "0.cnn.9", "0.fc.0")
_CONV_BLOCKS = [f"conv_block{b}.{kind}{i}" for b in "1234" for i in "12" for kind in ("conv", "bn")]
_CRNN = (*_CONV_BLOCKS, "fc5", "bn5", "gru", "gru", "fc")


def tensors_to_model(
    path: Path, tensors: Tensors, hop_samples: int | None = None, programs: Sequence[int] = ()
) -> Transcriber:
    """The model that `read_checkpoint(path)` describes, under whatever keys it is nested.

    Onsets and Frames checkpoints do not record their hop; `None` stands for the published one.
    Nor do they record which General MIDI `programs` their instrument outputs stand for.
    """
    found = [
        (name.removesuffix(mark), architecture)
        for name in tensors
        for mark, architecture in _ARCHITECTURES.items()
        if f".{name}".endswith(f".{mark}")
    ]
    if not found:
        holds = f"its first tensor is {next(iter(tensors))[:80]!r}" if tensors else "no weights"
        raise InputError(
            f"{path}: holds neither an Onsets and Frames nor a Kong note model ({holds}). "
            "Give a CountEM, NoteEM or Kong checkpoint."
        )
    if len(found) > 1:
        keys = " and ".join(repr(prefix.rstrip(".")[:40]) for prefix, _ in found[:2])
        raise InputError(f"{path}: holds several models, under {keys}. Save one of them alone.")
    prefix, architecture = found[0]
    own = {name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)}
    weights = Weights(path, architecture, own)
    parts = (
        0 if architecture == "Kong" else weights.multiple_of(NUM_KEYS, "onset_stack.2.weight") - 1
    )
    if programs and len(programs) != parts:
        raise InputError(
            f"{path}: has outputs for {parts} instruments, and --programs names {len(programs)}."
        )
    if architecture != "Kong":
        return _to_onsets_and_frames(weights, hop_samples, programs)
    if hop_samples not in (None, kong.Kong.hop_samples):
        raise InputError(
            f"{path}: is Kong's model, whose hop is always {kong.Kong.hop_samples} samples. "
            "Leave out --hop_samples."
        )
    return _to_kong(weights)


def _to_onsets_and_frames(
    weights: Weights, hop_samples: int | None, programs: Sequence[int]
) -> Transcriber:
    has_sustain = any(weights.has(f"{s}_stack.") for s in ("offset", "frame", "combined"))
    onset_units = _stack_units(weights, "onset_stack")
    instruments = weights.multiple_of(NUM_KEYS, "onset_stack.2.weight")
    weights.take("onset_stack.2.weight", instruments * NUM_KEYS, onset_units)
    units = _stack_units(weights, "frame_stack") if has_sustain else onsets_frames.UNITS_PER_WIDTH
    _check_mel_filters(weights, "melspectrogram.mel_basis", mel_filters(htk=True).numpy().T)
    width = units // onsets_frames.UNITS_PER_WIDTH
    model = onsets_frames.OnsetsAndFrames(
        width=width,
        onset_ratio=onset_units / (width * onsets_frames.UNITS_PER_WIDTH),
        instruments=instruments,
        programs=programs,
        hop_samples=hop_samples or onsets_frames.PUBLISHED_HOP_SAMPLES,
    )
    _fill(weights, model.onset_stack, "onset_stack.", *_CONV_STACK, "1.rnn", "2")
    if has_sustain:
        _fill(weights, model.offset_stack, "offset_stack.", *_CONV_STACK, "1.rnn", "2")
        _fill(weights, model.activation_stack, "frame_stack.", *_CONV_STACK, "1")
        _fill(weights, model.sustain_stack, "combined_stack.", "0.rnn", "1")
    else:
        _LOG.warning("%s: has no frame stack, so every note will be short.", weights.path)
        _make_constant(model.sustain_stack, SUSTAIN_LOGIT)
    if weights.has("velocity_stack."):
        _fill(weights, model.velocity_stack, "velocity_stack.", *_CONV_STACK, "1")
    else:
        _LOG.warning("%s: has no velocity stack, so notes will be equally loud.", weights.path)
        _make_constant(model.velocity_stack, DEFAULT_VELOCITY / 128)
    weights.check_all_used("melspectrogram.stft.")
    return model


def _stack_units(weights: Weights, stack: str) -> int:
    """Checks a stack's largest tensor, so that a damaged size builds no enormous model."""
    name = f"{stack}.0.fc.0.weight"
    units = 2 * weights.multiple_of(2, name)
    if units < onsets_frames.UNITS_PER_WIDTH:
        raise weights.misfit(f"{name} has only {units} rows")
    weights.take(name, units, onsets_frames.flat_size(units))
    return units


def _to_kong(weights: Weights) -> Transcriber:
    largest = "reg_onset_model.fc5.weight"
    width = weights.multiple_of(kong.DENSE_UNITS_PER_WIDTH, largest)
    weights.take(largest, kong.DENSE_UNITS_PER_WIDTH * width, kong.flat_size(width))
    _check_mel_filters(weights, "logmel_extractor.melW", mel_filters(htk=False).numpy())
    model = kong.Kong(width=width)
    weights.fill([model.input_norm], ["bn0"])
    _fill(weights, model.onset_crnn, "reg_onset_model.", *_CRNN)
    _fill(weights, model.offset_crnn, "reg_offset_model.", *_CRNN)
    _fill(weights, model.sustain_crnn, "frame_model.", *_CRNN)
    _fill(weights, model.velocity_crnn, "velocity_model.", *_CRNN)
    _fill(weights, model.onset_refiner, "reg_onset_", "gru", "fc")
    _fill(weights, model.sustain_refiner, "frame_", "gru", "fc")
    weights.check_all_used("spectrogram_extractor.")
    return model


def _check_mel_filters(weights: Weights, name: str, ours: np.ndarray) -> None:
    """A model for another sample rate has the same layers; only its filters give it away."""
    if weights.has(name) and not np.allclose(weights.take(name, *ours.shape), ours, atol=1e-5):
        raise weights.misfit("its mel filters are for another sample rate or range")


def _fill(weights: Weights, stack: keras.Sequential, prefix: str, *modules: str) -> None:
    weights.fill(stack.layers, [prefix + module for module in modules])


def _make_constant(stack: keras.Sequential, output: float) -> None:
    last = stack.layers[-1]
    last.set_weights([np.zeros(last.kernel.shape), np.full(last.bias.shape, output)])
