"""The tf.data pipeline: random crops from disk, shifted in pitch, with their targets.

Crop number `i` depends on the seed and `i` alone. A resumed run therefore sees what an
uninterrupted one would, and a step's batch is the same on any number of replicas.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
import tensorflow as tf

from countem_tf.audio.cache import CachedAudio
from countem_tf.audio.level import level_gain
from countem_tf.errors import InputError
from countem_tf.inference.passages import Passages
from countem_tf.labeling.labels import Labels
from countem_tf.models.contract import Transcriber
from countem_tf.notes import VELOCITY_DB_PER_DECADE, Notes
from countem_tf.system.cores import usable_cores
from countem_tf.timing import SAMPLE_RATE_HZ, samples_to_num_frames, seconds_to_frames
from countem_tf.training.pitch_shift import MARGIN_SAMPLES, shift_crop, source_length
from countem_tf.training.settings import RunSettings
from countem_tf.training.targets import notes_to_targets

LabelledAudio = tuple[CachedAudio, Labels]

# An onset this far outside a crop can still reach into its targets.
_TARGET_REACH_S = 0.25
# A fixed number: with AUTOTUNE the pipeline is slow until it has settled.
_CROPS_IN_FLIGHT = min(2 * usable_cores(), 32)


class Crops:
    """An endless, numbered supply of crops. Recordings are drawn by `weights`, or by length.

    `taught` has, for each recording, the heads that take their targets from the trainer's teacher.
    `spans` has the first and last sample between which its crops are drawn; by default, all.
    """

    def __init__(
        self,
        model: Transcriber,
        recordings: Sequence[LabelledAudio],
        settings: RunSettings,
        weights: Sequence[int] = (),
        taught: Sequence[tuple[str, ...]] = (),
        spans: Sequence[tuple[int, int]] = (),
    ) -> None:
        self._spans = spans or [(0, audio.num_samples) for audio, _ in recordings]
        self._taught = taught
        self._played = [_with_part_numbers(labels, model) for _, labels in recordings]
        self._model, self._recordings, self._settings = model, recordings, settings
        #: What stopped the reading of a crop. tf.data itself passes on only an error's text.
        self.failure: InputError | None = None
        self._weights = weights or [audio.num_samples for audio, _ in recordings]
        self._ends = np.cumsum(self._weights)
        hops = round(seconds_to_frames(settings.crop_seconds, model.hop_samples))
        self._crop_samples = hops * model.hop_samples
        half = self._crop_samples // 2 + MARGIN_SAMPLES
        self._padded_samples = 2 * scipy.fft.next_fast_len(half, real=True)

    def batches(
        self, first_step: int, last_step: int, context: tf.distribute.InputContext | None = None
    ) -> tf.data.Dataset:
        """For each step, one batch for each of this worker's replicas.

        A batch has `audio [batch, samples]` and the `[batch, frames, 88]` targets of `targets`.
        With `taught` it has `is_taught [batch, heads]`, for the model's `em_heads`.
        """
        context = context or tf.distribute.InputContext()
        size = self._settings.batch_size
        options = tf.data.Options()
        options.deterministic = True
        # Nothing is left to tune, and closing the pipeline would wait out the tuner's long sleeps.
        options.autotune.enabled = False
        options.threading.max_intra_op_parallelism = 1  # a crop's ops are too small to share
        return (
            tf.data.Dataset.range(first_step * size, last_step * size)
            .shard(context.num_input_pipelines, context.input_pipeline_id)
            .map(self._crop, num_parallel_calls=_CROPS_IN_FLIGHT)
            .batch(context.get_per_replica_batch_size(size), drop_remainder=True)
            .prefetch(2 * context.num_replicas_in_sync)
            .with_options(options)
        )

    @tf.autograph.experimental.do_not_convert
    def _crop(self, number: tf.Tensor) -> dict[str, tf.Tensor]:
        audio, semitones, is_taught, *tables = tf.numpy_function(
            self._read, [number], [tf.float32] * 9, stateful=False
        )
        audio, (notes, ignored, extent, *more) = shift_crop(
            tf.reshape(audio, [-1]),
            [tf.reshape(table, [-1, 4]) for table in tables],
            tf.reshape(semitones, []),
            self._padded_samples,
        )
        num_frames = samples_to_num_frames(self._crop_samples, self._model.hop_samples)
        targets = notes_to_targets(self._model, notes, ignored, extent, num_frames, *more)
        if any(self._taught):
            targets["is_taught"] = tf.reshape(is_taught, [len(self._model.em_heads)]) > 0
        return {"audio": audio[: self._crop_samples], **targets}

    def _read(self, number: int) -> list[np.ndarray]:
        """Unshifted audio, shift, which heads are taught, then the tables of `notes_to_targets`."""
        settings = self._settings
        rng = np.random.default_rng([settings.seed, int(number)])
        position = rng.integers(self._ends[-1])
        index = np.searchsorted(self._ends, position, side="right")
        audio, labels = self._recordings[index]
        begin, end = self._spans[index]
        sample = end - (end - begin) * ((self._ends[index] - position) / self._weights[index])
        first, stop, gain, tuning, velocity_scale = self._passage(audio, labels, sample)
        semitones = rng.integers(
            -settings.pitch_shift_semitones, settings.pitch_shift_semitones + 1
        )
        detune = settings.detune_semitones * rng.uniform(-1, 1)
        length = source_length(self._padded_samples, semitones + detune - tuning)

        speed = length / self._padded_samples
        latest = max(first, stop - round(self._crop_samples * speed))
        # Drawing past both ends gives the first and last notes their share of crops.
        earliest = max(begin, first)
        spare = max(0, min(end, stop) - earliest - round(self._crop_samples * speed))
        start = np.clip(earliest + rng.integers(-length // 4, spare + length // 4), first, latest)
        start -= round(MARGIN_SAMPLES * speed)
        gain_db = settings.gain_db * rng.uniform(-1, 1)
        gain *= 10 ** (gain_db / 20)

        start_s, end_s = start / SAMPLE_RATE_HZ, (start + length) / SAMPLE_RATE_HZ
        whole = Notes.of([0], [stop / SAMPLE_RATE_HZ], [0])
        spans = labels.all_notes, labels.ignored, whole, labels.sounding, self._played[index]
        tables = [_near(notes, start_s, end_s) for notes in (*spans, labels.pedal)]
        # Velocities follow the gain, or it would teach the model that loudness says nothing.
        velocity = tables[0][:, 3]
        velocity /= velocity_scale
        velocity[:] = np.minimum(velocity * 10 ** (gain_db / VELOCITY_DB_PER_DECADE), 127)
        try:
            samples = audio.read(start, start + length) * np.float32(gain)
        except InputError as error:
            self.failure = error
            raise
        taught = self._taught[index] if self._taught else ()
        is_taught = np.array([name in taught for name in self._model.em_heads], np.float32)
        return [samples, np.array(semitones, np.float32), is_taught, *tables]

    def _passage(
        self, audio: CachedAudio, labels: Labels, sample: float
    ) -> tuple[int, int, float, float, float]:
        """The first sample, stop and `Passages` values of the one that holds a sample."""
        gain = level_gain(audio.level_rms, self._model.target_rms)
        passages = labels.passages or Passages.steady(gain, labels.tuning_semitones)
        index = passages.index_at(sample / SAMPLE_RATE_HZ)
        edges = [*np.rint(passages.start_s * SAMPLE_RATE_HZ).astype(int), audio.num_samples]
        gain, tuning, velocity_scale = (float(column[index]) for column in passages[1:])
        return edges[index], min(edges[index + 1], edges[-1]), gain, tuning, velocity_scale


def _with_part_numbers(labels: Labels, model: Transcriber) -> Notes:
    """The notes of the model's parts, each with its part's index as its velocity."""
    if "part" not in model.all_heads:
        return Notes.of()
    notes, numbers = labels.by_part, {name: index for index, name in enumerate(model.parts)}
    number = np.array([numbers.get(name, -1) for name in notes.column("part")], np.int32)
    return Notes(notes.onset_s, notes.offset_s, notes.pitch, number).select(number >= 0)


def _near(notes: Notes, start_s: float, end_s: float) -> np.ndarray:
    """Float32 `[n, 4]` of the notes that touch a span, timed from its start."""
    near = notes.select(
        (notes.onset_s < end_s + _TARGET_REACH_S) & (notes.offset_s > start_s - _TARGET_REACH_S)
    )
    rows = near.rows() - [start_s, start_s, 0, 0]
    # Spans may be endless, and infinity times zero is no number.
    return np.clip(rows, -1e6, 1e6).astype(np.float32)
