"""Onsets and Frames (Hawthorne et al.) as NoteEM and CountEM have it: the paper's Sy."""

from collections.abc import Sequence
from typing import Any

import keras
import tensorflow as tf
from keras import layers

from countem_tf.models.contract import Heads, Transcriber
from countem_tf.models.mel import MEL_BINS, log_mel_magnitude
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
from countem_tf.scores.parts import program_names

UNITS_PER_WIDTH = 16
PUBLISHED_HOP_SAMPLES = 512


@keras.saving.register_keras_serializable(package="countem_tf")
class OnsetsAndFrames(Transcriber):
    """Four stacks that hear the spectrogram, and a fifth that combines three of them into sustain.

    `width` is the authors' model complexity: a stack starts with that many channels and has 16
    times as many units. The onset stack is `onset_ratio` times as wide as the others. It and the
    velocity stack give `instruments` groups of 88 keys. The last group stands for any instrument,
    and is the one that the heads return. The others are its parts, which `programs` name.
    """

    positive_weight = 2.0
    is_shipped = follows_tuning = has_separate_heads = True
    all_heads = ("onset", "offset", "activation", "sustain", "velocity")
    # Together 640 frames, the length of the authors' training segments.
    chunk_frames = 512
    context_frames = 64
    part_frames = 1

    def __init__(
        self,
        *,
        width: int = 64,
        onset_ratio: float = 1.5,
        instruments: int = 1,
        programs: Sequence[int] = (),
        hop_samples: int = PUBLISHED_HOP_SAMPLES,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.width = width
        self.onset_ratio = onset_ratio
        self.instruments = instruments
        if programs:
            self.format_version = 3
        self.programs = tuple(programs or [-1] * (instruments - 1))
        self.parts = tuple(program_names(self.programs))
        self.hop_samples = hop_samples
        units = UNITS_PER_WIDTH * width
        onset_units = round(onset_ratio * units)
        self.onset_stack = stack(
            MEL_BINS,
            *_convolutions(onset_units),
            BothWays(layers.LSTM, onset_units // 2),
            to_keys(EDGE_LOGIT, instruments),
        )
        self.offset_stack = stack(
            MEL_BINS,
            *_convolutions(units),
            BothWays(layers.LSTM, units // 2),
            to_keys(EDGE_LOGIT),
        )
        self.activation_stack = stack(MEL_BINS, *_convolutions(units), to_keys(SUSTAIN_LOGIT))
        self.sustain_stack = stack(
            3 * NUM_KEYS, BothWays(layers.LSTM, units // 2), to_keys(SUSTAIN_LOGIT)
        )
        self.velocity_stack = stack(MEL_BINS, *_convolutions(units), to_keys(0.5, instruments))

    def build(self, input_shape: Any = None) -> None:
        """The stacks are built already."""

    def features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor | float = 0.0) -> tf.Tensor:
        return log_mel_magnitude(audio, self.hop_samples, tuning_semitones)

    def heads(self, features: tf.Tensor, names: tuple[str, ...], training: bool = False) -> Heads:
        found = {}
        if {"onset", "sustain", "part"} & set(names):
            onsets = run_stack(
                self.onset_stack, features, learns="onset" in names, training=training
            )
            found["onset"] = onsets[..., -NUM_KEYS:]
        if "part" in names:
            found["part"] = tf.stack(tf.split(onsets, self.instruments, axis=-1)[:-1], axis=-1)
        if "offset" in names or "sustain" in names:
            found["offset"] = run_stack(
                self.offset_stack, features, learns="offset" in names, training=training
            )
        if "activation" in names or "sustain" in names:
            found["activation"] = self.activation_stack(features, training=training)
        if "sustain" in names:
            any_onset = tf.reduce_max(tf.split(onsets, self.instruments, axis=-1), axis=0)
            edges = tf.stop_gradient(tf.concat([any_onset, found["offset"]], axis=-1))
            evidence = tf.sigmoid(tf.concat([edges, found["activation"]], axis=-1))
            found["sustain"] = self.sustain_stack(evidence, training=training)
        if "velocity" in names:
            velocities = self.velocity_stack(features, training=training)
            found["velocity"] = velocities[..., -NUM_KEYS:] * VELOCITY_SCALE
        return {name: found[name] for name in names}

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "width": self.width,
            "onset_ratio": self.onset_ratio,
            "instruments": self.instruments,
            "hop_samples": self.hop_samples,
            **({"programs": [*self.programs]} if max(self.programs, default=-1) >= 0 else {}),
        }


def flat_size(units: int) -> int:
    """How many values a frame has after the convolutions of a stack with that many units."""
    return (MEL_BINS // 4) * (units // 8)


def _convolutions(units: int) -> list[keras.Layer]:
    """`[batch, frames, 229]` to `[batch, frames, units]`."""
    found = [layers.Reshape((-1, MEL_BINS, 1))]
    for channels, pools in ((units // 16, False), (units // 16, True), (units // 8, True)):
        found += [Conv2D(channels), BatchNormalization(), layers.ReLU()]
        if pools:
            found += [layers.MaxPooling2D((1, 2)), layers.Dropout(0.25)]
    flat = layers.Reshape((-1, flat_size(units)))
    return [*found, flat, layers.Dense(units), layers.Dropout(0.5)]
