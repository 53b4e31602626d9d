"""A small convolutional transcriber whose weights are shared by all 88 keys.

Activations are kept as `[frames * batch * 88, channels]`, in that order, so every step is a plain
matrix product and a shift in time is a slice of rows. There is no convolution op: without AVX-512,
oneDNN runs one on a batch of one hundreds of times slower.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from countem_tf.models import harmonics
from countem_tf.models.contract import NOTE_HEADS, Heads, State, Stepper, Transcriber
from countem_tf.models.ops import ops_for
from countem_tf.models.part_head import PartHead
from countem_tf.models.pedal_head import PedalHead
from countem_tf.models.portable import portable_spectra
from countem_tf.models.taps import padded_taps, plain_taps
from countem_tf.notes import NUM_KEYS
from countem_tf.timing import samples_to_num_frames

_DILATIONS = (1, 1, 2, 4, 8, 16)
# Semitones to neighbours and to keys that share partials. Training starts from these.
_RELATED_KEYS = (12, 1, 19, 2, 24, 7, 28, 5, 31, 36)
_STREAM_STEP_SAMPLES = 4096

_OfTwo = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]


@keras.saving.register_keras_serializable(package="countem_tf")
class CompactTranscriber(Transcriber):
    """Harmonic stacking, then residual blocks that mix over time and over intervals."""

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
        # The stem's output, the middle block's and the last one's.
        self._depths = tuple(sorted({0, blocks // 2, blocks}))
        if parts:
            self.parts, self.programs = tuple(parts), tuple(programs or [-1] * len(parts))
            self.format_version, self.all_heads = 3, (*self.all_heads, "part")
            self.part_head = PartHead(len(self._depths), len(parts))
        self._frame_multiple = max(dilations)
        self.margin_frames = -(-harmonics.MARGIN_SAMPLES // hop_samples)
        self.context_frames = sum(dilations) + self.margin_frames

    def build(self, input_shape: Any = None) -> None:
        for layer in self.layers:
            if not layer.built:
                layer.build((None, self.channels))

    def features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor | float = 0.0) -> tf.Tensor:
        return harmonics.Spectra(self.hop_samples, tuning_semitones).of(audio)

    def portable_features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor) -> tf.Tensor:
        return portable_spectra(audio, self.hop_samples, tuning_semitones)

    def heads(self, features: tf.Tensor, names: tuple[str, ...], training: bool = False) -> Heads:
        stem, blocks = self._prepare()
        batch, frames = tf.shape(features)[0], tf.shape(features)[1]
        padding = self._padding(frames)
        depths = [stem(features, padding)]
        for dilation_frames, taps, bias, mix in blocks:
            shift = dilation_frames * batch * NUM_KEYS
            depths.append(mix(padded_taps(taps, bias, depths[-1], shift), depths[-1]))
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
        stem, blocks = self._prepare()
        spectra = harmonics.Spectra(self.hop_samples, tuning_semitones)
        pieces = spectra.cut(audio)
        frames = samples_to_num_frames(tf.shape(audio)[1], self.hop_samples)
        shapes = [(block.dilation_frames * NUM_KEYS, self.channels) for block in self.blocks]
        zeros = [tf.zeros(shape, self.compute_dtype) for shape in shapes]
        to_parts, early = (
            (self.part_head.prepare(), self._depths[:-1]) if "part" in names else (None, ())
        )
        to_pedal = self.pedal_head.prepare() if "pedal" in names else None

        def step(start: Any, stop: Any, state: State, is_last: Any) -> tuple[Heads, State]:
            padding = tf.where(tf.equal(stop, frames), self._padding(frames), 0)
            depths, kept = [stem(spectra.at(pieces, tf.range(start, stop)), padding)], []
            for (_, taps, bias, mix), past, zero in zip(blocks, state, zeros, strict=False):
                shift = zero.shape[0]
                rows = tf.concat([past, depths[-1], zero[: shift * tf.cast(is_last, tf.int32)]], 0)
                kept.append(rows[-2 * shift :])
                depths.append(mix(plain_taps(taps, bias, rows, shift), rows[shift:-shift]))
            heads = self._read_out(depths[-1], 1, padding)
            if to_pedal:
                heads["pedal"] = _pedal_by_frame(to_pedal(depths[-1]), 1, padding)
            if to_parts:
                ready, waiting = tf.shape(depths[-1])[0], state[len(blocks) :]
                queues = [tf.concat([x, depths[i]], 0) for x, i in zip(waiting, early, strict=True)]
                kept += [queue[ready:] for queue in queues]
                logits = to_parts([*(queue[:ready] for queue in queues), depths[-1]])
                heads["part"] = tf.reshape(
                    _by_frame(logits, 1, padding), [1, -1, NUM_KEYS, len(self.parts)]
                )
            return {name: heads[name] for name in names}, kept

        return Stepper(step, zeros + [zeros[0][:0] for _ in early])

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
        return -(-_STREAM_STEP_SAMPLES // self.hop_samples)

    def _prepare(self) -> tuple[_OfTwo, list[tuple[int, tf.Tensor, tf.Tensor, _OfTwo]]]:
        """The layers as functions, with all that depends on the weights alone done once."""
        if not self.built:
            self.build()
        return self.stem.prepare(), [block.prepare() for block in self.blocks]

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


class Stem(keras.layers.Layer):
    """`[batch, frames, spectra]` to `[frames * batch * 88, channels]`.

    Its bias varies along the keyboard as a sum of `registers` slow cosines.
    """

    def __init__(self, channels: int, registers: int) -> None:
        super().__init__()
        self.channels, self.registers = channels, registers

    def build(self, input_shape: Any) -> None:
        features = 3 * len(harmonics.HARMONICS) * len(harmonics.WINDOWS_SAMPLES)
        self.kernel = self.add_weight(shape=(features, self.channels), initializer="he_normal")
        self.bias = self.add_weight(shape=(self.channels,), initializer="zeros")
        if self.registers:
            shape = self.registers, self.channels
            self.by_register = self.add_weight(shape=shape, initializer="zeros", name="registers")

    def key_bias(self) -> tf.Tensor:
        """`[88, channels]`, or `[channels]` with no registers."""
        if not self.registers:
            return tf.convert_to_tensor(self.bias)
        phases = np.outer(np.linspace(0, np.pi, NUM_KEYS), np.arange(self.registers) + 1)
        return tf.constant(np.cos(phases), tf.float32) @ self.by_register + self.bias

    def prepare(self) -> _OfTwo:
        """The layer as a function of the spectra, and of how many silent frames follow them."""
        # The spectra are centred on 0.75, about the mean of music.
        bias = self.key_bias() - 0.75 * tf.reduce_sum(self.kernel, axis=0)
        bias, kernel = tf.cast(bias, self.compute_dtype), tf.cast(self.kernel, self.compute_dtype)

        def stem(spectra: tf.Tensor, padding: tf.Tensor) -> tf.Tensor:
            spectra = tf.pad(spectra, [[0, 0], [0, padding], [0, 0]])
            columns = tf.reshape(tf.transpose(spectra), [spectra.shape[-1], -1])
            stacked = harmonics.stack_harmonics(tf.cast(columns, self.compute_dtype))
            mixed = tf.matmul(tf.reshape(stacked, [kernel.shape[0], -1]), kernel, transpose_a=True)
            by_key = tf.reshape(mixed, [NUM_KEYS, -1, self.channels])
            by_frame = tf.transpose(by_key, [1, 0, 2])
            return tf.reshape(tf.nn.relu(by_frame + bias), [-1, self.channels])

        return stem


class Block(keras.layers.Layer):
    """Mixes three frames, then all keys: a weight for each interval, in fewer channels."""

    def __init__(self, dilation_frames: int) -> None:
        super().__init__()
        self.dilation_frames = dilation_frames

    def build(self, input_shape: Any) -> None:
        channels = input_shape[-1]
        groups = max(1, channels // 3)
        small = functools.partial(keras.initializers.VarianceScaling, 0.1)
        self.over_time = self.add_weight(shape=(3 * channels, channels), initializer="he_normal")
        self.time_bias = self.add_weight(shape=(channels,), initializer="zeros")
        self.to_groups = self.add_weight(shape=(channels, groups), initializer="lecun_normal")
        self.intervals = self.add_weight(
            shape=(groups, 2 * NUM_KEYS - 1), initializer=_related, name="intervals"
        )
        self.from_groups = self.add_weight(shape=(groups, channels), initializer=small())
        self.own_key = self.add_weight(shape=(channels, channels), initializer=small())

    def prepare(self) -> tuple[int, tf.Tensor, tf.Tensor, _OfTwo]:
        """The dilation, the taps, their bias, and the rest as a function of (tapped, input)."""
        channels, groups = self.to_groups.shape
        over_time, bias, to_groups, intervals, from_groups, own_key = (
            tf.cast(weight, self.compute_dtype) for weight in self.weights
        )
        keys = np.arange(NUM_KEYS)
        by_interval = tf.gather(tf.transpose(intervals), keys[:, None] - keys + NUM_KEYS - 1)
        by_interval = tf.transpose(by_interval, [2, 0, 1])

        def mix(convolved: tf.Tensor, now: tf.Tensor) -> tf.Tensor:
            timed = tf.nn.relu(convolved)
            grouped = tf.reshape(tf.transpose(timed @ to_groups), [groups, -1, NUM_KEYS])
            related = tf.transpose(tf.reshape(grouped @ by_interval, [groups, -1]))
            # `add_n` starts from whichever term it may overwrite, so its rounding can depend on the
            # threads' timing. Here it cannot, because nothing else reads the first two terms.
            return tf.nn.relu(tf.add_n([timed @ own_key, related @ from_groups, now]))

        return self.dilation_frames, tf.reshape(over_time, [3, channels, channels]), bias, mix


def _related(shape: tuple[int, int], dtype: str | None = None) -> tf.Tensor:
    """`[groups, intervals]`: each group starts by listening at one related key."""
    intervals = [sign * semitones for semitones in _RELATED_KEYS for sign in (-1, 1)]
    return tf.one_hot(np.resize(intervals, shape[0]) + NUM_KEYS - 1, shape[1], dtype=dtype)
