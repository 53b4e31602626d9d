"""A small convolutional transcriber whose weights are shared by all 88 keys.

Activations are kept as `[frames * batch * 88, channels]`, in that order, so every step is a plain
matrix product and a shift in time is a slice of rows. There is no convolution op: without AVX-512,
oneDNN runs one on a batch of one hundreds of times slower.
"""

import functools
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from countem_tf.models import harmonics
from countem_tf.models.contract import NOTE_HEADS, Transcriber, is_for_a_gpu
from countem_tf.models.ops import ops_for
from countem_tf.models.portable import portable_spectra
from countem_tf.models.taps import padded_taps, plain_taps
from countem_tf.notes import NUM_KEYS
from countem_tf.timing import samples_to_num_frames

_DILATIONS = (1, 1, 2, 4, 8, 16)
# Semitones to neighbours and to keys that share partials. Training starts from these.
_RELATED_KEYS = (12, 1, 19, 2, 24, 7, 28, 5, 31, 36)
# A tile's activations stay in the cache; at 64 frames their strides would collide there. Each tile
# has a fixed price, so small ones are only for saving memory, and only in a short chunk.
_SMALL_TILE_FRAMES, _LARGE_TILE_FRAMES = 32, 96
_LONG_CHUNK_FRAMES = 1024
_STREAM_STEP_SAMPLES = 4096
_ALL_KEYS = slice(0, NUM_KEYS)

#: Spectra, each block's past input, and whether the audio ends here, to outputs and new pasts.
_Step = Callable[[tf.Tensor, list[tf.Tensor], Any], tuple[tf.Tensor, list[tf.Tensor]]]
_Mix = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]


@keras.saving.register_keras_serializable(package="countem_tf")
class CompactTranscriber(Transcriber):
    """Harmonic stacking, then residual blocks that mix over time and over intervals."""

    positive_weight = 2.0
    target_rms = 0.1
    default_tuning_semitones = None
    chunk_frames = 4096
    fills_a_core = True
    is_portable = True
    em_heads = NOTE_HEADS

    def __init__(
        self,
        *,
        channels: int = 64,
        blocks: int = 6,
        hop_samples: int = 512,
        registers: int = 0,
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
        self.frame_multiple = max(dilations)
        self._margin_frames = -(-harmonics.MARGIN_SAMPLES // hop_samples)
        self.context_frames = sum(dilations) + self._margin_frames

    def build(self, input_shape: Any = None) -> None:
        for layer in self.layers:
            if not layer.built:
                layer.build((None, self.channels))

    def features(self, audio: tf.Tensor, tuning_semitones: tf.Tensor | float = 0.0) -> tf.Tensor:
        return harmonics.Spectra(self.hop_samples, tuning_semitones).of(audio)

    def heads(
        self, features: tf.Tensor, names: tuple[str, ...], training: bool = False
    ) -> dict[str, tf.Tensor]:
        return self.heads_of_keys(features, names, _ALL_KEYS)

    def heads_of_keys(
        self, features: tf.Tensor, names: tuple[str, ...], keys: slice
    ) -> dict[str, tf.Tensor]:
        if not self.built:
            self.build()
        batch, frames = tf.shape(features)[0], tf.shape(features)[1]
        num_keys = keys.stop - keys.start
        padding = -frames % self.frame_multiple
        hidden = self.stem.prepare(keys)(tf.pad(features, [[0, 0], [0, padding], [0, 0]]))
        for block in self.blocks:
            shift = block.dilation_frames * batch * num_keys
            taps, bias, mix = block.prepare(num_keys)
            hidden = mix(padded_taps(taps, bias, hidden, shift), hidden)
        # On a CPU a slice's gradient is slow, and a split's is not.
        outputs = tf.split(self._read_out(hidden, batch, num_keys), tf.stack([frames, padding]))[0]
        return _to_heads(outputs, names)

    def chunk_heads(
        self,
        audio: tf.Tensor,
        tuning_semitones: tf.Tensor,
        names: tuple[str, ...],
        *,
        lean: bool = False,
    ) -> dict[str, tf.Tensor]:
        """A few frames at a time, each block keeping what it needs of the frames before."""
        if is_for_a_gpu():
            return super().chunk_heads(audio, tuning_semitones, names)
        spectra = harmonics.Spectra(self.hop_samples, tuning_semitones)
        pieces = spectra.cut(audio)
        frames = samples_to_num_frames(tf.shape(audio)[1], self.hop_samples)
        is_small = tf.logical_and(lean, frames < _LONG_CHUNK_FRAMES)
        tile_frames = tf.where(is_small, _SMALL_TILE_FRAMES, _LARGE_TILE_FRAMES)
        # The last tile takes in a short remainder.
        num_tiles = tf.maximum((frames + tile_frames // 2) // tile_frames, 1)
        step, pasts = self._network(audio.shape[0])

        def run(tile: tf.Tensor, pasts: list[tf.Tensor], done: tf.TensorArray) -> tuple[Any, ...]:
            start, is_last = tile * tile_frames, tf.equal(tile + 1, num_tiles)
            stop = tf.where(is_last, frames, start + tile_frames)
            features = spectra.at(pieces, tf.range(start, stop))
            padding = tf.where(is_last, -frames % self.frame_multiple, 0)
            outputs, pasts = step(tf.pad(features, [[0, 0], [0, padding], [0, 0]]), pasts, is_last)
            return tile + 1, pasts, done.write(tile, outputs)

        shape = [None, audio.shape[0], NUM_KEYS, len(NOTE_HEADS)]
        *_, done = tf.while_loop(
            lambda tile, *_: tile < num_tiles,
            run,
            (
                0,
                pasts,
                tf.TensorArray(tf.float32, num_tiles, infer_shape=False, element_shape=shape),
            ),
            (tf.TensorShape([]), [tf.TensorShape([None, *p.shape[1:]]) for p in pasts], None),
            parallel_iterations=1,
        )
        return _to_heads(done.concat()[:frames], names)

    @property
    def stream_step_frames(self) -> int:
        return -(-_STREAM_STEP_SAMPLES // self.hop_samples)

    def latest_heads(
        self,
        audio: tf.Tensor,
        tuning_semitones: tf.Tensor,
        ahead_frames: int,
        memory: list[tf.Tensor],
    ) -> tuple[dict[str, tf.Tensor], list[tf.Tensor]]:
        """The memory is each block's past input, so only the new frames are computed."""
        spectra = harmonics.Spectra(self.hop_samples, tuning_semitones)
        stop = samples_to_num_frames(audio.shape[1], self.hop_samples) - self._margin_frames
        start = stop - self.stream_step_frames if memory else self._margin_frames
        features = spectra.at(spectra.cut(audio), tf.range(start, stop))
        step, zeros = self._network(1)
        outputs, pasts = step(features, memory or zeros, False)
        if ahead_frames < self.context_frames:
            # Ends the audio here, in a second step that is not remembered.
            outputs = step(features, memory or zeros, True)[0]
            outputs = outputs[: self._margin_frames - ahead_frames or None]
        return _to_heads(outputs[-self.stream_step_frames :], NOTE_HEADS), pasts

    def portable_heads(self, audio: tf.Tensor, tuning_semitones: tf.Tensor) -> dict[str, tf.Tensor]:
        step, zeros = self._network(1)
        features = portable_spectra(audio, self.hop_samples, tuning_semitones)
        return _to_heads(step(features, zeros, True)[0], NOTE_HEADS)

    def _network(self, batch: int) -> tuple[_Step, list[tf.Tensor]]:
        """A step from `[batch, frames, spectra]` to `[frames, batch, keys, heads]`, and pasts.

        Outputs lag inputs by the sum of the dilations, until the last step gives the rest.
        """
        if not self.built:
            self.build()
        stem = self.stem.prepare(_ALL_KEYS)
        blocks = [block.prepare(NUM_KEYS) for block in self.blocks]
        shifts = [block.dilation_frames * batch * NUM_KEYS for block in self.blocks]
        zeros = [tf.zeros([shift, self.channels], self.compute_dtype) for shift in shifts]

        def step(spectra: tf.Tensor, pasts: list[tf.Tensor], is_last: Any) -> tuple[Any, Any]:
            hidden, kept = stem(spectra), []
            for (taps, bias, mix), shift, past, zero in zip(
                blocks, shifts, pasts, zeros, strict=True
            ):
                rows = tf.concat([past, hidden, zero[: shift * tf.cast(is_last, tf.int32)]], 0)
                kept.append(rows[-2 * shift :])
                hidden = mix(plain_taps(taps, bias, rows, shift), rows[shift:-shift])
            return self._read_out(hidden, batch, NUM_KEYS), kept

        return step, zeros

    def _read_out(self, hidden: tf.Tensor, batch: Any, num_keys: Any) -> tf.Tensor:
        """Rows to float32 `[frames, batch, keys, heads]`."""
        operands = hidden, self.readout.kernel, self.readout.bias
        rows, kernel, bias = (tf.cast(operand, tf.float32) for operand in operands)
        outputs = tf.nn.bias_add(rows @ kernel, bias)
        return tf.reshape(outputs, [-1, batch, num_keys, len(NOTE_HEADS)])

    def onset_target(self, distance_frames: tf.Tensor) -> tf.Tensor:
        # The nearest frame is always 1, so a threshold does not care where in a frame a note falls.
        return tf.clip_by_value(1.5 - distance_frames, 0.0, 1.0)

    def peak_shift_frames(self, before: Any, peak: Any, after: Any) -> Any:
        ops = ops_for(peak)
        return ops.math.divide_no_nan(after - before, 2 * (peak - ops.minimum(before, after) / 2))

    def get_config(self) -> dict[str, Any]:
        sizes = {"channels": self.channels, "blocks": len(self.blocks)}
        # Without registers it is a model of format 1, which has no such entry.
        sizes |= {"registers": self.stem.registers} if self.stem.registers else {}
        return {**super().get_config(), **sizes, "hop_samples": self.hop_samples}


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

    def prepare(self, keys: slice) -> Callable[[tf.Tensor], tf.Tensor]:
        """The layer as a function, with all that depends on the weights alone done once."""
        # The spectra are centred on 0.75, about the mean of music.
        bias = self.key_bias() - 0.75 * tf.reduce_sum(self.kernel, axis=0)
        bias = bias[keys] if self.registers else bias
        bias, kernel = tf.cast(bias, self.compute_dtype), tf.cast(self.kernel, self.compute_dtype)

        def stem(spectra: tf.Tensor) -> tf.Tensor:
            columns = tf.reshape(tf.transpose(spectra), [spectra.shape[-1], -1])
            stacked = harmonics.stack_harmonics(tf.cast(columns, self.compute_dtype), keys)
            mixed = tf.matmul(tf.reshape(stacked, [kernel.shape[0], -1]), kernel, transpose_a=True)
            by_key = tf.reshape(mixed, [keys.stop - keys.start, -1, self.channels])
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

    def prepare(self, num_keys: Any) -> tuple[tf.Tensor, tf.Tensor, _Mix]:
        """The taps, their bias, and the rest: a function of their output and the present rows."""
        channels, groups = self.to_groups.shape
        over_time, bias, to_groups, intervals, from_groups, own_key = (
            tf.cast(weight, self.compute_dtype) for weight in self.weights
        )
        keys = np.arange(num_keys) if isinstance(num_keys, int) else tf.range(num_keys)
        by_interval = tf.gather(tf.transpose(intervals), keys[:, None] - keys + NUM_KEYS - 1)
        by_interval = tf.transpose(by_interval, [2, 0, 1])

        def mix(convolved: tf.Tensor, now: tf.Tensor) -> tf.Tensor:
            timed = tf.nn.relu(convolved)
            grouped = tf.reshape(tf.transpose(timed @ to_groups), [groups, -1, num_keys])
            related = tf.transpose(tf.reshape(grouped @ by_interval, [groups, -1]))
            # TensorFlow begins a sum of three terms with the first that it may overwrite, which can
            # depend on the threads' timing. The result is the same if nothing else reads two.
            return tf.nn.relu(tf.add_n([timed @ own_key, related @ from_groups, now]))

        return tf.reshape(over_time, [3, channels, channels]), bias, mix


def _to_heads(outputs: tf.Tensor, names: tuple[str, ...]) -> dict[str, tf.Tensor]:
    """`[frames, batch, 88, heads]` to `[batch, frames, 88]` for each name."""
    onset, sustain, velocity = tf.unstack(tf.transpose(outputs, [3, 1, 0, 2]), len(NOTE_HEADS))
    heads = {"onset": onset, "sustain": sustain, "velocity": tf.sigmoid(velocity + 3.0)}
    return {name: heads[name] for name in names}


def _related(shape: tuple[int, int], dtype: str | None = None) -> tf.Tensor:
    """`[groups, intervals]`: each group starts by listening at one related key."""
    intervals = [sign * semitones for semitones in _RELATED_KEYS for sign in (-1, 1)]
    return tf.one_hot(np.resize(intervals, shape[0]) + NUM_KEYS - 1, shape[1], dtype=dtype)
