"""The note model of Kong et al., which regresses onset times: the paper's Kg."""

from typing import Any

import keras
import tensorflow as tf
from keras import layers

from countem_tf.models.contract import Heads, Transcriber
from countem_tf.models.mel import MEL_BINS, mel_power_db
from countem_tf.models.recurrence import BothWays
from countem_tf.models.stacks import (
    EDGE_LOGIT,
    SUSTAIN_LOGIT,
    VELOCITY_SCALE,
    BatchNormalization,
    Conv2D,
    run_stack,
    stack,
    to_keys,
)
from countem_tf.notes import NUM_KEYS

DENSE_UNITS_PER_WIDTH = 48
_CHANNELS_PER_WIDTH = (3, 4, 6, 8)
_GRU_UNITS_PER_WIDTH = 16
#: Kong's J: a target falls from one to zero over this many frames.
_TARGET_RADIUS_FRAMES = 5.0
#: The published code passes its momentum of 0.01 where PyTorch takes the epsilon, so the published
#: weights were trained with this one.
_IMAGE_NORM_EPSILON = 0.01


@keras.saving.register_keras_serializable(package="countem_tf")
class Kong(Transcriber):
    """Four CRNNs; then velocities refine the onsets, and onsets and offsets refine the sustain.

    Every layer's size is a multiple of `width`.
    """

    hop_samples = 160
    positive_weight = 1.0
    is_shipped = follows_tuning = has_separate_heads = True
    all_heads = ("onset", "offset", "sustain", "velocity")
    # The middle half of ten seconds, as in the published transcriber.
    chunk_frames = 500
    context_frames = 250

    def __init__(
        self,
        *,
        width: int = 16,
        onset_threshold: float = 0.3,
        sustain_threshold: float = 0.1,
        **kwargs: Any,
    ) -> None:
        super().__init__(
            onset_threshold=onset_threshold, sustain_threshold=sustain_threshold, **kwargs
        )
        self.width = width
        self.input_norm = BatchNormalization(_IMAGE_NORM_EPSILON, dtype="float32")
        self.input_norm.build((None, None, MEL_BINS))
        self.onset_crnn = _crnn(width, 0.0)
        self.offset_crnn = _crnn(width, EDGE_LOGIT)
        self.sustain_crnn = _crnn(width, 0.0)
        self.velocity_crnn = _crnn(width, 0.0)
        self.onset_refiner = stack(2 * NUM_KEYS, *_recurrences(width, 1, EDGE_LOGIT))
        self.sustain_refiner = stack(3 * NUM_KEYS, *_recurrences(width, 1, SUSTAIN_LOGIT))

    def build(self, input_shape: Any = None) -> None:
        """The stacks are built already."""

    def features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor | float = 0.0) -> tf.Tensor:
        return mel_power_db(audio, self.hop_samples, tuning_semitones)

    def heads(self, features: tf.Tensor, names: tuple[str, ...], training: bool = False) -> Heads:
        def run(head: str, head_stack: keras.Layer, inputs: tf.Tensor) -> tf.Tensor:
            return run_stack(head_stack, inputs, learns=head in names, training=training)

        # All four CRNNs share this layer. Training it for one alone would spoil the other three.
        every_head = set(names) >= set(self.all_heads)
        normed = run_stack(self.input_norm, features, learns=every_head, training=training)
        found = {}
        if {"velocity", "onset", "sustain"} & set(names):
            velocity = tf.sigmoid(run("velocity", self.velocity_crnn, normed))
            found["velocity"] = velocity * VELOCITY_SCALE
        if "onset" in names or "sustain" in names:
            first = run("onset", self.onset_crnn, normed)
            # The probability's square root, in a form whose gradient stays finite at zero.
            root = tf.exp(0.5 * tf.math.log_sigmoid(first))
            evidence = tf.concat([tf.sigmoid(first), root * tf.stop_gradient(velocity)], axis=-1)
            found["onset"] = run("onset", self.onset_refiner, evidence)
        if "offset" in names or "sustain" in names:
            found["offset"] = run("offset", self.offset_crnn, normed)
        if "sustain" in names:
            first = run("sustain", self.sustain_crnn, normed)
            edges = tf.stop_gradient(tf.concat([found["onset"], found["offset"]], axis=-1))
            evidence = tf.sigmoid(tf.concat([first, edges], axis=-1))
            found["sustain"] = run("sustain", self.sustain_refiner, evidence)
        return {name: found[name] for name in names}

    def onset_target(self, distance_frames: tf.Tensor) -> tf.Tensor:
        """A triangle whose tip is the onset."""
        return tf.maximum(1.0 - distance_frames / _TARGET_RADIUS_FRAMES, 0.0)

    def peak_shift_frames(self, before: tf.Tensor, peak: tf.Tensor, after: tf.Tensor) -> tf.Tensor:
        """The tip of the symmetric triangle through the three points."""
        slope = peak - tf.minimum(before, after)
        return tf.clip_by_value(tf.math.divide_no_nan(after - before, 2 * slope), -0.5, 0.5)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"width": self.width}


def flat_size(width: int) -> int:
    """How many values a frame has after a CRNN's convolutions."""
    return (MEL_BINS // 2 ** len(_CHANNELS_PER_WIDTH)) * _CHANNELS_PER_WIDTH[-1] * width


def _crnn(width: int, initial_output: float) -> keras.Sequential:
    blocks = [layers.Reshape((-1, MEL_BINS, 1))]
    for channels in _CHANNELS_PER_WIDTH:
        for _ in range(2):
            convolution = Conv2D(channels * width, use_bias=False)
            blocks += [convolution, BatchNormalization(_IMAGE_NORM_EPSILON), layers.ReLU()]
        blocks += [layers.AveragePooling2D((1, 2)), layers.Dropout(0.2)]
    return stack(
        MEL_BINS,
        *blocks,
        layers.Reshape((-1, flat_size(width))),
        layers.Dense(DENSE_UNITS_PER_WIDTH * width, use_bias=False),
        BatchNormalization(),
        layers.ReLU(),
        layers.Dropout(0.5),
        *_recurrences(width, 2, initial_output),
    )


def _recurrences(width: int, depth: int, initial_output: float) -> list[keras.Layer]:
    grus = [BothWays(layers.GRU, _GRU_UNITS_PER_WIDTH * width) for _ in range(depth)]
    return [*grus, layers.Dropout(0.5), to_keys(initial_output)]
