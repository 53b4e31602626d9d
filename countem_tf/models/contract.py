"""What every architecture offers, so that nothing above `models/` asks which one it has."""

import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import keras
import tensorflow as tf

from countem_tf.errors import InputError
from countem_tf.system.devices import visible_gpus

#: The latest that can be read. A model is saved in the earliest format that can hold it.
FORMAT_VERSION = 3
NOTE_HEADS = ("onset", "sustain", "velocity")
#: Those that are computed only if they are asked for.
EXTRA_HEADS = ("pedal", "part")
#: True while a graph is traced for export, when no op may need a GPU.
EXPORTING = ContextVar("exporting", default=False)

Heads = dict[str, tf.Tensor]
State = list[tf.Tensor]


class Stepper(NamedTuple):
    """The forward pass over one piece of audio, taken a few frames at a time.

    `step(start, stop, state, is_last)` hears the frames from `start` to `stop`, and returns the
    named heads of the next frames whose context is now whole, with the state for the next step.
    With `is_last` it returns all frames up to `stop`, and its state is of no further use.
    """

    step: Callable[[Any, Any, State, Any], tuple[Heads, State]]
    #: The state before any frame. Its tensors may change in their first dimension.
    initial_state: State


def is_for_a_gpu() -> bool:
    """Whether what is being traced will run on a GPU. An export must run anywhere."""
    return bool(visible_gpus()) and not EXPORTING.get()


def register_class(kind: type) -> None:
    """Lets this process load a user's class from a model file, as Keras's decorator would."""
    is_registered = keras.saving.get_registered_name(kind) != kind.__name__
    if not is_registered and not kind.__module__.startswith("keras."):
        keras.saving.register_keras_serializable(package="own")(kind)


class Transcriber(keras.Model):
    """Audio in, one `[batch, frames, 88]` tensor a head out, on the grid of `timing`.

    Heads are logits, except `velocity`, which is the MIDI velocity over 127. Beside `NOTE_HEADS` a
    model may have `offset` and `activation` (a first estimate of `sustain`), used in training.
    One with `parts` has `part`, `[batch, frames, 88, parts]`: who plays a note, if there is one.
    `pedal` is `[batch, frames, 1]`: whether a piano's sustain pedal is down.

    The forward pass is `features` and then `heads`. A model may also offer it as a `stepper`.
    Only `hop_samples` and `heads` have no default.
    """

    hop_samples: int
    #: Frames on each side of a chunk that its prediction needs.
    context_frames: int = 64
    #: How many of those `features` alone needs. Only a model with a `stepper` must say.
    margin_frames: int
    #: Frames predicted at a time, context aside.
    chunk_frames: int = 512
    #: True if crops do not affect each other and need little memory: a CPU gives each one core.
    fills_a_core: bool = False
    #: True for the package's own architectures, which need no checking.
    is_shipped: bool = False
    #: True if it has `portable_features`.
    is_portable: bool = False
    #: The paper's w.
    positive_weight: float = 2.0
    #: The `level_rms` that a recording is brought to first; `None` leaves it as it is.
    target_rms: float | None = None
    #: True if its `features` follow `tuning_semitones`.
    follows_tuning: bool = False
    #: The tuning that it listens at unless told another; `None` estimates each recording's.
    default_tuning_semitones: float | None = 0.0
    #: Every head; pre-training trains them all.
    all_heads: tuple[str, ...] = NOTE_HEADS
    #: The names of the parts that it tells apart, and each one's General MIDI program, or -1.
    parts: tuple[str, ...] = ()
    programs: tuple[int, ...] = ()
    #: For how many frames from a note's onset the `part` head speaks of it.
    part_frames: int = 64
    #: True if onsets have weights of their own, so that EM need not touch the other heads.
    has_separate_heads: bool = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        register_class(cls)

    def __init__(
        self,
        *,
        onset_threshold: float = 0.5,
        sustain_threshold: float = 0.5,
        format_version: int = 1,
        **kwargs: Any,
    ) -> None:
        # Mixed precision must not round the audio itself.
        super().__init__(**{**kwargs, "autocast": False})
        self.onset_threshold = onset_threshold
        self.sustain_threshold = sustain_threshold
        self.format_version = format_version

    def features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor | float = 0.0) -> tf.Tensor:
        """Float32 `[batch, samples]` to `[batch, frames, ...]`. Nothing here is trained.

        If it `follows_tuning`, audio that lies `tuning_semitones` above A440 gives the features of
        audio in tune.
        """
        return audio

    def heads(self, features: tf.Tensor, names: tuple[str, ...], training: bool = False) -> Heads:
        """The named heads in float32, computing only what they need."""
        raise NotImplementedError

    @property
    def note_heads(self) -> tuple[str, ...]:
        """Those of `NOTE_HEADS` that it has."""
        return tuple(name for name in NOTE_HEADS if name in self.all_heads)

    @property
    def em_heads(self) -> tuple[str, ...]:
        """What EM computes and trains: onsets, and any head that would drift with them."""
        shared = *self.note_heads, *(name for name in EXTRA_HEADS if name in self.all_heads)
        return ("onset",) if self.has_separate_heads else shared

    def with_parts(self, names: Sequence[str], programs: Sequence[int]) -> "Transcriber":
        """A copy that can learn to tell these parts apart; itself if it cannot, or has them."""
        return self

    def tuning_to_hear(self, tuning_cents: float | None) -> float | None:
        """In semitones: the one that is asked for, or else its default."""
        if tuning_cents and not self.follows_tuning:
            raise InputError("--tuning_cents is given, but this model hears only at A440. Omit it.")
        return self.default_tuning_semitones if tuning_cents is None else tuning_cents / 100

    def stepper(
        self, audio: tf.Tensor, tuning_semitones: tf.Tensor, names: tuple[str, ...] = NOTE_HEADS
    ) -> Stepper | None:
        """Steps over `[1, samples]`. Without them, each chunk or live step takes a forward pass."""
        return None

    @property
    def stream_step_frames(self) -> int:
        """How many frames of live audio are predicted at a time."""
        return self.context_frames

    def portable_features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor) -> tf.Tensor:
        """The `features` of `[samples]`, as a batch of one, in ops that LiteRT and ONNX have."""
        raise NotImplementedError

    def onset_target(self, distance_frames: tf.Tensor) -> tf.Tensor:
        """The training target of a frame that lies this far (>= 0) from the nearest onset."""
        return tf.cast(distance_frames <= 0.5, tf.float32)

    def peak_shift_frames(self, before: Any, peak: Any, after: Any) -> Any:
        """How far past a peak's frame its onset lies, from three neighbouring probabilities."""
        return 0 * peak  # a target in the nearest frame says nothing of that

    @functools.cached_property
    def onset_mass(self) -> float:
        """What one onset adds to the sum of a perfect posteriorgram over time."""
        distance_frames = tf.abs(tf.range(-32.0, 32.0) + 0.25)
        return float(tf.reduce_sum(self.onset_target(distance_frames)))

    def call(self, audio: tf.Tensor, training: bool = False) -> Heads:
        return self.heads(self.features(audio, 0.0), self.all_heads, training)

    def build(self, input_shape: Any = None) -> None:
        """Makes the weights; their shapes do not depend on the input's."""
        with tf.init_scope():
            self.call(tf.zeros([1, 8192]))

    def get_config(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "onset_threshold": self.onset_threshold,
            "sustain_threshold": self.sustain_threshold,
            "format_version": self.format_version,
        }
