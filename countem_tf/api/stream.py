"""Notes from audio while it is being played."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from countem_tf.api.models import ModelLike, to_model
from countem_tf.audio.choice import parse_sound
from countem_tf.audio.live import LiveResampler, Reblocker
from countem_tf.errors import InputError
from countem_tf.inference.options import (
    NoteOptions,
    check_lookahead,
    check_onset_threshold,
    check_tuning_cents,
)
from countem_tf.notes import Notes
from countem_tf.timing import SAMPLE_RATE_HZ, frames_to_seconds, samples_to_num_frames


class Stream:
    """Takes samples in blocks of any size, and returns each note once it has ended.

    Times count from the first sample. The level and the tuning follow what has been
    heard so far. `lookahead_seconds` is how much later audio the model hears before it decides on a
    moment: by default all that it can use, and less gives notes sooner and less well.
    `sound` chooses channels, as `"left"` or `"channel3"`; by default all are averaged.
    `separate` and `parts` are as for `transcribe`.
    """

    def __init__(
        self,
        rate_hz: float,
        model: ModelLike = None,
        *,
        lookahead_seconds: float | None = None,
        onset_threshold: float | None = None,
        tuning_cents: float | None = None,
        sound: str | None = None,
        separate: bool = False,
        parts: str | Iterable[str] = (),
    ) -> None:
        self._resampler = LiveResampler(rate_hz, sound)
        parse_sound(sound)
        check_lookahead(lookahead_seconds)
        check_onset_threshold(onset_threshold)
        check_tuning_cents(tuning_cents)
        loaded = to_model(model)
        from countem_tf.inference.live_decode import LiveDecoder
        from countem_tf.inference.live_predict import LivePredictor
        from countem_tf.inference.parts import check_parts, keep_parts

        options = NoteOptions.of(separate=separate, parts=parts)
        if with_parts := options.needs_parts:
            check_parts(loaded, options.parts)
        self._keep = partial(keep_parts, loaded, options=options)
        self._hop_samples, ahead_frames = loaded.hop_samples, loaded.context_frames
        if lookahead_seconds is not None:
            ahead_samples = round(lookahead_seconds * SAMPLE_RATE_HZ)
            ahead_frames = min(ahead_frames, -(-ahead_samples // self._hop_samples))
        self._predict = LivePredictor(loaded, ahead_frames, tuning_cents, with_parts=with_parts)
        self._decoder = LiveDecoder(loaded, onset_threshold, with_parts=with_parts)
        self._steps = Reblocker(self._predict.step_samples)
        self._num_samples = self._num_frames = 0
        self._is_closed = False
        waited = ahead_frames + loaded.stream_step_frames + self._decoder.ahead_frames
        #: The most audio after a note's end that is needed to return it, resampling aside.
        self.delay_s: float = frames_to_seconds(waited, self._hop_samples)

    def feed(self, samples: ArrayLike) -> Notes:
        """Takes `[samples]` or `[samples, channels]`, float or PCM; returns the finished notes."""
        if self._is_closed:
            raise InputError("the stream is closed. Make a new Stream for more audio.")
        return Notes.merged(
            notes for piece in self._resampler.feed(samples) for notes in self._hear(piece)
        )

    def close(self) -> Notes:
        """Ends the stream, and returns the notes that are left."""
        if self._is_closed:
            return Notes.of()
        self._is_closed = True
        found = self._hear(self._resampler.close())
        num_frames = samples_to_num_frames(self._num_samples, self._hop_samples)
        while self._num_frames < num_frames:
            (step,) = self._steps(np.zeros(self._predict.step_samples, np.float32))
            found.append(self._decode(self._predict(step)[:, : num_frames - self._num_frames]))
        return Notes.merged([*found, self._keep(self._decoder.close())])

    def _hear(self, samples: np.ndarray) -> list[Notes]:
        self._num_samples += len(samples)
        return [self._decode(self._predict(step)) for step in self._steps(samples)]

    def _decode(self, heads: np.ndarray) -> Notes:
        self._num_frames += heads.shape[1]
        return self._keep(self._decoder.feed(heads))
