"""A model's activations for 16 kHz audio that arrives a step at a time."""

from contextlib import AbstractContextManager

import numpy as np
import tensorflow as tf

from countem_tf.audio.level import BLOCK_SAMPLES
from countem_tf.audio.live import Reblocker
from countem_tf.inference import measures
from countem_tf.inference.chunks import forward, to_activations, to_whole
from countem_tf.inference.following import follow, is_novel
from countem_tf.inference.passages import Passages
from countem_tf.models.contract import NOTE_HEADS, Heads, State, Transcriber
from countem_tf.system.devices import visible_gpus
from countem_tf.timing import frames_to_seconds, samples_to_num_frames

# Two minutes are remembered. They are followed anew every so many blocks, or at once if a block is
# this much louder than the model's level.
_MEMORY_BLOCKS, _FOLLOW_BLOCKS, _LOUD_RATIO = 470, 4, 3.0
_MEASURED_SAMPLES = (measures.EARLIER_WINDOWS + 1) * measures.WINDOW_SAMPLES
# A single note always looks steady, so the tuning is followed only after so many novel blocks.
_LEAST_TUNED_BLOCKS = 4
# The keys keep the names that they had this far into the memory; at first, only up to this tuning.
_NAMING_S, _MOST_FIRST_SEMITONES = 10.0, 0.65
# A change in either makes the model listen to its context again, so small ones are ignored.
_GAIN_SLACK_DB, _TUNING_SLACK_SEMITONES = 1.0, 0.03


class LiveFollower:
    """`follow` over the latest blocks of a stream."""

    def __init__(self, target_rms: float | None, tuning_semitones: float | None) -> None:
        self._target_rms, self._given = target_rms, tuning_semitones
        self._cut, self._audio = Reblocker(BLOCK_SAMPLES), np.zeros(_MEASURED_SAMPLES, np.float32)
        self._blocks = np.zeros((0, measures.NUM_MEASURES), np.float32)
        self._passages = Passages.steady(1, tuning_semitones or 0)
        self._near_semitones: float | None = None
        self._unfollowed = self._num_novel = 0
        measures.measure_by_fft(self._audio)  # traced now, and not while the music plays

    def feed(self, samples: np.ndarray) -> None:
        for block in self._cut(samples):
            self._audio = np.concatenate([self._audio[BLOCK_SAMPLES:], block], dtype=np.float32)
            if block.any():  # digital silence pushes nothing out of the memory
                self._hear(measures.measure_by_fft(self._audio).numpy()[-3])  # before the padding

    def before(self, seconds: float) -> tuple[float, ...]:
        """The gain, the tuning and the velocity scale so long before the latest sample."""
        index = self._passages.index_at(len(self._blocks) * measures.BLOCK_S - seconds)
        return tuple(float(column[index]) for column in self._passages[1:])

    def _hear(self, row: np.ndarray) -> None:
        self._blocks = np.vstack([self._blocks, row])
        self._unfollowed += 1
        self._num_novel += is_novel(row)
        heard_rms = row[measures.LEVEL] * self._passages.gain[-1]
        is_loud = heard_rms > _LOUD_RATIO * (self._target_rms or np.inf)
        if self._unfollowed < _FOLLOW_BLOCKS and not is_loud and len(self._blocks) > _FOLLOW_BLOCKS:
            return
        self._blocks, self._unfollowed = self._blocks[-_MEMORY_BLOCKS:], 0
        tuning = self._given if self._num_novel >= _LEAST_TUNED_BLOCKS else self._given or 0.0
        course = follow(self._blocks, self._target_rms, tuning, near_semitones=self._near_semitones)
        self._passages = course.passages
        near = float(self._passages.tuning_semitones[self._passages.index_at(_NAMING_S)])
        # Until the start is forgotten, this only keeps a quarter tone on one side.
        is_kept = len(self._blocks) == _MEMORY_BLOCKS or abs(near) < _MOST_FIRST_SEMITONES
        self._near_semitones = near if is_kept and near else None


def predict_latest(
    model: Transcriber,
    audio: tf.Tensor,
    tuning: tf.Tensor,
    ahead_frames: int,
    state: State,
    names: tuple[str, ...] = NOTE_HEADS,
) -> tuple[Heads, State]:
    """The heads of the step of frames that ends `ahead_frames` before `[1, samples]` does.

    The audio holds a step and a context on each side. The state that is returned saves work if it
    is given with the next step's audio; an empty one starts afresh.
    """
    step_frames, unwanted = model.stream_step_frames, ahead_frames
    if (stepper := model.stepper(audio, tuning, names)) is None:
        heads = forward(model, audio, tuning, names)
    else:
        stop = samples_to_num_frames(audio.shape[1], model.hop_samples) - model.margin_frames
        start = stop - step_frames if state else model.margin_frames
        before, unwanted = state or stepper.initial_state, 0
        heads, state = stepper.step(start, stop, before, False)
        if ahead_frames < model.context_frames:
            # Too early for these frames' whole context, so the step is taken again as a last one.
            heads = stepper.step(start, stop, before, True)[0]
            unwanted = ahead_frames - model.margin_frames
    kept = slice(-unwanted - step_frames, -unwanted or None)
    return {name: values[:, kept] for name, values in heads.items()}, state


class LivePredictor:
    """Each frame is predicted once `ahead_frames` more have been heard."""

    def __init__(
        self,
        model: Transcriber,
        ahead_frames: int,
        tuning_cents: float | None,
        *,
        with_parts: bool = False,
    ) -> None:
        self._model, extra = model, ("part",) * with_parts
        self.step_samples = model.stream_step_frames * model.hop_samples
        window_samples = self.step_samples + 2 * model.context_frames * model.hop_samples
        self._audio = np.zeros(window_samples, np.float32)
        self._follower = LiveFollower(model.target_rms, model.tuning_to_hear(tuning_cents))
        self._gain, self._tuning, _ = self._follower.before(0)
        # From the middle of the frames that a step gives, to the latest sample.
        self._lag_s = frames_to_seconds(
            ahead_frames + model.stream_step_frames / 2, model.hop_samples
        )
        self._state: State = []
        self._frames_to_skip = ahead_frames - 1

        def predict(
            audio: tf.Tensor, tuning: tf.Tensor, velocity_scale: tf.Tensor, state: State
        ) -> tuple[tf.Tensor, State]:
            heads, state = predict_latest(
                model, audio[tf.newaxis], tuning, ahead_frames, state, model.note_heads + extra
            )
            found = to_activations(to_whole(heads, velocity_scale), NOTE_HEADS + extra)
            parts = tf.unstack(found.pop("part"), len(model.parts), axis=2) if extra else []
            return tf.stack([*found.values(), *parts]), state

        # Both kinds of step are traced now, and not while the music plays.
        function = tf.function(predict, autograph=False)
        silence = tf.constant(self._audio), tf.constant(0.0), tf.constant(1.0)
        with self._executor():
            self._afresh = function.get_concrete_function(*silence, [])
            state = self._afresh(*silence, [])[1]
            self._onward = function.get_concrete_function(*silence, state)
            if state:
                self._onward(*silence, state)

    def __call__(self, step: np.ndarray) -> np.ndarray:
        """`[step_samples]` to the next `[NOTE_HEADS and any parts, frames, 88]`, from frame 0."""
        self._audio = np.concatenate([self._audio[len(step) :], step], dtype=np.float32)
        self._follower.feed(step)
        gain, tuning, velocity_scale = self._follower.before(self._lag_s)
        if (
            abs(20 * np.log10(gain / self._gain)) > _GAIN_SLACK_DB
            or abs(tuning - self._tuning) > _TUNING_SLACK_SEMITONES
        ):
            self._gain, self._tuning, self._state = gain, tuning, []
        audio = tf.constant(np.float32(self._gain) * self._audio)
        graph = self._onward if self._state else self._afresh
        with self._executor():
            heads, self._state = graph(
                audio, tf.constant(self._tuning), tf.constant(velocity_scale), self._state
            )
        skipped = min(self._frames_to_skip, self._model.stream_step_frames)
        self._frames_to_skip -= skipped
        return heads.numpy()[:, skipped:]

    def _executor(self) -> AbstractContextManager[None]:
        """Runs a small model on one thread: its ops take less time than a change of thread."""
        is_small = self._model.fills_a_core and not visible_gpus()
        return tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR" * is_small)
