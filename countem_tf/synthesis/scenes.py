"""Who plays what in a clip, and the clip's audio with its true notes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import soxr
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.synthesis import instruments, studio
from countem_tf.synthesis.curves import db_to_gain, log_uniform, pick, rms
from countem_tf.synthesis.guitar import guitar_part
from countem_tf.synthesis.harmony import Piece, draw_piece
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument
from countem_tf.synthesis.keyboard import keyboard_part, pedal_lifts_s
from countem_tf.synthesis.lines import chorale, doubled, melody, song
from countem_tf.synthesis.performer import perform
from countem_tf.synthesis.singer import sing
from countem_tf.synthesis.sources import Sources
from countem_tf.synthesis.unpitched import knocks, unpitched_sound
from countem_tf.timing import SAMPLE_RATE_HZ

Part = tuple[Instrument, Notes]

# Two attacks of one pitch closer than this are heard, and labelled, as one.
_FUSED_ATTACKS_S = 0.06
# The other sung parts go to the sound sources, on one vowel.
_WORDS_SHARE = 0.88


def compose(rng: Generator, seconds: float, scene: str | None = None) -> list[Part]:
    """The parts of a new piece, for one of `SCENES` or one drawn by their shares."""
    if scene is None:
        shares = np.array([share for share, _ in SCENES.values()])
        scene = str(rng.choice(list(SCENES), p=shares / shares.sum()))
    return SCENES[scene][1](rng, draw_piece(rng, seconds))


def render(
    rng: Generator, parts: list[Part], seconds: float, sources: Sources
) -> tuple[np.ndarray, Notes]:
    """Float32 `[samples]` at 16 kHz, and the notes that sound in it."""
    num_samples = int(seconds * RENDER_RATE_HZ)
    tuning_semitones = rng.uniform(-0.35, 0.35) if rng.random() < 0.15 else rng.normal(0, 0.06)
    mix, played = _to_model_rate(np.zeros(num_samples, np.float32)), []
    for instrument, written in parts:
        if _takes_words(rng, instrument, written, sources):
            speaker, alone = pick(rng, sources.speakers), len(parts) == 1
            stem, notes = sing(rng, written, speaker, num_samples, tuning_semitones, is_alone=alone)
        else:
            player, voice, notes = sources.cast(rng, instrument, one_at_a_time(written))
            notes = one_at_a_time(notes)
            stem, notes = perform(rng, notes, player, voice, num_samples, tuning_semitones)
        if rng.random() < 0.5:
            # The mechanism is heard at some attacks and releases, and now and then by itself.
            times_s = np.concatenate([notes.onset_s, notes.offset_s, rng.uniform(0, seconds, 8)])
            chosen_s = times_s[rng.random(len(times_s)) < rng.uniform(0.05, 0.6)]
            stem += (
                knocks(rng, num_samples, chosen_s) * rms(stem) * db_to_gain(rng.uniform(-30, -6))
            )
        mix += studio.through_body(rng, _to_model_rate(stem)) * db_to_gain(rng.normal(0, 2))
        played.append(notes)
    if not parts or rng.random() < 0.08:
        level = rms(mix) * db_to_gain(rng.uniform(-25, -5)) if parts else 1.0
        sound = unpitched_sound(rng, num_samples, sources.drums(rng), sources.speakers)
        mix += level * _to_model_rate(sound)
    is_phone = any(instrument.family == "sung" for instrument, _ in parts) and rng.random() < 0.5
    audio = studio.record(rng, mix, on_a_phone=is_phone)
    return audio.astype(np.float32), one_at_a_time(Notes.merged(played))


def _takes_words(rng: Generator, instrument: Instrument, notes: Notes, sources: Sources) -> bool:
    if instrument.family != "sung" or not sources.speakers or not len(notes):
        return False
    is_one_line = np.all(np.diff(notes.onset_s) > _FUSED_ATTACKS_S)
    return bool(is_one_line) and rng.random() < _WORDS_SHARE


def one_at_a_time(notes: Notes) -> Notes:
    """Merges unisons, and ends a note where its pitch is struck again."""
    kept: list[np.ndarray] = []
    latest: dict[float, np.ndarray] = {}
    for row in notes.rows():
        before = latest.get(row[2])
        if before is not None and row[0] - before[0] < _FUSED_ATTACKS_S:
            before[[1, 3]] = np.maximum(before, row)[[1, 3]]
            continue
        if before is not None:
            before[1], row[1] = min(before[1], row[0]), max(before[1], row[1])
        latest[row[2]] = row
        kept.append(row)
    return Notes.from_rows(kept).on_keyboard()


def _to_model_rate(audio: np.ndarray) -> np.ndarray:
    return soxr.resample(audio.astype(np.float32), RENDER_RATE_HZ, SAMPLE_RATE_HZ)


def _keyboard(rng: Generator, piece: Piece, instrument: Instrument) -> list[Part]:
    if instrument.decays and rng.random() < 0.5:
        instrument = replace(instrument, pedal_lifts_s=pedal_lifts_s(piece))
    lowest, highest = instrument.lowest_pitch, instrument.highest_pitch
    notes = keyboard_part(rng, piece, lowest, highest)
    # Players bring out the treble.
    voicing = rng.uniform(0, 6) * (notes.pitch - (lowest + highest) / 2) / 12
    velocity = np.clip(notes.velocity + voicing, 22, 127)
    return [(instrument, Notes.of(notes.onset_s, notes.offset_s, notes.pitch, velocity))]


def _solo(
    rng: Generator, piece: Piece, instrument: Instrument, fastest_s: float = 0.11
) -> list[Part]:
    lowest, highest = instrument.lowest_pitch, instrument.highest_pitch
    highest -= int(rng.integers(0, (highest - lowest) // 3))
    line = melody(rng, piece, lowest, highest, log_uniform(rng, fastest_s, 0.6))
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
    "keyboard": (4, lambda rng, piece: _keyboard(rng, piece, pick(rng, instruments.KEYBOARDS))),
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
    "blown": (6, lambda rng, piece: _solo(rng, piece, pick(rng, instruments.BLOWN))),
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
SONG_SCENES = (*["song"] * 12, *["accompanied song"] * 5, *["choir"] * 2, "unpitched")
