"""Passages of a score, rewritten for a keyboard or for one line."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.pretraining.beats.passage import Passage, Take, in_beats
from countem_tf.scores.unisons import merge_unisons
from countem_tf.synthesis.curves import log_uniform, pick

_FIGURES = (
    *((0, 2, 1, 2), (0, 1, 2, 1), (0, 1, 2, 3), (3, 2, 1, 0), (0, 3), (3, 0), (1, 0, 1, 2)),
    *((0, 1, 2), (2, 1, 0), (0, 2, 1), (0, 2, 3, 4, 3, 2), (0, 1, 2, 3, 4, 5), (3, 0, 1, 2, 1, 0)),
    (0, 2, 3, 4, 5, 4, 3, 2),
)


def cut_passage(rng: Generator, score: Take, onsets: int) -> Passage:
    """About so many onsets of some parts or staves, from the start or from any note."""
    notes, beats = score.notes, score.beats
    assert beats is not None
    lines = 100 * notes.column("program") + notes.column("staff")
    which = rng.random()
    if which < 0.15:
        notes = notes.select(lines == lines[rng.integers(len(notes))])
    elif which < 0.35 and (notes.column("staff") > 1).any():
        notes = notes.select(notes.column("program") == notes.column("program")[lines.argmin()])
    times_s = np.unique(notes.onset_s.round(4))
    start = np.clip(rng.integers(len(times_s)) - onsets // 2, 0, max(len(times_s) - onsets, 0))
    if rng.random() < 0.5:  # as a piece begins more often than not
        bar_s = beats.time_s[(beats.place == 1) & (beats.time_s <= times_s[start])]
        start = np.searchsorted(times_s, bar_s.max(initial=0) - 1e-3)
    span_s = times_s[start : start + onsets][[0, -1]]
    notes = notes.select(slice(*np.searchsorted(notes.onset_s, np.add(span_s, [-1e-3, 1e-3]))))
    first, last = np.maximum(np.searchsorted(beats.time_s, span_s + 1e-3) - 1, 0)
    onset, offset = (in_beats(x, beats.time_s).round(5) for x in (notes.onset_s, notes.offset_s))
    written = Notes.of(
        onset - first, offset - first, notes.pitch, 0, is_ornamented=notes.is_ornamented
    )
    written = merge_unisons(written)
    if which < 0.12:
        written = top_line(written)
    period_s = np.diff(beats.time_s)[np.minimum(np.arange(first, last + 1), len(beats.time_s) - 2)]
    return Passage(written, period_s, beats.place[first : last + 1], score.meter_at(int(first)))


def top_line(notes: Notes) -> Notes:
    """The highest note of each chord."""
    return notes.select(np.diff(notes.onset_s, append=np.inf) > 1e-3)


def with_figures(rng: Generator, passage: Passage) -> Passage:
    """An étude or a nocturne: one hand runs through the passage's own harmony."""
    notes, meter, beat_s = passage.notes, passage.meter, np.median(passage.period_s)
    choices = np.array([3, 6, 12] if meter.is_compound else [2, 4, 8, *pick(rng, ([], [], [3, 6]))])
    per_beat = choices[abs(np.log(beat_s / choices / log_uniform(rng, 0.08, 0.25))).argmin()]
    step = np.arange(per_beat * len(passage.place))
    beat = step // per_beat
    in_bar = (passage.place[beat] - 1) * per_beat + step % per_beat
    group = pick(
        rng, (per_beat, per_beat, per_beat * meter.beats, per_beat * (2 - meter.beats % 2))
    )
    fitting = [figure for figure in _FIGURES if not group % len(figure)] or [(0, 1)]
    is_right_hand, kind = rng.random() < 0.55, rng.random()
    if is_right_hand and kind < 0.45:
        rung, sounding = _runs(rng, len(step), per_beat), _scale(passage)
    elif kind < 0.7 or group < 6:
        figure = np.array(pick(rng, fitting) if rng.random() < 0.7 else rng.integers(5, size=group))
        rung, sounding = figure[in_bar % len(figure)], _harmony(passage)
    else:
        arch = np.minimum(in_bar % group, group - in_bar % group if kind < 0.9 else group)
        rung, sounding = (
            arch % 12 * pick(rng, (1, 1, -1) if is_right_hand else (1,)),
            _harmony(passage),
        )
    if is_right_hand:
        floor = np.full(len(passage.place), rng.integers(60, 76))
        floor += (rng.normal(0, 3, 200).repeat(meter.beats)[np.arange(len(floor)) % 200]).astype(
            int
        )
    else:
        floor = _bass(passage) - pick(rng, (0, 0, 12))
    below = np.cumsum(ladder := np.tile(sounding, 11), axis=1)
    rungs = np.argsort(~ladder, axis=1, kind="stable")
    lowest = below[np.arange(len(floor)), np.maximum(floor - 1, 0)]
    pitch = rungs[beat, np.clip(lowest[beat] + rung, 0, below[beat, -1] - 1)]
    figures = Notes.of(step / per_beat, (step + 1) / per_beat, np.clip(pitch, 24, 105), -4)
    is_played = rng.random(len(passage.place) // 8 + 1) < 0.88
    is_sounded = is_played[beat // 8] & (in_bar % group >= (rng.random() < 0.2))
    is_kept = (notes.pitch < 62) if is_right_hand else (notes.pitch > np.median(notes.pitch))
    on_grid = pick(rng, (1, per_beat, per_beat) if is_right_hand else (12,))
    is_kept &= abs((notes.onset_s * on_grid + 0.5) % 1 - 0.5) < 0.01
    is_kept |= ~is_played[np.clip(notes.onset_s, 0, beat[-1]).astype(int) // 8]
    both = Notes.merged([notes.select(is_kept), figures.select(is_sounded)])
    return replace(passage, notes=merge_unisons(both)) if len(both) else passage


def in_octaves(rng: Generator, passage: Passage) -> Passage:
    """With the bass doubled below, or the tune above."""
    notes = passage.notes
    is_bass = np.diff(notes.onset_s, prepend=-np.inf) > 1e-3
    bass, tune = notes.select(is_bass & (notes.pitch < 54)), top_line(notes)
    tune = tune.select(tune.pitch > 66)
    doubles = [replace(bass, pitch=bass.pitch - 12), replace(tune, pitch=tune.pitch + 12)]
    chosen = doubles[pick(rng, (slice(1), slice(1, 2), slice(2)))]
    return replace(passage, notes=merge_unisons(Notes.merged([notes, *chosen])))


def _is_sounding(passage: Passage) -> np.ndarray:
    """`[beats, notes]`: whether a note sounds early in a beat."""
    beat, notes = np.arange(len(passage.place))[:, None], passage.notes
    return (notes.onset_s < beat + 0.4) & (notes.offset_s > beat + 0.05)


def _carried(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    known = np.where(is_known, np.arange(len(values)), is_known.argmax())
    return values[np.maximum.accumulate(known)]


def _harmony(passage: Passage) -> np.ndarray:
    """`[beats, 12]`: the pitch classes that sound, or that last did if those are too few."""
    classes = _is_sounding(passage) @ np.eye(12, dtype=np.float32)[passage.notes.pitch % 12] > 0
    is_chord = classes.sum(axis=1) > 2
    return classes | _carried(classes, is_chord) if is_chord.any() else _scale(passage)


def _scale(passage: Passage) -> np.ndarray:
    """`[beats, 12]`: the seven pitch classes that are most at home around each beat."""
    apart = np.arange(len(passage.place))[:, None] - passage.notes.onset_s
    weight = 1 / (1 + apart**2) @ np.eye(12)[passage.notes.pitch % 12]
    return weight.argsort(axis=1).argsort(axis=1) >= 5


def _bass(passage: Passage) -> np.ndarray:
    lowest = np.where(_is_sounding(passage), passage.notes.pitch, 127).min(axis=1)
    bass = _carried(lowest, lowest < 60)
    return 38 + (bass - 38) % 12 + 12 * (bass % 12 < 5) * (bass > 48)


def _runs(rng: Generator, length: int, per_beat: int) -> np.ndarray:
    """`[length]` rungs: a few figures of a beat each, which come again at other heights."""
    steps = rng.choice([-1, -1, -1, 1, 1, 1, 2, -2], (4, per_beat))
    steps[0], steps[1] = 1, -1
    steps[2:, 0] = rng.integers(-4, 5, 2)
    order = rng.integers(4, size=length // per_beat).repeat(pick(rng, (1, 2, 2)))
    walk = np.cumsum(steps[order].ravel()[:length])
    return abs((walk + 24) % 32 - 16) - 8
