"""Composed music with a groove: strummed, picked and comped chords, riffs and improvised lines."""

import numpy as np
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.pretraining.beats.passage import Passage
from countem_tf.scores.beats import Meter
from countem_tf.synthesis.curves import log_uniform, pick
from countem_tf.synthesis.harmony import BeatNote, pitches_in

_METERS = (*[Meter(4, 4)] * 9, Meter(3, 4), Meter(3, 4), Meter(2, 4), Meter(6, 8), Meter(12, 8))
_MAJOR = (0, 2, 4, 5, 7, 9, 11)
# Common rhythms of 16 steps: bossa nova, Charleston, tresillo, folk strums, backbeat, funk.
_IDIOMS = (
    *("x..x..x...x..x..", "x.x..x.x.x.x..x.", "x.x..x.x..x..x.x", "..x..x..x..x..x."),
    *("x..x....x..x....", "x..x..x.x..x..x.", "x..x..x..x..x.x.", "...x...x...x...x"),
    *("x.xx.xxxx.xx.xxx", "x.xx.xx.x.xx.xxx", "x...x.xx.xx.x.xx", "x.x.x.xx.x.xx.x."),
    *("..x...x...x...x.", "x.x.x.x.x.x.x.x.", "x..xx..x.x.xx.x.", "xxxxxxxxxxxxxxxx"),
)
_Chord = tuple[int, ...]


def compose_groove(rng: Generator, onsets: int) -> Passage:
    """Chords, a line, or both, with about so many onsets."""
    meter, beat_s = pick(rng, _METERS), log_uniform(rng, 0.3, 0.92)
    per_beat = 3 if meter.is_compound else 4 if beat_s > rng.uniform(0.45, 0.8) else 2
    steps = meter.beats * per_beat
    bars = int(1.6 * onsets / steps) + 2
    tonic = int(rng.integers(12))
    scale = tuple((tonic + degree) % 12 for degree in _MAJOR)
    chords = _progression(rng, scale, bars, steps, may_halve=meter.beats == 4)
    step = np.arange(2 * steps)
    strength = np.select([step % steps == 0, step % per_beat == 0, step % 2 == 0], [3, 2, 1], 0)
    kind = rng.random()
    events = _chords(rng, chords, strength) if kind < 0.65 else []
    events += _line(rng, chords, scale, strength) if kind > 0.45 else []
    onset, length, pitch, accent = np.array(events or [(0, 1, 60, 0)]).T
    times = np.array([onset, onset + length]) / per_beat
    if not meter.is_compound and rng.random() < 0.3:
        pairs = per_beat // 2
        late = np.interp(times * pairs % 1, [0, 0.5, 1], [0, rng.uniform(0.56, 0.7), 1])
        times = (np.floor(times * pairs) + late) / pairs
    place = np.tile(np.arange(meter.beats) + 1, bars)
    return Passage(
        Notes.of(times[0], times[1], pitch, accent), np.full(len(place), beat_s), place, meter
    )


def _progression(
    rng: Generator, scale: _Chord, bars: int, steps: int, *, may_halve: bool
) -> list[_Chord]:
    """The chord at each step. It changes at a bar line, or half-way, or is pushed just before."""
    size, spans = pick(rng, (3, 3, 4)), pick(rng, ((2,), (2, 4), (2, 2, 4, 8), (1, 2, 2)))
    loop: list[_Chord] = []
    for _ in range(pick(rng, (4, 4, 8))):
        halves = pick(rng, spans) if may_halve else max(pick(rng, spans), 2)
        for _ in range(2 if halves == 1 else 1):
            root = pick(rng, (0, 0, 0, 1, 2, 3, 3, 4, 4, 5, 5))
            loop += [tuple(scale[(root + 2 * n) % 7] for n in range(size))] * (halves * steps // 2)
    push = rng.random() < 0.3
    return [loop[(step + push) % len(loop)] for step in range(bars * steps)]


def _rhythm(rng: Generator, strength: np.ndarray, density: float) -> np.ndarray:
    """`[steps]` of two bars: where notes fall. Some are syncopated, by coming a step early."""
    is_struck = rng.random(len(strength)) < np.array([0.35, 0.75, 1.1, 2])[strength] * density
    is_early = is_struck & (strength > 1) & (rng.random(len(strength)) < pick(rng, (0, 0.15, 0.4)))
    is_early[0] &= rng.random() < 0.3
    return is_struck & ~is_early | np.roll(is_early, -1)


def _chords(rng: Generator, chords: list[_Chord], strength: np.ndarray) -> list[BeatNote]:
    pattern = _rhythm(rng, strength, rng.uniform(0.45, 1.5))
    if len(strength) % 16 == 0 and rng.random() < 0.45:
        pattern = np.array(list(pick(rng, _IDIOMS))) == "x"
    elif rng.random() < 0.6:
        pattern = np.tile(pattern[: len(pattern) // 2], 2)
    pattern = np.resize(pattern, len(chords)) ^ (rng.random(len(chords)) < rng.uniform(0, 0.08))
    style, lowest = pick(rng, ("strum", "strum", "bass", "bass", "pick")), int(rng.integers(38, 48))
    ring, order = pick(rng, (0.6, 1, 8, 8)), rng.integers(1, 5, len(strength) // 2)
    is_bass = np.resize(strength == 3, len(chords))
    is_bass |= np.roll(is_bass, len(strength) // 4) & (len(strength) % 8 == 0)
    shapes = {}
    for chord in dict.fromkeys(chords):
        root = int(pitches_in(chord[:1], lowest, lowest + 11)[0])
        shapes[chord] = [root, *pitches_in(chord, root + 5, root + 26)[:5].tolist()]
    # Accents may fall on the strong steps, on the backbeat, or anywhere.
    accents = pick(
        rng, (2 * strength, np.roll(2 * strength, len(strength) // 8), rng.normal(0, 5, 8))
    )
    struck, events = np.flatnonzero(pattern | is_bass & (style != "strum")), list[BeatNote]()
    for step, gap in zip(
        struck.tolist(), np.diff(struck, append=len(chords)).tolist(), strict=True
    ):
        shape, weight = shapes[chords[step]], int(strength[step % len(strength)])
        if style == "strum":
            pitches = shape[: rng.integers(3, 7)] if weight > 1 else shape[-rng.integers(2, 6) :]
        elif is_bass[step]:
            pitches = [shape[0] if weight == 3 else pick(rng, shape[:2])]
        else:
            pitches = (
                shape[2:] if style == "bass" else [shape[order[step % len(order)] % len(shape)]]
            )
        length = min(ring, gap) * (2 if len(pitches) == 1 else 1)
        events += [(step, length, pitch, accents[step % len(accents)]) for pitch in pitches]
    return events


def _line(
    rng: Generator, chords: list[_Chord], scale: _Chord, strength: np.ndarray
) -> list[BeatNote]:
    """Phrases of two bars that reuse a few rhythms, and lean on chord tones at strong steps."""
    ladder = pitches_in(scale, lowest := int(rng.integers(48, 64)), lowest + 22).tolist()
    density = rng.uniform(0.5, 1.5)
    rhythms = [_rhythm(rng, strength, density) for _ in range(pick(rng, (2, 3, 8)))]
    for rhythm in rhythms:
        breath = rng.integers(len(rhythm) * 5 // 8, len(rhythm))
        rhythm[breath : breath + rng.integers(len(rhythm) // 3 + 1)] = False
    phrases = [pick(rng, rhythms) for _ in range(len(chords) // len(strength) + 1)]
    struck = np.flatnonzero(np.concatenate(phrases)[: len(chords)])
    moves = rng.choice((-3, -2, -1, -1, -1, 0, 1, 1, 1, 2, 3), len(struck)).tolist()
    rung, events = len(ladder) // 2, list[BeatNote]()
    for step, gap, move in zip(struck, np.diff(struck, append=len(chords)), moves, strict=True):
        rung = rung + move if 1 <= rung + move < len(ladder) - 1 else rung - move
        weight = int(strength[step % len(strength)])
        leans = (weight > 1 or gap > 2) and ladder[rung] % 12 not in chords[step]
        events.append((int(step), min(gap, 6), ladder[rung + (leans and move != 1)], 6 + weight))
    return events
