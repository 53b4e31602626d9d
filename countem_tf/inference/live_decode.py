"""`decode` for activations that arrive a few frames at a time. It gives the same notes."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field

import numpy as np
import tensorflow as tf

from countem_tf.inference.decode import PEAK_RADIUS_S, SLOW_START_S, shortest_note_s, whole_frames
from countem_tf.inference.maxima import inner_maxima
from countem_tf.inference.parts import who_plays, with_parts
from countem_tf.models.contract import NOTE_HEADS, Transcriber
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, SLIVER_S, Notes
from countem_tf.timing import frames_to_seconds, seconds_to_frames

# Finished notes that are kept, to speak for the parts of later ones.
_REMEMBERED_NOTES = 128


@dataclass
class _Sounding:
    onset_s: float
    velocity: float
    #: Infinite until its sustain has fallen.
    offset_s: float = math.inf
    #: The part head in each of its first frames.
    heard: list[np.ndarray] = field(default_factory=list)


class LiveDecoder:
    """It holds a few frames and at most one note for each key."""

    def __init__(
        self, model: Transcriber, onset_threshold: float | None = None, *, with_parts: bool = False
    ) -> None:
        self._model, self._num_parts = model, len(model.parts) * with_parts
        self._threshold = model.onset_threshold if onset_threshold is None else onset_threshold
        self._radius = whole_frames(PEAK_RADIUS_S, model)
        self._rise_frames = whole_frames(SLOW_START_S, model)
        #: How many later frames a frame waits for.
        self.ahead_frames = max(self._radius, self._rise_frames, 2)
        # `[heads, frames, 88]`, from a radius before the next frame to decode.
        self._held = np.zeros(
            (len(NOTE_HEADS) + self._num_parts, self._radius, NUM_KEYS), np.float32
        )
        self._frame = 0
        self._sounding: dict[int, _Sounding] = {}
        # For each note its row, and then its evidence for each part.
        self._final: list[list[float]] = []
        self._earlier: deque[list[float]] = deque(maxlen=_REMEMBERED_NOTES)

    def feed(self, heads: np.ndarray) -> Notes:
        """Takes the next activations, as `LivePredictor` gives them; returns the finished notes."""
        self._decode(heads, math.inf)
        return self._take_final()

    def close(self) -> Notes:
        """The rest of the notes."""
        num_frames = self._frame + self._held.shape[1] - self._radius
        end_s = self._seconds(num_frames - 1)
        if num_frames > 1:
            self._decode(np.zeros((len(self._held), self.ahead_frames, NUM_KEYS)), end_s)
        for key in list(self._sounding):
            self._end(key, end_s)
        return self._take_final()

    def _decode(self, heads: np.ndarray, end_s: float) -> None:
        held = np.concatenate([self._held, heads], axis=1, dtype=np.float32)
        onset, sustain, velocity = held[: len(NOTE_HEADS)]
        radius, threshold = self._radius, self._model.sustain_threshold
        ready = range(radius, len(onset) - self.ahead_frames)
        peaks = self._find_peaks(onset, ready)
        for row in ready:
            is_on = sustain[row : row + self.ahead_frames + 1] > threshold
            falls = np.flatnonzero(is_on[0] & ~is_on[1] & ~is_on[2])
            on, off = sustain[row : row + 2, falls]
            crossings = ((on - threshold) / (on - off)).tolist()
            releases = {k: self._frame + x for k, x in zip(falls.tolist(), crossings, strict=True)}
            for key, frame in releases.items():
                self._release(key, frame)
            for key, shift in peaks[row]:
                onset_s = max(min(self._seconds(self._frame + shift), end_s - SLIVER_S), 0.0)
                self._end(key, onset_s)
                loudness = float(np.clip(np.rint(127 * velocity[row, key]), 1, 127))
                self._sounding[key] = _Sounding(onset_s, loudness)
                if key in releases or not is_on[: self._rise_frames + 1, key].any():
                    self._release(key, releases.get(key, self._frame))
            for key, note in list(self._sounding.items()):
                if self._num_parts and len(note.heard) < self._model.part_frames:
                    note.heard.append(held[len(NOTE_HEADS) :, row, key].copy())
                # No later onset can cut it short.
                if note.offset_s <= min(self._seconds(self._frame), end_s - SLIVER_S):
                    self._end(key, end_s)
            self._frame += 1
        self._held = held[:, len(ready) :]

    def _find_peaks(self, onset: np.ndarray, ready: range) -> dict[int, list[tuple[int, float]]]:
        """For each row, its onsets' keys and how far past the frame each lies."""
        peaks: dict[int, list[tuple[int, float]]] = defaultdict(list)
        if ready:
            is_peak = inner_maxima(onset[: ready.stop + self._radius], self._radius)
            rows, keys = np.nonzero(is_peak & (onset[ready.start : ready.stop] > self._threshold))
            rows += ready.start
            shifts = self._model.peak_shift_frames(*(onset[rows + i, keys] for i in (-1, 0, 1)))
            for row, key, shift in zip(rows, keys, np.clip(shifts, -1, 1), strict=True):
                peaks[int(row)].append((int(key), float(shift)))
        return peaks

    def _release(self, key: int, frame: float) -> None:
        if (note := self._sounding.get(key)) and math.isinf(note.offset_s):
            note.offset_s = max(self._seconds(frame), note.onset_s + shortest_note_s(self._model))

    def _end(self, key: int, latest_s: float) -> None:
        if note := self._sounding.pop(key, None):
            offset_s = max(min(note.offset_s, latest_s), note.onset_s + SLIVER_S)
            self._final.append([note.onset_s, offset_s, key + LOWEST_PITCH, note.velocity])
            if self._num_parts:
                edges = seconds_to_frames(np.r_[note.onset_s, offset_s], self._model.hop_samples)
                count = max(int(np.ptp(np.rint(edges))), 1)
                self._final[-1] += np.mean(note.heard[:count], axis=0).tolist()

    def _take_final(self) -> Notes:
        final, self._final = sorted(self._final, key=lambda row: (row[0], row[2])), []
        notes = Notes.from_rows([row[:4] for row in final])
        if not self._num_parts or not final:
            return notes
        known = np.array([*self._earlier, *final])
        self._earlier += final
        played = who_plays(tf.constant(known[:, :4]), tf.constant(known[:, 4:], tf.float32))
        return with_parts(self._model, notes, played.numpy()[-len(final) :])

    def _seconds(self, frames: float) -> float:
        return frames_to_seconds(frames, self._model.hop_samples)
