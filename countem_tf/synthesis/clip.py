"""A clip's audio, and the truth about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import soxr
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.synthesis import studio
from countem_tf.synthesis.curves import db_to_gain, pick, rms
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument
from countem_tf.synthesis.performer import perform
from countem_tf.synthesis.scenes import Part
from countem_tf.synthesis.singer import sing
from countem_tf.synthesis.sources import Sources
from countem_tf.synthesis.unpitched import knocks, timekeeper, unpitched_sound
from countem_tf.timing import SAMPLE_RATE_HZ

# Two attacks of one pitch closer than this are heard, and labelled, as one.
_FUSED_ATTACKS_S = 0.06
# The other sung parts go to the sound sources, on one vowel.
_WORDS_SHARE = 0.88


@dataclass(frozen=True, eq=False)
class Truth:
    """Every player's notes, with its family as the part, and the pedal's `[n, 2]` presses."""

    by_part: Notes
    presses_s: np.ndarray

    @cached_property
    def notes(self) -> Notes:
        """What is heard, whoever plays it."""
        return one_at_a_time(self.by_part)


def render(
    rng: Generator, parts: list[Part], seconds: float, sources: Sources
) -> tuple[np.ndarray, Truth]:
    """Float32 `[samples]` at 16 kHz, and what sounds in it."""
    num_samples = int(seconds * RENDER_RATE_HZ)
    tuning_semitones = rng.uniform(-0.35, 0.35) if rng.random() < 0.15 else rng.normal(0, 0.06)
    mix = _to_model_rate(np.zeros(num_samples, np.float32))
    played, presses_s = [], [np.zeros((0, 2))]
    for player, written in parts:
        if _takes_words(rng, player, written, sources):
            speaker, alone = pick(rng, sources.speakers), len(parts) == 1
            stem, notes = sing(rng, written, speaker, num_samples, tuning_semitones, is_alone=alone)
        else:
            player, voice, notes = sources.cast(rng, player, one_at_a_time(written))
            notes = one_at_a_time(notes)
            stem, notes = perform(rng, notes, player, voice, num_samples, tuning_semitones)
        if rng.random() < 0.5:
            # The mechanism is heard at some attacks and releases, and now and then by itself.
            times_s = np.concatenate([notes.onset_s, notes.offset_s, rng.uniform(0, seconds, 8)])
            chosen_s = times_s[rng.random(len(times_s)) < rng.uniform(0.05, 0.6)]
            level = rms(stem) * db_to_gain(rng.uniform(-30, -6))
            stem += level * knocks(rng, num_samples, chosen_s)
        mix += studio.through_body(rng, _to_model_rate(stem)) * db_to_gain(rng.normal(0, 2.5))
        played.append(notes.changed(part=player.part))
        presses_s.append(player.pedal.presses_s)
    truth = Truth(Notes.merged(played), np.concatenate(presses_s))
    if len(truth.notes) and rng.random() < 0.1:
        beat = timekeeper(rng, num_samples, sources.drums(rng), truth.notes.onset_s)
        mix += rms(mix) * db_to_gain(rng.uniform(-18, 2)) * _to_model_rate(beat)
    if not parts or rng.random() < 0.06:
        level = rms(mix) * db_to_gain(rng.uniform(-25, -5)) if parts else 1.0
        sound = unpitched_sound(rng, num_samples, sources.drums(rng), sources.speakers)
        mix += level * _to_model_rate(sound)
    is_phone = rng.random() < (0.4 if any(who.family == "sung" for who, _ in parts) else 0.08)
    return studio.record_anywhere(rng, mix, on_a_phone=is_phone), truth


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


def _takes_words(rng: Generator, instrument: Instrument, notes: Notes, sources: Sources) -> bool:
    if instrument.family != "sung" or not sources.speakers or not len(notes):
        return False
    is_one_line = np.all(np.diff(notes.onset_s) > _FUSED_ATTACKS_S)
    return bool(is_one_line) and rng.random() < _WORDS_SHARE


def _to_model_rate(audio: np.ndarray) -> np.ndarray:
    return soxr.resample(audio.astype(np.float32), RENDER_RATE_HZ, SAMPLE_RATE_HZ)
