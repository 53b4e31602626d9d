"""A model's activations for 16 kHz audio that arrives a step at a time."""

from contextlib import AbstractContextManager

import numpy as np
import tensorflow as tf

from countem_tf.audio.level import SILENCE_RMS, block_levels, level_gain, sums_to_level
from countem_tf.inference.chunks import forward, to_activations
from countem_tf.inference.tuning import WINDOW_SAMPLES, tuning_votes, votes_to_tuning
from countem_tf.models.contract import NOTE_HEADS, Heads, State, Transcriber
from countem_tf.system.devices import visible_gpus
from countem_tf.timing import SAMPLE_RATE_HZ, samples_to_num_frames

# The estimates forget, so that a stream can move on to another player.
_HALF_LIFE_S = 120.0
# A single note always looks steady, so the tuning is estimated only after this much sound.
_LEAST_TUNED_S = 2.0
_VOTING_SAMPLES = 2 * WINDOW_SAMPLES
# An estimate that crosses a quarter tone stays on its side up to here, so keys keep their names.
_MOST_SEMITONES = 0.65
# A change in either makes the model listen to its context again, so small ones are ignored.
_GAIN_SLACK_DB, _TUNING_SLACK_SEMITONES = 1.0, 0.03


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
        self._audio = np.zeros(max(window_samples, _VOTING_SAMPLES), np.float32)
        given = model.tuning_to_hear(tuning_cents)
        self._estimates_tuning, self._tuning, self._gain = given is None, given or 0.0, 1.0
        # The sums of the blocks' levels and of their squares; and of the `tuning_votes`.
        self._levels, self._votes = np.zeros(2), np.zeros(3)
        self._unvoted_samples = 0
        self._state: State = []
        self._frames_to_skip = ahead_frames - 1

        def predict(audio: tf.Tensor, tuning: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            window = audio[tf.newaxis, -window_samples:]
            heads, state = predict_latest(
                model, window, tuning, ahead_frames, state, model.note_heads + extra
            )
            found = to_activations(heads, NOTE_HEADS + extra)
            parts = tf.unstack(found.pop("part"), len(model.parts), axis=2) if extra else []
            return tf.stack([*found.values(), *parts]), state

        # Both kinds of step are traced now, and not while the music plays.
        function, silence = tf.function(predict, autograph=False), tf.constant(self._audio)
        with self._executor():
            self._afresh = function.get_concrete_function(silence, tf.constant(0.0), [])
            state = self._afresh(silence, tf.constant(0.0), [])[1]
            self._onward = function.get_concrete_function(silence, tf.constant(0.0), state)
            if state:
                self._onward(silence, tf.constant(0.0), state)

    def __call__(self, step: np.ndarray) -> np.ndarray:
        """`[step_samples]` to the next `[NOTE_HEADS and any parts, frames, 88]`, from frame 0."""
        self._audio = np.concatenate([self._audio[len(step) :], step], dtype=np.float32)
        self._follow_level_and_tuning(step)
        audio = tf.constant(np.float32(self._gain) * self._audio)
        graph = self._onward if self._state else self._afresh
        with self._executor():
            heads, self._state = graph(audio, tf.constant(self._tuning, tf.float32), self._state)
        skipped = min(self._frames_to_skip, self._model.stream_step_frames)
        self._frames_to_skip -= skipped
        return heads.numpy()[:, skipped:]

    def _executor(self) -> AbstractContextManager[None]:
        """Runs a small model on one thread: its ops take less time than a change of thread."""
        is_small = self._model.fills_a_core and not visible_gpus()
        return tf.experimental.function_executor_type("SINGLE_THREADED_EXECUTOR" * is_small)

    def _follow_level_and_tuning(self, step: np.ndarray) -> None:
        if not step.any():
            return
        step_s = len(step) / SAMPLE_RATE_HZ
        kept, levels = 0.5 ** (step_s / _HALF_LIFE_S), block_levels(step).astype(np.float64)
        self._levels = kept * self._levels + [levels.sum(), np.sum(levels**2)]
        total, squares = self._levels
        rms, tuning = max(sums_to_level(total, squares), SILENCE_RMS), self._tuning
        self._votes *= kept
        self._unvoted_samples += len(step)
        if self._estimates_tuning and self._unvoted_samples >= _VOTING_SAMPLES:
            self._unvoted_samples = 0
            windows = self._audio[-_VOTING_SAMPLES:].reshape(-1, WINDOW_SAMPLES)
            self._votes += tuning_votes(windows).numpy()
            if total / rms * step_s >= _LEAST_TUNED_S:
                tuning = float(votes_to_tuning(self._votes).semitones)
                nearest = tuning + round(self._tuning - tuning)
                tuning = nearest if abs(nearest) < _MOST_SEMITONES else tuning
        gain = level_gain(rms, self._model.target_rms)
        if (
            abs(20 * np.log10(gain / self._gain)) > _GAIN_SLACK_DB
            or abs(tuning - self._tuning) > _TUNING_SLACK_SEMITONES
        ):
            self._gain, self._tuning, self._state = gain, tuning, []
