"""Who plays what in a clip."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.synthesis import instruments
from countem_tf.synthesis.curves import log_uniform, pick
from countem_tf.synthesis.guitar import guitar_part
from countem_tf.synthesis.harmony import Piece, draw_piece
from countem_tf.synthesis.instruments import Instrument
from countem_tf.synthesis.keyboard import chord_changes_s, keyboard_part
from countem_tf.synthesis.lines import chorale, doubled, melody, song
from countem_tf.synthesis.pedal import Pedal

Part = tuple[Instrument, Notes]


def compose(rng: Generator, seconds: float, scene: str | None = None) -> list[Part]:
    """The parts of a new piece, for one of `SCENES` or one drawn by their shares."""
    if scene is None:
        shares = np.array([share for share, _ in SCENES.values()])
        scene = str(rng.choice(list(SCENES), p=shares / shares.sum()))
    return SCENES[scene][1](rng, draw_piece(rng, seconds))


def _keyboard(rng: Generator, piece: Piece, instrument: Instrument) -> list[Part]:
    lowest, highest = instrument.lowest_pitch, instrument.highest_pitch
    notes = keyboard_part(rng, piece, lowest, highest)
    # Players bring out the treble.
    voicing = rng.uniform(0, 6) * (notes.pitch - (lowest + highest) / 2) / 12
    velocity = np.clip(notes.velocity + voicing, 22, 127)
    offset_s, changes_s = notes.offset_s, chord_changes_s(piece)
    if instrument in (instruments.PIANO, instruments.ELECTRIC_PIANO):
        if rng.random() < 0.6:
            instrument = replace(instrument, pedal=Pedal.draw(rng, changes_s))
    elif instrument.decays and rng.random() < 0.5:
        # With no pedal to say so, notes that are left to ring are long ones.
        ends = np.minimum(np.searchsorted(changes_s, notes.onset_s + 0.05), len(changes_s) - 1)
        offset_s = np.maximum(offset_s, changes_s[ends])
    return [(instrument, Notes.of(notes.onset_s, offset_s, notes.pitch, velocity))]


def _solo(
    rng: Generator, piece: Piece, instrument: Instrument, fastest_s: float = 0.11
) -> list[Part]:
    lowest, highest = instrument.lowest_pitch, instrument.highest_pitch
    highest -= int(rng.integers(0, (highest - lowest) // 3))
    # Vibrato needs long notes.
    pace_s = rng.uniform(0.6, 1.5) if rng.random() < 0.15 else log_uniform(rng, fastest_s, 0.6)
    line = melody(rng, piece, lowest, highest, pace_s)
    if instrument.family == "bowed" and rng.random() < 0.4:
        line = doubled(rng, piece, line, lowest, rng.uniform(0.1, 0.7), 2)
    return [(instrument, piece.play(rng, line, rng.uniform(0.005, 0.03)))]


def _song(rng: Generator, piece: Piece) -> list[Part]:
    singer = pick(rng, instruments.SUNG)
    lowest = singer.lowest_pitch + int(rng.integers(-2, 14))
    line = song(rng, piece, max(lowest, singer.lowest_pitch), lowest + 16)
    return [(singer, piece.play(rng, line, rng.uniform(0.01, 0.05)))]


def _accompanied_song(rng: Generator, piece: Piece) -> list[Part]:
    return SCENES[pick(rng, ("piano", "piano", "guitar"))][1](rng, piece) + _song(rng, piece)


def _chorale(rng: Generator, piece: Piece, choir: tuple[Instrument, ...] = ()) -> list[Part]:
    choir = choir or pick(rng, (instruments.BOWED, instruments.BLOWN, *[instruments.SUSTAINED] * 3))
    centres = rng.permutation([50, 58, 64, 71])[: pick(rng, (2, 3, 4, 4, 4))] + rng.integers(-4, 6)
    players = [
        pick(rng, [i for i in choir if i.lowest_pitch + 5 <= centre <= i.highest_pitch - 6])
        for centre in centres
    ]
    ranges = [
        (max(player.lowest_pitch, centre - 9), min(player.highest_pitch, centre + 9))
        for player, centre in zip(players, centres, strict=True)
    ]
    looseness_s = rng.uniform(0.02, 0.08)
    voices = [piece.play(rng, voice, looseness_s) for voice in chorale(rng, piece, ranges)]
    return list(zip(players, voices, strict=True))


def _chamber(rng: Generator, piece: Piece) -> list[Part]:
    players = [pick(rng, instruments.SUSTAINED) for _ in range(rng.integers(2, 5))]
    return [part for player in players for part in _solo(rng, piece, player, 0.2)]


def _band(rng: Generator, piece: Piece) -> list[Part]:
    backing = SCENES[pick(rng, ("piano", "piano", "guitar", "keyboard"))][1](rng, piece)
    bass = _solo(rng, piece, instruments.BASS, 0.3) if rng.random() < 0.4 else []
    return backing + bass + _solo(rng, piece, pick(rng, instruments.SUSTAINED), 0.18)


#: Each scene's share of the corpus, and its composer.
SCENES: dict[str, tuple[float, Callable[[Generator, Piece], list[Part]]]] = {
    "piano": (22, lambda rng, piece: _keyboard(rng, piece, instruments.PIANO)),
    "keyboard": (6, lambda rng, piece: _keyboard(rng, piece, pick(rng, instruments.KEYBOARDS))),
    "guitar": (13, lambda rng, piece: [(instruments.GUITAR, guitar_part(rng, piece))]),
    "plucked": (
        2,
        lambda rng, piece: _solo(
            rng, piece, pick(rng, (instruments.BASS, instruments.OTHER_PLUCKED))
        ),
    ),
    "bowed": (
        18,
        lambda rng, piece: _solo(
            rng, piece, pick(rng, (*instruments.BOWED, *[instruments.VIOLIN] * 4))
        ),
    ),
    "blown": (
        13,
        lambda rng, piece: _solo(
            rng, piece, pick(rng, (*instruments.BLOWN, *[instruments.FLUTE] * 2))
        ),
    ),
    "sung": (3, lambda rng, piece: _solo(rng, piece, pick(rng, instruments.SUNG), 0.2)),
    "chorale": (19, _chorale),
    "chamber": (6, _chamber),
    "band": (5, _band),
    "unpitched": (2, lambda rng, piece: []),
    "song": (0, _song),
    "accompanied song": (0, _accompanied_song),
    "choir": (0, lambda rng, piece: _chorale(rng, piece, instruments.SUNG)),
}
#: What `--song_share` of the clips are drawn from instead.
SONG_SCENES = (*["song"] * 10, *["accompanied song"] * 8, *["choir"] * 2, "unpitched")
