"""A small convolutional transcriber whose weights are shared by all 88 keys."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import tensorflow as tf

from countem_tf.models import harmonics
from countem_tf.models.blocks import (
    Block,
    SlowBlocks,
    Stage,
    Stem,
    initial_state,
    pass_through,
    step_through,
)
from countem_tf.models.contract import NOTE_HEADS, Heads, State, Stepper, Transcriber
from countem_tf.models.ops import ops_for
from countem_tf.models.part_head import PartHead
from countem_tf.models.pedal_head import PedalHead
from countem_tf.models.portable import portable_spectra
from countem_tf.notes import NUM_KEYS
from countem_tf.timing import samples_to_num_frames

_DILATIONS = (1, 1, 2, 4, 8, 16)
_STREAM_STEP_SAMPLES = 4096


@keras.saving.register_keras_serializable(package="countem_tf")
class CompactTranscriber(Transcriber):
    """Harmonic stacking, then residual blocks that mix over time and over intervals.

    With `slow_channels`, wider blocks at half the frame rate lie in the middle of the others.
    """

    positive_weight = 2.0
    target_rms = 0.1
    default_tuning_semitones = None
    chunk_frames = 4096
    fills_a_core = True
    is_portable = True
    is_shipped = follows_tuning = True

    def __init__(
        self,
        *,
        channels: int = 64,
        blocks: int = 6,
        hop_samples: int = 512,
        registers: int = 0,
        slow_channels: int = 0,
        pedal: bool = False,
        parts: Sequence[str] = (),
        programs: Sequence[int] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if registers:
            self.format_version = max(self.format_version, 2)
        self.channels = channels
        self.hop_samples = hop_samples
        self.stem = Stem(channels, registers)
        dilations = [_DILATIONS[i % len(_DILATIONS)] for i in range(blocks)]
        self.blocks = [Block(dilation) for dilation in dilations]
        self.slow = SlowBlocks(slow_channels) if slow_channels else None
        if self.slow:
            self.format_version = 3
        self.readout = keras.layers.Dense(
            len(NOTE_HEADS),
            kernel_initializer=keras.initializers.RandomNormal(stddev=0.02),
            bias_initializer=keras.initializers.Constant(-3.0),
            dtype="float32",
            name="readout",
        )
        if pedal:
            self.format_version, self.all_heads = 3, (*self.all_heads, "pedal")
            self.pedal_head = PedalHead()
        # The stem's output, the middle layer's and the last one's.
        depth = len(self._trunk())
        self._depths = tuple(sorted({0, (depth + 1) // 2, depth}))
        if parts:
            self.parts, self.programs = tuple(parts), tuple(programs or [-1] * len(parts))
            self.format_version, self.all_heads = 3, (*self.all_heads, "part")
            self.part_head = PartHead(len(self._depths), len(parts))
        self._frame_multiple = max(*dilations, 2 if self.slow else 1)
        self.margin_frames = -(-harmonics.MARGIN_SAMPLES // hop_samples)
        self.context_frames = sum(x.context_frames for x in self._trunk()) + self.margin_frames

    def build(self, input_shape: Any = None) -> None:
        for layer in self.layers:
            if not layer.built:
                layer.build((None, self.channels))

    def features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor | float = 0.0) -> tf.Tensor:
        return harmonics.Spectra(self.hop_samples, tuning_semitones).of(audio)

    def portable_features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor) -> tf.Tensor:
        return portable_spectra(audio, self.hop_samples, tuning_semitones)

    def heads(self, features: tf.Tensor, names: tuple[str, ...], training: bool = False) -> Heads:
        stem, stages = self._prepare()
        batch, frames = tf.shape(features)[0], tf.shape(features)[1]
        padding = self._padding(frames)
        depths = pass_through(stages, stem(features, padding), batch)
        heads = self._read_out(depths[-1], batch, padding)
        if "pedal" in names:
            heads["pedal"] = _pedal_by_frame(self.pedal_head.prepare()(depths[-1]), batch, padding)
        if "part" in names:
            logits = self.part_head.prepare()([depths[index] for index in self._depths])
            heads["part"] = tf.transpose(_by_frame(logits, batch, padding), [1, 0, 2, 3])
        return {name: heads[name] for name in names}

    def stepper(
        self, audio: tf.Tensor, tuning_semitones: tf.Tensor, names: tuple[str, ...] = NOTE_HEADS
    ) -> Stepper:
        """The state is the end of each block's input, so no frame is computed twice.

        For the part head it also has the rows of earlier depths that the last has yet to reach.
        """
        stem, stages = self._prepare()
        spectra = harmonics.Spectra(self.hop_samples, tuning_semitones)
        pieces = spectra.cut(audio)
        frames = samples_to_num_frames(tf.shape(audio)[1], self.hop_samples)
        first = initial_state(stages)
        to_parts, early = (
            (self.part_head.prepare(), self._depths[:-1]) if "part" in names else (None, ())
        )
        to_pedal = self.pedal_head.prepare() if "pedal" in names else None

        def step(start: Any, stop: Any, state: State, is_last: Any) -> tuple[Heads, State]:
            padding = tf.where(tf.equal(stop, frames), self._padding(frames), 0)
            rows = stem(spectra.at(pieces, tf.range(start, stop)), padding)
            depths, kept = step_through(stages, rows, state, is_last)
            heads = self._read_out(depths[-1], 1, padding)
            if to_pedal:
                heads["pedal"] = _pedal_by_frame(to_pedal(depths[-1]), 1, padding)
            if to_parts:
                ready, waiting = tf.shape(depths[-1])[0], state[len(first) :]
                queues = [tf.concat([x, depths[i]], 0) for x, i in zip(waiting, early, strict=True)]
                kept += [queue[ready:] for queue in queues]
                logits = to_parts([*(queue[:ready] for queue in queues), depths[-1]])
                heads["part"] = tf.reshape(
                    _by_frame(logits, 1, padding), [1, -1, NUM_KEYS, len(self.parts)]
                )
            return {name: heads[name] for name in names}, kept

        return Stepper(step, first + [first[0][:0] for _ in early])

    def with_parts(self, names: Sequence[str], programs: Sequence[int]) -> Transcriber:
        if set(names) <= set(self.parts):
            return self
        grown = type(self)(**{**self.get_config(), "parts": names, "programs": programs})
        grown.build()
        for old, new in zip(self.layers, grown.layers, strict=False):
            # What a part head has learnt of timbre serves other parts too, but for its readout.
            count = 2 if isinstance(old, PartHead) else len(old.weights)
            new.set_weights(old.get_weights()[:count] + new.get_weights()[count:])
        return grown

    @property
    def stream_step_frames(self) -> int:
        return 2 * -(-_STREAM_STEP_SAMPLES // (2 * self.hop_samples))  # whole pairs

    def _trunk(self) -> list[Block | SlowBlocks]:
        half = len(self.blocks) // 2
        return [*self.blocks[:half], *([self.slow] if self.slow else []), *self.blocks[half:]]

    def _prepare(self) -> tuple[Callable[[tf.Tensor, tf.Tensor], tf.Tensor], list[Stage]]:
        if not self.built:
            self.build()
        return self.stem.prepare(), [layer.prepare() for layer in self._trunk()]

    def _padding(self, frames: tf.Tensor) -> tf.Tensor:
        """How many silent frames follow the features. Stored models' last outputs depend on it."""
        # Not `-frames % multiple`, which tf2onnx turns into a negative number.
        return (self._frame_multiple - frames % self._frame_multiple) % self._frame_multiple

    def _read_out(self, hidden: tf.Tensor, batch: Any, padding: tf.Tensor) -> Heads:
        """Rows to float32 `[batch, frames, 88]` for each of `NOTE_HEADS`."""
        operands = hidden, self.readout.kernel, self.readout.bias
        rows, kernel, bias = (tf.cast(operand, tf.float32) for operand in operands)
        outputs = _by_frame(tf.nn.bias_add(rows @ kernel, bias), batch, padding)
        onset, sustain, velocity = tf.unstack(tf.transpose(outputs, [3, 1, 0, 2]), len(NOTE_HEADS))
        return {"onset": onset, "sustain": sustain, "velocity": tf.sigmoid(velocity + 3.0)}

    def onset_target(self, distance_frames: tf.Tensor) -> tf.Tensor:
        # The nearest frame is always 1, so a threshold does not care where in a frame a note falls.
        return tf.clip_by_value(1.5 - distance_frames, 0.0, 1.0)

    def peak_shift_frames(self, before: Any, peak: Any, after: Any) -> Any:
        ops = ops_for(peak)
        return ops.math.divide_no_nan(after - before, 2 * (peak - ops.minimum(before, after) / 2))

    def get_config(self) -> dict[str, Any]:
        sizes: dict[str, Any] = {"channels": self.channels, "blocks": len(self.blocks)}
        # Without registers it is a model of format 1, which has no such entry.
        sizes |= {"registers": self.stem.registers} if self.stem.registers else {}
        sizes |= {"slow_channels": self.slow.channels} if self.slow else {}
        sizes |= {"pedal": True} if "pedal" in self.all_heads else {}
        sizes |= {"parts": [*self.parts], "programs": [*self.programs]} if self.parts else {}
        return {**super().get_config(), **sizes, "hop_samples": self.hop_samples}


def _pedal_by_frame(rows: tf.Tensor, batch: Any, padding: tf.Tensor) -> tf.Tensor:
    """`[frames * batch, 1]` to `[batch, frames, 1]`."""
    return tf.transpose(tf.squeeze(_by_frame(rows, batch, padding, keys=1), 3), [1, 0, 2])


def _by_frame(rows: tf.Tensor, batch: Any, padding: tf.Tensor, keys: int = NUM_KEYS) -> tf.Tensor:
    """`[rows, n]` to `[frames, batch, keys, n]`, without the `padding` frames."""
    outputs = tf.reshape(rows, [-1, batch, keys, rows.shape[-1]])
    # On a CPU a slice's gradient is slow, and a split's is not.
    return tf.split(outputs, tf.stack([tf.shape(outputs)[0] - padding, padding]))[0]
