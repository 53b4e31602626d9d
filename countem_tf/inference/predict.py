"""A model's activations for a recording of any length."""

import functools
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np
import tensorflow as tf
from tqdm import tqdm

from countem_tf.errors import InputError
from countem_tf.inference.activations import Activations
from countem_tf.inference.chunks import head_shape, plan_chunks, predict_chunk, to_whole
from countem_tf.inference.following import Course, follow_recording
from countem_tf.models.contract import EXTRA_HEADS, NOTE_HEADS, Heads, Transcriber
from countem_tf.system.cores import usable_cores
from countem_tf.system.devices import visible_gpus
from countem_tf.system.progress import tell_progress
from countem_tf.timing import samples_to_num_frames

# A second chunk uses the cores that stay idle during the first one's single-threaded ops.
_LEAST_CHUNKS_IN_FLIGHT = 2
# Short recordings that are begun ahead of the caller, for each thread.
_SHORT_AHEAD = 3
_PROGRESS_AFTER_S = 3.0
_GPU_MULTIPLE_FRAMES = 128


class StoredAudio(Protocol):
    """16 kHz audio that stays on disk, such as a `CachedAudio`."""

    @property
    def key(self) -> str:
        """Names the content; empty if it has no name."""

    @property
    def num_samples(self) -> int: ...

    def read(self, start: int, stop: int) -> np.ndarray:
        """Float32 `[stop - start]`, with zeros beyond the recording's ends."""


class AudioInMemory:
    """`[samples]` as a `StoredAudio`."""

    key = ""

    def __init__(self, samples: np.ndarray) -> None:
        self._samples = np.asarray(samples, np.float32)
        self.num_samples = len(self._samples)

    def read(self, start: int, stop: int) -> np.ndarray:
        before = max(-start, 0)
        inside = self._samples[start + before : stop]
        missing = stop - start - len(inside)
        return np.pad(inside, (before, missing - before)) if missing else inside


class _Begun(NamedTuple):
    """A recording that is being predicted. Each round fills in one chunk for each replica."""

    activations: Activations
    rounds: list[Future[None]]


class Predictor:
    """Predicts chunk by chunk with one traced graph, which follows the model's current weights.

    With a `strategy`, each of this process's replicas takes a share of every recording. Workers do
    not talk to each other here, so each may predict recordings of its own.

    It listens at `tuning_cents`, or else at the model's default, which may be to follow it.
    """

    def __init__(
        self,
        model: Transcriber,
        heads: tuple[str, ...] = NOTE_HEADS,
        strategy: tf.distribute.Strategy | None = None,
        *,
        tuning_cents: float | None = None,
    ) -> None:
        self._model = model
        self._tuning = model.tuning_to_hear(tuning_cents)
        self._heads = tuple(name for name in model.note_heads if name == "onset" or name in heads)
        self._heads += ("pedal",) * ("pedal" in heads and "pedal" in model.all_heads)
        self._heads += ("part",) * ("part" in heads and bool(model.parts))
        self._strategy = strategy
        self._num_replicas = 1 if strategy is None else len(strategy.extended.worker_devices)
        self._courses: dict[str, Course] = {}
        self._has_a_core_each = model.fills_a_core and not visible_gpus()
        signature = [tf.TensorSpec([None], tf.float32)] * self._num_replicas
        self._graph = tf.function(self._predict_round, autograph=False).get_concrete_function(
            tf.TensorSpec([], tf.float32), *signature
        )
        self._needs_warming = self._has_a_core_each

    def __call__(self, audio: np.ndarray | StoredAudio) -> Activations:
        """The activations of mono 16 kHz audio, at any level."""
        (activations,) = self.each([audio])
        return activations

    def each(
        self, recordings: Iterable[np.ndarray | StoredAudio]
    ) -> Generator[Activations, None, None]:
        """Each one's activations, in order. Later ones are predicted while the caller uses one."""
        cores = usable_cores() if self._has_a_core_each else 0
        threads = max(cores, _LEAST_CHUNKS_IN_FLIGHT)
        # A spare thread keeps a core busy while another waits for the caller's Python code.
        pool = ThreadPoolExecutor(threads + self._has_a_core_each)
        begun: deque[_Begun] = deque()
        try:
            warmed = pool.submit(self._warm_up)
            for audio in recordings:
                source = AudioInMemory(audio) if isinstance(audio, np.ndarray) else audio
                begun.append(self._begin(source, pool, warmed))
                while self._is_enough_ahead(begun, threads):
                    yield _finish(begun.popleft())
            yield from map(_finish, begun)
        finally:
            pool.shutdown(cancel_futures=True)

    def _is_enough_ahead(self, begun: deque[_Begun], threads: int) -> bool:
        """Whether the recordings after the first are enough work to keep the threads busy."""
        frames = [len(later.activations.onset) for later in begun][1:]
        is_long = sum(frames) >= self._model.chunk_frames * (threads - 1)
        return is_long or len(frames) >= _SHORT_AHEAD * threads

    def _warm_up(self) -> None:
        """The first call optimises the graph; chunks that began together would each repeat that."""
        if self._needs_warming:
            self._graph(tf.constant(0.0), *[tf.zeros([1])] * self._num_replicas)
            self._needs_warming = False

    def _begin(self, source: StoredAudio, pool: ThreadPoolExecutor, warmed: Future[None]) -> _Begun:
        model, context = self._model, self._model.context_frames
        num_frames = samples_to_num_frames(source.num_samples, model.hop_samples)
        heads = {
            name: np.empty((num_frames, *head_shape(model, name)), np.float32)
            for name in self._heads
        }
        passages, tuning, is_steady = self._course_of(source)

        def run(chunks: list[list[int]]) -> None:
            _, gain, semitones, velocity_scale = (column[chunks[0][-1]] for column in passages)
            audio = [tf.constant(gain * self._read(source, *chunk[:2])) for chunk in chunks]
            is_inside = chunks[0][0] > 0 and chunks[-1][1] < source.num_samples
            # Digital silence, as in a stem's rests, is the same in every pair of frames.
            if is_silent := is_inside and not any(map(np.any, audio)):
                audio = [tf.zeros((2 * context + 1) * model.hop_samples)] * len(audio)
            warmed.result()
            results = self._graph(tf.constant(semitones), *audio)
            for outputs, (start, _, skip, length, _) in zip(results, chunks, strict=True):
                first = start // model.hop_samples + skip
                kept: slice | np.ndarray = slice(skip, skip + length)
                if is_silent:
                    kept = context + (np.r_[kept] - context) % 2
                found = {name: values.numpy()[kept] for name, values in outputs.items()}
                for name, values in to_whole(found, velocity_scale).items():
                    heads[name][first : first + length] = values

        multiple = self._chunks_side_by_side(num_frames // len(passages.start_s))
        plan = np.stack(plan_chunks(model, source.num_samples, multiple, passages.start_s), axis=1)
        activations = Activations(
            model.hop_samples,
            tuning_semitones=float(tuning),
            has_steady_tuning=bool(is_steady),
            passages=passages,
            **heads,
        )
        rounds = plan.reshape(-1, self._num_replicas, plan.shape[1]).tolist()
        return _Begun(activations, [pool.submit(run, chunks) for chunks in rounds])

    def _read(self, source: StoredAudio, start: int, stop: int) -> np.ndarray:
        """cuDNN tunes its kernels anew for each shape, so on a GPU a chunk has one of a few."""
        if self._model.fills_a_core or not visible_gpus():
            return source.read(start, stop)
        multiple = _GPU_MULTIPLE_FRAMES * self._model.hop_samples
        length = ((stop - start) // multiple + 1) * multiple - 1
        samples = source.read(start, min(start + length, source.num_samples))
        # Mirrored, as the paper's front ends do at the end of the audio.
        return np.pad(
            samples, (0, length - len(samples)), "reflect" if len(samples) else "constant"
        )

    def _chunks_side_by_side(self, num_frames: int) -> int:
        if self._num_replicas > 1 or not self._has_a_core_each:
            return self._num_replicas
        # A recording may be the only one, so it is cut up to twice as finely to fill the cores.
        return min(usable_cores(), -(-2 * num_frames // self._model.chunk_frames))

    def _course_of(self, source: StoredAudio) -> Course:
        if (course := self._courses.get(source.key)) is None:
            target_rms = self._model.target_rms
            course = follow_recording(source.read, source.num_samples, target_rms, self._tuning)
            if source.key:
                self._courses[source.key] = course
        return course

    def _predict_round(self, tuning: tf.Tensor, *audio: tf.Tensor) -> list[Heads]:
        """One chunk for each replica."""

        def predict(samples: tf.Tensor) -> Heads:
            return predict_chunk(self._model, samples, tuning, self._heads)

        if self._strategy is None:
            return [predict(audio[0])]
        remaining = iter(audio)
        shares = self._strategy.experimental_distribute_values_from_function(
            lambda _: next(remaining)
        )
        outputs = self._strategy.run(predict, args=(shares,))
        return list(self._strategy.experimental_local_results(outputs))


@functools.lru_cache(maxsize=1)
def shared_predictor(
    model: Transcriber, tuning_cents: float | None, with_extra_heads: bool = False, /
) -> Predictor:
    """Calls in a loop with one model share a traced graph."""
    return Predictor(model, NOTE_HEADS + EXTRA_HEADS * with_extra_heads, tuning_cents=tuning_cents)


def _finish(begun: _Begun) -> Activations:
    for done, predicted in tqdm(
        list(enumerate(begun.rounds)),
        bar_format="listening {percentage:3.0f}%|{bar}| {remaining} left",
        delay=_PROGRESS_AFTER_S,
        leave=False,
        disable=None,
    ):
        tell_progress(done / len(begun.rounds))
        try:
            predicted.result()
        except tf.errors.ResourceExhaustedError as error:
            raise InputError(
                "the device ran out of memory while listening. Close what else is using it, or "
                "hide the GPU with CUDA_VISIBLE_DEVICES=-1."
            ) from error
    return begun.activations
