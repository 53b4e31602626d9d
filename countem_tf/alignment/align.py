"""Where in a recording each note of a score is expected: coarse anchors, then chord by chord."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from countem_tf.alignment.anchors import (
    Anchors,
    chord_starts,
    find_anchors,
    unplayed_notes,
    unwritten_spans,
)
from countem_tf.alignment.fit import measure_fit
from countem_tf.alignment.peaks import FAINTEST_STRENGTH, Peaks
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.score import Score
from countem_tf.timing import frames_to_seconds

# The grid on which chords are placed. Notes that are due within one step are one chord.
_STEP_S = 0.032
# How far a chord may move from where the anchors put it.
_SEARCH_RADIUS_S = 1.5
_INTERVAL_JITTER_S, _INTERVAL_RUBATO = 0.025, 0.13
_RHYTHM_WEIGHT = 1.5


@dataclass(frozen=True, eq=False)
class Alignment:
    """The score's notes that are played, and their expected times `[notes]` in the recording."""

    notes: Notes
    onset_s: np.ndarray
    offset_s: np.ndarray
    #: Seconds of recording to a second of score, around each note.
    tempo: np.ndarray
    #: `[n, 2]`: start and end of each passage of the recording that the score lacks.
    gaps_s: np.ndarray

    @classmethod
    def as_written(cls, notes: Notes) -> "Alignment":
        """The score's own times."""
        return cls(notes, notes.onset_s, notes.offset_s, np.ones(len(notes)), np.zeros((0, 2)))


def align(peaks: Peaks, notes: Notes, *, aligned: bool = False, whole: bool = False) -> Alignment:
    """Aligns a score at any tempo, or refines the times of one that is loosely `aligned`.

    With `whole`, every note is taken to be played and every moment to be in the score.
    """
    gaps_s = np.zeros((0, 2))
    if aligned:
        anchors = Anchors(np.zeros(1), np.zeros(1))
        if not whole and peaks.has_notes:
            times_s = np.unique(notes.onset_s)
            gaps_s = unwritten_spans(peaks, notes, Anchors(times_s, times_s))
    else:
        anchors = find_anchors(peaks, notes)
        if len(anchors.score_s) < 2 or not peaks.has_notes:
            anchors = _stretched(notes, peaks.duration_s)
        elif not whole:
            spans_s = unwritten_spans(peaks, notes, anchors)
            unplayed = unplayed_notes(peaks, notes, anchors)
            if (len(spans_s) or unplayed.any()) and measure_fit(peaks, Score(notes)).is_believed:
                gaps_s, notes = spans_s, notes.select(~unplayed)
    evidence, step_s = _onset_evidence(peaks)
    anchors = _place_chords(evidence, step_s, notes, anchors, round(_SEARCH_RADIUS_S / step_s))
    onset_s, offset_s = anchors.to_audio(notes.onset_s), anchors.to_audio(notes.offset_s)
    return Alignment(notes, onset_s, offset_s, anchors.tempo_at(notes.onset_s), gaps_s)


def tolerance_s(apart_s: np.ndarray) -> np.ndarray:
    """How far a player may depart from an interval between two onsets."""
    return _INTERVAL_JITTER_S + _INTERVAL_RUBATO * np.abs(apart_s)


def _stretched(notes: Notes, duration_s: float) -> Anchors:
    """The fallback with no anchors: the score stretched linearly over the recording."""
    score_s = np.array([notes.onset_s[0], notes.offset_s.max() + 1e-3])
    return Anchors(score_s, np.array([0, duration_s + 1e-3]))


def _onset_evidence(peaks: Peaks) -> tuple[np.ndarray, float]:
    """`[88, steps]`: log evidence of an onset at each key and step; and a step in seconds."""
    frame_s = frames_to_seconds(1, peaks.activations.hop_samples)
    frames = max(1, round(_STEP_S / frame_s))
    onset = peaks.activations.onset
    starts = np.maximum(np.arange(0, len(onset), frames) - frames // 2, 0)
    pooled = onset if frames == 1 else np.maximum.reduceat(onset, starts)
    evidence = np.log1p(pooled.T / np.float32(peaks.scale * FAINTEST_STRENGTH), order="C")
    return evidence, frames * frame_s


def _place_chords(
    evidence: np.ndarray, step_s: float, notes: Notes, anchors: Anchors, reach: int
) -> Anchors:
    """Viterbi over the chords' times, within `reach` steps of where `anchors` puts them.

    With E(c, t) the summed evidence of chord c's keys at time t, d(c) the interval that the score
    expects before it at the local tempo, s(c) its tolerance and w the rhythm's weight:

        V(c, t) = E(c, t) + max over u <= t of V(c - 1, u) - w log(1 + ((t - u - d(c)) / s(c))^2)
    """
    span_s = _STEP_S / np.median(anchors.tempo_at(notes.onset_s))
    starts = chord_starts(notes.onset_s, span_s)
    sizes = np.diff(np.r_[starts, len(notes)])
    score_s = np.add.reduceat(notes.onset_s, starts) / sizes
    centres = np.rint(anchors.to_audio(score_s) / step_s).astype(np.int64)
    expected_s = np.diff(score_s) * anchors.tempo_at((score_s[1:] + score_s[:-1]) / 2)

    shifts = np.arange(-reach, reach + 1)
    steps = np.repeat(centres, sizes)[:, None] + shifts
    inside = (steps >= 0) & (steps < evidence.shape[1])
    gains = evidence[notes.pitch[:, None] - LOWEST_PITCH, steps * inside] * inside
    # A weak prior on the previous time breaks ties.
    gains = np.add.reduceat(gains, starts) - 1e-3 * np.abs(shifts)

    changes = np.arange(2 * reach, -2 * reach - 1, -1)
    rows = np.arange(len(shifts))
    came_from = np.zeros(gains.shape, np.int16)
    total = gains[0]
    apart_s, usual_s = (np.diff(centres)[:, None] + changes) * step_s, expected_s[:, None]
    # A Cauchy cost grows slowly, so a long pause such as a fermata stays possible.
    surprise = np.log1p(((apart_s - usual_s) / tolerance_s(usual_s)) ** 2)
    costs = np.where(apart_s >= 0, _RHYTHM_WEIGHT * surprise, np.inf)
    for chord, cost in enumerate(sliding_window_view(costs, len(shifts), axis=1)[:, ::-1], 1):
        options = total - cost
        came_from[chord] = options.argmax(axis=1)
        total = options[rows, came_from[chord]] + gains[chord]

    path = [int(total.argmax())]
    for chord in range(len(starts) - 1, 0, -1):
        path.append(came_from[chord, path[-1]])
    audio_s = (centres + shifts[path[::-1]]) * step_s
    # A tiny ramp keeps the times strictly rising where chords share a step.
    return Anchors(score_s, audio_s + 1e-6 * np.arange(len(starts)) / len(starts))
