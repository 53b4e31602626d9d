"""A written passage as a person plays it, and as a transcriber hears that."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from countem_tf.notes import DEFAULT_VELOCITY, Notes
from countem_tf.pretraining.beats.passage import Passage, Take
from countem_tf.scores.beats import Beats
from countem_tf.synthesis.curves import log_uniform, pick, wander

# The tempo is shaped this many times in a beat.
_STEPS = 12


def play(rng: Generator, passage: Passage, freedom: float, *, is_strummed: bool = False) -> Take:
    """`freedom` is 0 to a click, about 0.4 for Bach, and 1 or more for Chopin."""
    notes, count = passage.notes, len(passage.place)
    onset, first, chord = np.unique(notes.onset_s.round(3), True, True)
    grid = np.arange(-_STEPS, _STEPS * (count + 8)) / _STEPS
    stretch, swell = _phrasing(rng, passage, grid, onset, freedom)
    step_s = passage.period_s[np.clip(grid, 0, count - 1).astype(int)] / _STEPS * stretch
    grid_s = np.cumsum(step_s) - step_s
    # Each chord has an error of its own, and takes its beat with it.
    chord_s = np.interp(onset, grid, grid_s)
    room_s = np.diff(chord_s, prepend=-np.inf, append=np.inf)
    room_s = np.minimum(room_s[1:], room_s[:-1])
    spread_s = log_uniform(rng, 0.006, 0.025) if is_strummed else log_uniform(rng, 0.003, 0.018)
    error_s = rng.normal(0, 1, len(onset)) * np.minimum(spread_s, room_s / 6)
    beat_s = np.interp(np.arange(count), grid, grid_s) + np.interp(np.arange(count), onset, error_s)
    onset_s = (chord_s + error_s)[chord]
    size, rank = np.bincount(chord)[chord], np.arange(len(notes)) - first[chord]
    is_top = (rank == size - 1) & (notes.pitch >= np.median(notes.pitch))

    length_s = np.interp(notes.offset_s, grid, grid_s) - chord_s[chord]
    touch = np.exp(
        rng.uniform(0.1, 0.5) * wander(rng, notes.onset_s + 1, 0.2) - rng.uniform(0, 0.5)
    )
    length_s *= np.where(length_s < 0.5, touch, touch**0.4).clip(max=1.15)
    length_s *= rng.lognormal(0, rng.uniform(0.05, 0.3), len(notes))

    # The tune leads, the bass may come early, and a chord may be rolled or strummed.
    apart_s = rng.normal(0, rng.uniform(0.002, 0.011), len(notes))
    apart_s -= rng.uniform(0, 0.025) * (is_top - 0.5) * (size > 1)
    is_early = (rng.random(len(onset)) < 0.08 * freedom) & (room_s > 0.2)
    apart_s -= (is_early * rng.uniform(0.03, 0.12, len(onset)))[chord] * (rank == 0) * (size > 1)
    if is_strummed:
        way = np.where(abs((onset + 0.5) % 1 - 0.5) < 0.1, 1, rng.choice([-1, -1, 1], len(onset)))
        roll_s = way * log_uniform(rng, 0.002, 0.02) * rng.lognormal(0, 0.4, len(onset))
        apart_s += roll_s[chord] * (rank - size / 2 + 0.5)
    else:
        is_rolled = (rng.random(len(onset)) < pick(rng, (0, 0.03, 0.15))) & (room_s > 0.3)
        roll_s = is_rolled * rng.uniform(0.02, 0.06, len(onset))
        apart_s += roll_s[chord] * (rank - size + 1)

    velocity = _velocities(rng, passage, is_top, length_s) + np.interp(notes.onset_s, grid, swell)
    onset_s = onset_s + apart_s
    offset_s = onset_s + np.maximum(length_s, 0.04)
    if not is_strummed and rng.random() < 0.25 + 0.5 * freedom:
        offset_s = _pedalled(rng, passage, beat_s, offset_s)
    played = Notes.of(onset_s, offset_s, notes.pitch, velocity.clip(8, 127))
    is_ornamented = notes.column("is_ornamented") | (is_top & (rng.random(len(notes)) < 0.004))
    trills = np.c_[onset_s, onset_s + length_s, notes.pitch, velocity - 8][is_ornamented]
    played = Notes.merged([played, _trills(rng, trills)])
    return Take(played, Beats(beat_s, passage.place, {0: passage.meter}))


def mishear(rng: Generator, notes: Notes) -> Notes:
    """With a transcriber's misses, octave errors, false repeats, loose ends and dull velocities."""
    count, badness = len(notes), log_uniform(rng, 0.15, 1.5)
    length_s = (notes.offset_s - notes.onset_s) * rng.lognormal(0, 0.2 + 0.3 * badness, count)
    length_s = np.minimum(length_s, log_uniform(rng, 0.8, 4) * rng.lognormal(0, 0.3, count))
    onset_s = notes.onset_s + rng.normal(0, 0.004 + 0.008 * badness, count)
    louder = notes.velocity - notes.velocity.mean()
    velocity = DEFAULT_VELOCITY + rng.uniform(0.4, 1) * louder + rng.normal(0, 5, count)
    if rng.random() < 0.2:
        velocity[:] = DEFAULT_VELOCITY
    rows = np.c_[onset_s, onset_s + length_s, notes.pitch, velocity]
    is_heard = rng.random(count) > 0.12 * badness * np.exp(-louder / 25)
    partials, repeats = (rows[rng.random(count) < share * badness] for share in (0.06, 0.04))
    partials[:, 2] += rng.choice([12, 12, -12, 19, 24], len(partials))
    repeats[:, 0] += rng.uniform(0.2, 0.9, len(repeats)) * (repeats[:, 1] - repeats[:, 0])
    false = np.r_[partials, repeats]
    false[:, 3] -= 12 * (np.ptp(velocity) > 0)
    return Notes.from_rows(np.r_[rows[is_heard | (count < 20)], false])


def without_pulse(rng: Generator, take: Take) -> Take:
    """The same chords at random times."""
    notes = take.notes
    gap_s = np.diff(notes.onset_s, prepend=0)
    drawn_s = log_uniform(rng, 0.1, 1.5) * rng.exponential(1, len(notes)) + rng.uniform(0, 0.05)
    onset_s = np.cumsum(np.where(gap_s < 0.03, gap_s, drawn_s))
    pitch = rng.integers(40, 90, len(notes)) if rng.random() < 0.3 else notes.pitch
    offset_s = onset_s + notes.offset_s - notes.onset_s
    return Take(notes.changed(onset_s=onset_s, offset_s=offset_s, pitch=pitch), None)


def at_tempo(passage: Passage, factor: float, quickest_s: float) -> Passage:
    """Slower by `factor`, but with beats that can be tapped and runs that can be played."""
    beat_s = float(np.median(passage.period_s))
    gaps = np.diff(np.unique(passage.notes.onset_s.round(3)))
    run_s = beat_s * np.quantile(gaps, 0.25) if len(gaps) else 1
    factor = float(np.clip(max(factor, quickest_s / run_s), 0.18 / beat_s, 2.3 / beat_s))
    return replace(passage, period_s=passage.period_s * factor)


def _phrasing(
    rng: Generator, passage: Passage, grid: np.ndarray, onset: np.ndarray, freedom: float
) -> tuple[np.ndarray, np.ndarray]:
    """At each step of the grid, the factor on its time and the velocity that is added."""
    bars, beats = passage.bar_starts, passage.meter.beats
    ends = np.cumsum(rng.choice([2, 2, 4, 4, 4, 8], len(bars) + 1)) - rng.integers(3)
    edges = np.unique(np.r_[grid[0], bars[ends[ends < len(bars)]], grid[-1] + 1])
    phrase = np.searchsorted(edges, grid, side="right") - 1
    along = (grid - edges[phrase]) / np.diff(edges)[phrase]
    arch = (2 * along - 1) ** 2 - 1 / 3
    # A phrase presses on towards its middle, and some end in a ritardando.
    slower = arch * rng.uniform(0, 0.3, len(edges))[phrase]
    closing = np.exp((grid - edges[phrase + 1]) / rng.uniform(0.5, 2.5, len(edges))[phrase])
    slower += closing * (rng.exponential(0.35, len(edges)) * (rng.random(len(edges)) < 0.5))[phrase]
    slower += 0.08 * wander(rng, grid + 1, 0.1) + 0.07 * wander(rng, grid + 1, 0.6)
    slower += rng.uniform(0.03, 0.12) * wander(rng, grid + 1, 2)
    # A player leans on the same part of each bar, and of each beat.
    beat = np.clip(grid, 0, len(passage.place) - 1).astype(int)
    in_bar = ((passage.place[beat] - 1 + grid % 1) / beats) % 1
    slower += rng.uniform(0, 0.12) * np.cos(2 * np.pi * (in_bar - rng.normal(0, 0.1)))
    slower += rng.uniform(0, 0.1) * np.cos(2 * np.pi * (grid - rng.normal(0.05, 0.15)))
    # Long notes and rests are cut short or drawn out, and a chord may be waited for.
    gap = np.diff(onset, append=onset[-1] + 1)
    own = np.maximum(np.searchsorted(onset, grid + 1e-3) - 1, 0)
    is_long = gap > 2.5 * np.median(gap)
    slower += (rng.normal(0, 0.05, len(gap)) + is_long * rng.normal(-0.03, 0.12, len(gap)))[own]
    before_bar = np.isin(onset + gap, bars) & (gap < 1)
    slower += (before_bar * rng.exponential(0.5, len(gap)) * (rng.random(len(gap)) < 0.25))[own]
    fermata = is_long * (gap >= 1) * (rng.random(len(gap)) < 0.05) * rng.uniform(0.3, 1, len(gap))
    slower = freedom * slower + (freedom > 0.1) * fermata[own]
    swell = rng.uniform(2, 12) * wander(rng, grid + 1, 0.08) - rng.uniform(0, 14) * arch
    return np.exp(slower), swell


def _velocities(
    rng: Generator, passage: Passage, is_top: np.ndarray, length_s: np.ndarray
) -> np.ndarray:
    """Metrical accents are slight. The tune, and high and long notes, stand out more."""
    notes = passage.notes
    is_on_beat = abs(notes.onset_s - notes.onset_s.round()) < 0.01
    is_downbeat = is_on_beat & np.isin(notes.onset_s.round(), passage.bar_starts)
    velocity = rng.uniform(50, 80) + notes.velocity + rng.normal(0, rng.uniform(3, 9), len(notes))
    velocity += rng.uniform(-1, 6) * is_on_beat + rng.uniform(-1, 4) * is_downbeat
    velocity += rng.uniform(2, 14) * is_top + rng.uniform(0, 0.5) * (notes.pitch - 64)
    return velocity + rng.uniform(0, 4) * np.log2(length_s.clip(0.08, 1.5) / 0.3)


def _pedalled(
    rng: Generator, passage: Passage, beat_s: np.ndarray, offset_s: np.ndarray
) -> np.ndarray:
    """The pedal is changed just after most bar lines and most new bass notes, or left up."""
    notes, beat = passage.notes, np.arange(len(beat_s))
    bass = np.full(len(beat), 127)
    np.minimum.at(bass, np.clip(notes.onset_s + 0.01, 0, beat[-1]).astype(int), notes.pitch)
    is_new = (np.diff(bass, prepend=0) % 12 != 0) & (np.diff(bass, prepend=0) < 5)
    chance = np.where(passage.place == 1, 0.85, np.where(is_new, rng.uniform(0.3, 1), 0.1))
    lifts_s = beat_s[rng.random(len(beat)) < chance * np.median(passage.period_s / 0.3).clip(max=1)]
    between_s = rng.uniform(beat_s[0], beat_s[-1] + 1, int(rng.uniform(0, 0.4) * beat_s[-1]))
    lifts_s = np.sort(np.r_[lifts_s, between_s, offset_s.max()])
    lifts_s = np.sort(lifts_s + rng.uniform(0, 0.14, len(lifts_s)))
    following = np.searchsorted(lifts_s, offset_s)
    is_down = wander(rng, np.arange(len(lifts_s)), 0.3) < rng.uniform(-0.3, 2)
    return np.where(is_down[following], lifts_s[following], offset_s)


def _trills(rng: Generator, rows: np.ndarray) -> Notes:
    """The notes that follow the first of each ornament, given as `[n, 4]` rows."""
    step_s, added = rng.uniform(0.06, 0.1), []
    for onset_s, offset_s, pitch, velocity in rows:
        count = min(int((offset_s - onset_s) / step_s), pick(rng, (3, 4, 30)))
        times_s = onset_s + step_s * np.arange(1, count)
        added += [(t, t + step_s, pitch + 2 * (1 - n % 2), velocity) for n, t in enumerate(times_s)]
    return Notes.from_rows(added)
