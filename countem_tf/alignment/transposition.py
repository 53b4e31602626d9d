"""Scores and counts at another pitch."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import NUM_KEYS, Notes
from countem_tf.scores.beats import Beats
from countem_tf.scores.score import Counts, Score, Unfolding

_MOST_SEMITONES = 24
_SHIFTS_TRIED = 4
#: A recording that is tuned this far from A440 may be named by the next key.
DOUBTFUL_SEMITONES = 0.25
# The next key must raise the cosine of the two histograms by this much.
_SEMITONE_MARGIN = 0.05

_Music = TypeVar("_Music", bound=Notes | Score | Counts)


def transposed(music: _Music, semitones: int) -> _Music:
    """Without the notes that leave the keyboard."""
    moved: Notes | Score | Counts
    if isinstance(music, Notes):
        moved = replace(music, pitch=music.pitch + semitones).on_keyboard()
    elif isinstance(music, Counts):
        moved = music.mapped(lambda counts: _shifted(counts, semitones))
    else:
        ways = (Unfolding(w.description, *_moved(w, semitones)) for w in music.unfoldings)
        written, beats = _moved(music, semitones)
        moved = Score(written, tuple(ways), beats=beats)
    return moved  # type: ignore[return-value]


def _moved(music: Score | Unfolding, semitones: int) -> tuple[Notes, Beats | None]:
    return transposed(music.written, semitones), music.beats and music.beats.transposed(semitones)


def describe_shift(semitones: int) -> str:
    """What a user is told when a score is moved by this much."""
    size = abs(semitones)
    amount = {1: "a semitone", 12: "an octave", 24: "two octaves"}.get(size, f"{size} semitones")
    cause = ", as at baroque pitch" if semitones == -1 else ""
    return f"the recording sounds {amount} {'above' if semitones > 0 else 'below'} the score{cause}"


def likeliest_shifts(peaks: Peaks, written: np.ndarray) -> list[int]:
    """The few, other than 0, that make a score's `[88]` histogram most like what is heard."""
    similarities = _similarities(peaks, written)
    likeliest = sorted(similarities, key=lambda shift: -similarities[shift])[:_SHIFTS_TRIED]
    return [shift for shift in likeliest if shift]


def semitone_to_score(peaks: Peaks, written: np.ndarray) -> int:
    """What to add to the keys heard, -1 to 1, so that they agree with a score's `[88]` histogram.

    It is 1 if "45 cents sharp" is really 55 flat, or if a singer has drifted a semitone flat. With
    a steady tuning far from a quarter tone it is 0: that instrument plays in another key.
    """
    tuning, is_steady = peaks.activations.tuning_semitones, peaks.activations.has_steady_tuning
    if is_steady and abs(tuning) < DOUBTFUL_SEMITONES:
        return 0
    similarities = _similarities(peaks, written)
    shift = -int(np.sign(tuning)) if is_steady else max(similarities, key=similarities.__getitem__)
    is_likelier = similarities[shift] > similarities[0] + _SEMITONE_MARGIN
    return -shift if abs(shift) == 1 and is_likelier else 0


def _similarities(peaks: Peaks, written: np.ndarray) -> dict[int, float]:
    """The cosine of the two histograms' square roots, for each shift of the written one."""
    played, written = np.sqrt(peaks.histogram()), np.sqrt(written)
    norm = max(float(np.linalg.norm(played) * np.linalg.norm(written)), 1e-9)
    return {
        semitones: float(np.sum(played * _shifted(written, semitones))) / norm
        for semitones in sorted(range(-_MOST_SEMITONES, _MOST_SEMITONES + 1), key=abs)
    }


def _shifted(histogram: np.ndarray, semitones: int) -> np.ndarray:
    padded = np.pad(histogram, [(0, 0)] * (histogram.ndim - 1) + [(_MOST_SEMITONES,) * 2])
    return padded[..., _MOST_SEMITONES - semitones :][..., :NUM_KEYS]
