"""Music for two hands."""

import numpy as np
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.synthesis.curves import log_uniform, pick
from countem_tf.synthesis.harmony import BeatNote, Piece, pitches_in
from countem_tf.synthesis.lines import chorale, doubled, melody


def keyboard_part(rng: Generator, piece: Piece, lowest: int, highest: int) -> Notes:
    """A right hand over a left."""
    split = int(np.clip(rng.normal(60, 8), lowest + 14, highest - 16))
    top = min(highest, split + int(rng.integers(18, 46)))
    bottom = max(lowest, split - int(rng.integers(14, 36)))
    right = _hand(
        rng, piece, split, top, pick(rng, ("line",) * 3 + ("doubled",) * 3 + ("chords", "broken"))
    )
    left = _hand(
        rng,
        piece,
        bottom,
        split + 4,
        pick(rng, ("line", "doubled", "chords", "chords", "broken", "broken", "voices", "none")),
    )
    balance = rng.uniform(-2, 12)
    events = [(*e[:3], e[3] + balance) for e in right] + [
        (*e[:3], e[3] - balance / 2) for e in left
    ]
    return piece.play(rng, events, rng.uniform(0.002, 0.025))


def chord_changes_s(piece: Piece) -> np.ndarray:
    """When each harmony begins, and then when the piece ends."""
    return piece.seconds(np.append(np.arange(0, piece.beats, piece.chord_beats), piece.beats))


def _hand(rng: Generator, piece: Piece, lowest: int, highest: int, texture: str) -> list[BeatNote]:
    if texture == "line":
        return melody(rng, piece, lowest, highest, log_uniform(rng, 0.09, 0.5))
    if texture == "doubled":
        line = melody(rng, piece, lowest + 5, highest, log_uniform(rng, 0.16, 0.6))
        return doubled(rng, piece, line, lowest - 5, rng.uniform(0.3, 1.2), 3)
    if texture == "voices":
        voices = chorale(rng, piece, [(lowest, highest - 6), *[(highest - 14, highest + 4)] * 2])
        return [event for voice in voices for event in voice]
    if texture == "chords":
        return _chords(rng, piece, lowest, highest)
    return _broken_chords(rng, piece, lowest, highest) if texture == "broken" else []


def _chords(rng: Generator, piece: Piece, lowest: int, highest: int) -> list[BeatNote]:
    """Repeated or rolled chords, alone or in turn with a bass."""
    step = piece.step_beats(log_uniform(rng, 0.18, 1.2))
    held, size = min(1.0, rng.uniform(0.3, 1.3)), int(rng.integers(2, 6))
    bass_every, octave = pick(rng, (0, 0, 2, 3, 4)), rng.random() < 0.5
    roll_beats = (step * piece.beat_s > 0.5 and rng.random() < 0.3) * rng.uniform(0.02, 0.07)
    events: list[BeatNote] = []
    voicings: dict[tuple[int, ...], np.ndarray] = {}
    for count, beat in enumerate(np.arange(0, piece.beats, step)):
        chord = piece.chord_at(beat)
        if chord not in voicings:
            ladder = pitches_in(chord, max(lowest, min(43, highest - 12)), highest)
            voicings[chord] = np.sort(
                rng.permutation(ladder[rng.integers(len(ladder) // 2 + 1) :][: size + 1])[:size]
            )
        pitches = list(voicings[chord])
        if bass_every and count % bass_every == 0:
            root = pitches_in(chord[:1], lowest, lowest + 11)[0]
            pitches = [root, root + 12][: 1 + octave]
        if rng.random() < 0.9:
            events += [
                (beat + i * roll_beats, step * held, int(p), -3) for i, p in enumerate(pitches)
            ]
    return events


def _broken_chords(rng: Generator, piece: Piece, lowest: int, highest: int) -> list[BeatNote]:
    step = piece.step_beats(log_uniform(rng, 0.1, 0.4))
    pattern = pick(
        rng, ((0, 2, 1, 2), (0, 1, 2), (0, 2, 3, 4, 3, 2), (0, 3), (0, 2, 4, 5, 6, 7), (3, 2, 1, 0))
    )
    held, first = rng.uniform(0.7, 1.8), int(rng.integers(4))
    events: list[BeatNote] = []
    for count, beat in enumerate(np.arange(0, piece.beats, step)):
        ladder = pitches_in(piece.chord_at(beat), lowest, highest)
        rung = (first + pattern[count % len(pattern)]) % len(ladder)
        events.append((beat, step * held, int(ladder[rung]), 6 * (count % len(pattern) == 0) - 4))
    return events
