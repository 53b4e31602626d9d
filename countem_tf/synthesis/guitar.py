"""Music that six strings can play: strummed, plucked together, picked, or a single line."""

import numpy as np
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.synthesis.curves import log_uniform, pick
from countem_tf.synthesis.harmony import BeatNote, Piece, pitches_in
from countem_tf.synthesis.instruments import GUITAR
from countem_tf.synthesis.lines import doubled, melody


def guitar_part(rng: Generator, piece: Piece) -> Notes:
    """One texture, or a tune over picked chords."""
    texture = pick(rng, ("strum", "strum", "comp", "comp", "pick", "classical", "solo", "solo"))
    if texture == "solo":
        lowest = int(rng.integers(40, 60))
        line = melody(rng, piece, lowest, lowest + 26, log_uniform(rng, 0.12, 0.45))
        events = doubled(rng, piece, line, 40, pick(rng, (0, 0, 0.1, 0.4)), 2)
    elif texture == "classical":
        tune = melody(rng, piece, 59, 81, log_uniform(rng, 0.15, 0.6))
        events = tune + [e for e in _on_strings(rng, piece, "pick") if e[2] < 60]
    else:
        events = _on_strings(rng, piece, texture)
    return piece.play(rng, events, rng.uniform(0.002, 0.02))


def _on_strings(rng: Generator, piece: Piece, texture: str) -> list[BeatNote]:
    """A string rings until it is struck again, the chord changes, or the hand damps it."""
    step = piece.step_beats(log_uniform(rng, 0.14, 0.45))
    rhythm = rng.random(8) < rng.uniform(0.7 if texture == "pick" else 0.4, 1.1)
    rhythm[0] = True
    ring_beats = step * pick(rng, (4, 8, 8) if texture == "pick" else (0.5, 0.8, 1.5, 8, 8))
    gap_s = log_uniform(rng, 0.003, 0.025) if texture == "strum" else rng.uniform(0, 0.005)
    chord_span = piece.chord_beats * (2 if piece.chord_beats < 3 else 1)
    shapes = [_shape(rng, piece.chord_at(beat)) for beat in range(0, piece.beats, chord_span)]
    events: list[BeatNote] = []
    next_strike = np.full(6, np.inf)
    for count, beat in reversed(list(enumerate(np.arange(0, piece.beats - 1e-6, step)))):
        if not rhythm[count % 8]:
            continue
        index = int(beat + 1e-6) // chord_span
        strings = _struck_strings(rng, list(shapes[index]), texture, count)
        accent = rng.normal(-7 * (count % 2), 6)
        for order, string in enumerate(strings):
            start = beat + order * gap_s / piece.beat_s
            end = min(
                start + ring_beats, next_strike[string] - 0.03, (index + 1) * chord_span - 0.05
            )
            next_strike[string] = start
            events.append((start, max(end - start, 0.05), shapes[index][string], accent))
    return events


def _shape(rng: Generator, chord: tuple[int, ...]) -> dict[int, int]:
    """The pitch on each string that sounds, within reach of one hand position."""
    fret = pick(rng, (0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 10))
    shape: dict[int, int] = {}
    for string in range(pick(rng, (0, 0, 1, 1, 2)), 6):
        lowest = GUITAR.open_strings[string] + fret
        pitch = int(pitches_in(chord, lowest, lowest + 4)[0])
        if pitch not in shape.values() and (len(shape) < 3 or rng.random() < 0.85):
            shape[string] = pitch
    return shape


def _struck_strings(rng: Generator, strings: list[int], texture: str, count: int) -> list[int]:
    if texture == "pick":
        return strings[:1] if count % 4 == 0 else [pick(rng, strings[1:] or strings)]
    if texture == "comp":
        return pick(
            rng,
            (strings[:1], strings[-3:], strings[-3:], strings[:1] + strings[1:][-3:], strings[:3]),
        )
    reach = int(rng.integers(2, 8))
    return strings[::-1][:reach] if count % 2 else strings[: reach + 1]
