"""What a piece's parts share: its scale, chords, pulse and dynamics."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.synthesis.curves import log_uniform, pick, wander

#: Onset and length in beats, MIDI pitch, and loudness as a velocity above the piece's own.
BeatNote = tuple[float, float, int, float]

_MAJOR = (0, 2, 4, 5, 7, 9, 11)
_SCALES = (_MAJOR, _MAJOR, _MAJOR, (0, 2, 3, 5, 7, 8, 11), (0, 2, 4, 7, 9), tuple(range(12)))


@dataclass(frozen=True, eq=False)
class Piece:
    """`beat_times_s` and `dynamics` are `[beats + 1]`; `chords` has pitch classes, root first."""

    scale: tuple[int, ...]
    chords: list[tuple[int, ...]]
    chord_beats: int
    beat_times_s: np.ndarray
    dynamics: np.ndarray

    @property
    def beats(self) -> int:
        return len(self.beat_times_s) - 1

    @property
    def beat_s(self) -> float:
        return float(np.mean(np.diff(self.beat_times_s)))

    def chord_at(self, beat: float) -> tuple[int, ...]:
        return self.chords[min(int(beat + 1e-6) // self.chord_beats, len(self.chords) - 1)]

    def step_beats(self, about_s: float) -> float:
        """The note value that lasts nearest to `about_s`."""
        values = np.array([1 / 12, 1 / 8, 1 / 6, 1 / 4, 1 / 3, 1 / 2, 1, 2, 4])
        return float(values[np.argmin(np.abs(np.log(values * self.beat_s / about_s)))])

    def seconds(self, beats: np.ndarray) -> np.ndarray:
        return np.interp(beats, np.arange(self.beats + 1), self.beat_times_s)

    def play(self, rng: Generator, events: list[BeatNote], looseness_s: float) -> Notes:
        """The events in seconds, each up to about `looseness_s` off the beat."""
        onsets, lengths, pitches, accents = np.array(events).reshape(-1, 4).T
        # A note's end and the next one's start stray together, so legato stays legato.
        strays_s = wander(rng, np.concatenate([onsets, onsets + lengths]), 5).reshape(2, -1)
        onset_s, offset_s = (
            self.seconds(np.stack([onsets, onsets + lengths])) + looseness_s * strays_s / 2
        )
        onset_s += rng.normal(0, min(looseness_s / 2, 0.007), len(onsets))
        velocity = self.dynamics[np.minimum(onsets, self.beats).astype(int)] + accents
        velocity += rng.normal(0, rng.uniform(3, 12), len(onsets))
        offset_s = np.maximum(offset_s, onset_s + 0.04)
        notes = Notes.of(onset_s, offset_s, pitches, np.clip(velocity, 22, 127))
        return notes.select((notes.onset_s > 0) & (notes.onset_s < self.beat_times_s[-1] - 0.1))


def draw_piece(rng: Generator, seconds: float) -> Piece:
    """A key, a progression and a rubato that fill `seconds`."""
    beat_s = log_uniform(rng, 0.35, 1.0)
    beats = np.arange(max(2, int(seconds / beat_s)) + 1)
    lengths = np.exp(rng.uniform(0, 0.15) * wander(rng, beats[1:], 0.4))
    start_s = rng.uniform(0.02, min(0.6, seconds / 4))
    times_s = start_s + np.cumsum([0, *lengths]) * (seconds - start_s) / lengths.sum()
    tonic = int(rng.integers(12))
    scale = tuple((tonic + degree) % 12 for degree in pick(rng, _SCALES))
    chord_beats = pick(rng, (1, 1, 2, 2, 3, 4))
    chords = [_draw_chord(rng, scale) for _ in beats[::chord_beats]]
    dynamics = rng.uniform(68, 78) + rng.uniform(3, 22) * wander(rng, beats, 0.25)
    return Piece(scale, chords, chord_beats, times_s, dynamics)


def pitches_in(classes: tuple[int, ...], lowest: int, highest: int) -> np.ndarray:
    """The rising pitches of these classes in a range; the range's bottom if there is none."""
    return np.array([p for p in range(lowest, highest + 1) if p % 12 in classes] or [lowest])


def _draw_chord(rng: Generator, scale: tuple[int, ...]) -> tuple[int, ...]:
    size = pick(rng, (3, 3, 3, 4, 4, 5))
    if len(scale) == 12 or rng.random() < 0.15:
        thirds = np.cumsum([rng.integers(12), *rng.choice([2, 3, 3, 4, 4, 5], size - 1)])
        return tuple(int(pitch % 12) for pitch in thirds)
    root = rng.integers(len(scale))
    return tuple(scale[(root + 2 * third) % len(scale)] for third in range(size))
