"""Plays notes with a voice, adding legato, vibrato, slides and swells.

Each note is rendered alone, and placed so that its measured attack falls on its label.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from countem_tf.notes import VELOCITY_DB_PER_DECADE, Notes
from countem_tf.synthesis.curves import add_at, db_to_gain, log_uniform, rms, wander
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument, Voice
from countem_tf.synthesis.measure import ATTACK_SAMPLES, measure_attack

_CONTROL_SAMPLES = 32  # expression is computed once a millisecond
_CONTROL_S = _CONTROL_SAMPLES / RENDER_RATE_HZ
_LONGEST_S = 8.0
# A piano's top strings have no dampers.
_HIGHEST_DAMPED_PITCH, _UNDAMPED_S = 88, 0.8
_INAUDIBLE_GAIN = 10 ** (-42 / 20)


@dataclass(frozen=True)
class _Manner:
    """How one player plays throughout a part."""

    decays: bool
    tuning_semitones: float
    intonation_semitones: float
    vibrato_semitones: float
    vibrato_hz: float
    slur_share: float
    swell_db: float
    bloom_db: float
    release_s: float
    extra_decay_db_per_s: float
    db_per_octave: float


def perform(
    rng: Generator,
    notes: Notes,
    instrument: Instrument,
    voice: Voice,
    num_samples: int,
    tuning_semitones: float = 0.0,
) -> tuple[np.ndarray, Notes]:
    """`[num_samples]` at `RENDER_RATE_HZ`, and the notes as they sound in it."""
    manner = _draw_manner(rng, instrument, tuning_semitones)
    slurred_from = _draw_slurs(rng, notes, manner.slur_share)
    track, sounded = np.zeros(num_samples, np.float32), []
    damped_s = _damping_times_s(rng, notes, instrument)
    centre_pitch = np.mean(notes.pitch) if len(notes) else 0
    for index, (onset_s, offset_s, pitch, velocity) in enumerate(notes.rows()):
        previous = slurred_from[index]
        interval = notes.pitch[previous] - pitch if previous >= 0 else 0
        release_s = rng.uniform(0.006, 0.025) if index in slurred_from else manner.release_s
        if instrument.family == "struck":
            release_s *= 2 ** max((55 - pitch) / 18, 0)  # heavy strings are slow to stop
        held_s = min(damped_s[index] - onset_s, _LONGEST_S)
        played = _play(rng, voice, manner, int(pitch), int(velocity), held_s, release_s, interval)
        if played is not None:
            sound, attack, held_s = played
            level_db = VELOCITY_DB_PER_DECADE * np.log10(velocity / 127) + rng.normal(0, 0.8)
            level_db += manner.db_per_octave * (pitch - centre_pitch) / 12
            start = round(onset_s * RENDER_RATE_HZ) - attack
            add_at(track, sound * np.float32(db_to_gain(level_db)), start)
            sounded.append((onset_s, min(offset_s, onset_s + held_s), pitch, velocity))
    return track, Notes.from_rows(sounded)


def _damping_times_s(rng: Generator, notes: Notes, instrument: Instrument) -> np.ndarray:
    """`[n]`: when each note's sound is stopped, which on a piano is after its key is released."""
    damped_s = notes.offset_s.copy()
    if len(lifts_s := np.array(instrument.pedal_lifts_s)):
        following = np.minimum(np.searchsorted(lifts_s, damped_s), len(lifts_s) - 1)
        damped_s = np.maximum(damped_s, lifts_s[following])
    if instrument.family == "struck":
        damped_s += rng.uniform(0.005, 0.06) + (notes.pitch > _HIGHEST_DAMPED_PITCH) * _UNDAMPED_S
    for pitch in np.unique(notes.pitch):
        same = np.flatnonzero(notes.pitch == pitch)
        again_s = notes.onset_s[same[1:]]
        if not instrument.decays:
            # A gap before each repeated note, or the model would take any dip for a repeat.
            gaps_s = rng.uniform(0.015, 0.08, len(again_s))
            again_s = again_s - np.minimum(gaps_s, np.diff(notes.onset_s[same]) / 4)
        damped_s[same[:-1]] = np.minimum(damped_s[same[:-1]], again_s)
    return damped_s


def _draw_manner(rng: Generator, instrument: Instrument, tuning_semitones: float) -> _Manner:
    free_pitch = instrument.vibrato_semitones > 0
    slur_share = rng.uniform(0, 0.35) if instrument.decays else rng.uniform(0.1, 1)
    return _Manner(
        decays=instrument.decays,
        tuning_semitones=tuning_semitones,
        intonation_semitones=rng.uniform(
            0, 0.03 if not free_pitch else 0.06 if instrument.decays else 0.13
        ),
        vibrato_semitones=instrument.vibrato_semitones * max(0.0, rng.uniform(-0.3, 1)),
        vibrato_hz=rng.uniform(4.5, 7),
        slur_share=slur_share * free_pitch,
        swell_db=0.0 if instrument.decays else rng.uniform(0.5, 4),
        bloom_db=rng.uniform(0, 12) if instrument.family == "bowed" else 0.0,
        release_s=log_uniform(rng, 0.012, 0.08),
        extra_decay_db_per_s=log_uniform(rng, 1, 14) if instrument.decays else 0.0,
        # At one velocity, a piano's treble is softer than its bass.
        db_per_octave=rng.normal(-4, 1) if instrument.family == "struck" else rng.normal(-0.5, 1.5),
    )


def _draw_slurs(rng: Generator, notes: Notes, share: float) -> np.ndarray:
    """`[n]`: the note that each is reached from without a new attack, or -1."""
    previous = np.arange(len(notes)) - 1
    touches = np.abs(notes.offset_s[previous] - notes.onset_s) < 0.02
    leap = np.abs(notes.pitch[previous] - notes.pitch)
    chance = np.where(leap > 5, share / 2, share) * (leap > 0) * touches
    return np.where(rng.random(len(notes)) < chance, previous, -1)


def _play(
    rng: Generator,
    voice: Voice,
    manner: _Manner,
    pitch: int,
    velocity: int,
    held_s: float,
    release_s: float,
    slur_semitones: float,
) -> tuple[np.ndarray, int, float] | None:
    """One note at unit level, the sample of its attack, and for how long it is heard."""
    length_s = held_s + 5 * release_s
    tone = voice(pitch, velocity, int(1.05 * length_s * RENDER_RATE_HZ) + ATTACK_SAMPLES)
    attack, loudest = measure_attack(tone)
    if loudest < 1e-7:
        return None
    fade_s = 0.0
    if slur_semitones:
        # A slurred note comes in with its attack cut off; it begins halfway through the change.
        fade_s = rng.uniform(0.004, 0.012) if manner.decays else rng.uniform(0.012, 0.06)
        tone = tone[attack + int(rng.uniform(0.04, 0.12) * RENDER_RATE_HZ) :]
        attack = int(fade_s / 2 * RENDER_RATE_HZ)
    times_s = np.arange(-attack / RENDER_RATE_HZ, length_s, _CONTROL_S)

    semitones = _pitch_curve(rng, manner, times_s, slur_semitones)
    sound = _bend(tone, 2 ** (semitones / 12), attack)

    gains = db_to_gain(_level_curve_db(rng, manner, times_s, held_s)) / loudest
    gains *= np.exp(-np.maximum(times_s - held_s, 0) / release_s)
    gains *= np.clip((length_s - times_s) / release_s, 0, 1)
    if fade_s:
        gains *= np.clip(0.5 + times_s / fade_s, 0, 1)
    sound *= np.repeat(gains.astype(np.float32), _CONTROL_SAMPLES)
    return sound, attack, min(held_s, _audible_s(sound[attack:]))


def _pitch_curve(
    rng: Generator, manner: _Manner, times_s: np.ndarray, slur_semitones: float
) -> np.ndarray:
    since_s = np.maximum(times_s, 0)
    offset = manner.tuning_semitones + rng.normal(0, manner.intonation_semitones)
    semitones = np.full(len(times_s), np.clip(offset, -0.42, 0.42))
    if manner.vibrato_semitones:
        depth = manner.vibrato_semitones * rng.uniform(0.3, 1.2)
        depth *= np.minimum(since_s / log_uniform(rng, 0.03, 0.6), 1) * (
            1 + 0.25 * wander(rng, since_s, 2)
        )
        cycles = manner.vibrato_hz * since_s + 0.12 * wander(rng, since_s, 2) + rng.random()
        semitones += depth * np.sin(2 * np.pi * cycles)
    if not manner.decays:
        drift = 0.6 * wander(rng, since_s, 3) + 0.3 * wander(rng, since_s, 30)
        scoop = rng.normal(-1, 2.5) * np.exp(-since_s / rng.uniform(0.015, 0.07))
        semitones += manner.intonation_semitones * (drift + scoop)
    if slur_semitones and rng.random() < 0.4:
        glide_s = log_uniform(rng, 0.004, 0.025)
        semitones += np.clip(slur_semitones, -3, 3) / (
            1 + np.exp(np.minimum(times_s / glide_s, 30))
        )
    return semitones


def _level_curve_db(
    rng: Generator, manner: _Manner, times_s: np.ndarray, held_s: float
) -> np.ndarray:
    since_s = np.maximum(times_s, 0)
    if manner.decays:
        return -manner.extra_decay_db_per_s * since_s
    # Swells start after the attack, which must stay where it was measured.
    swell = np.minimum(since_s / 0.3, 1) * (wander(rng, since_s, 2) + 0.5 * wander(rng, since_s, 9))
    taper_s = min(held_s / 2, log_uniform(rng, 0.03, 0.4))
    taper = np.clip((since_s - held_s) / taper_s + 1, 0, 1) ** 2
    # A bowed string takes a while to reach its full tone.
    bloom = np.exp(-since_s / min(held_s / 3, log_uniform(rng, 0.03, 0.12)))
    return manner.swell_db * (swell - rng.uniform(0, 4) * taper) - manner.bloom_db * bloom


def _bend(tone: np.ndarray, speeds: np.ndarray, anchor: int) -> np.ndarray:
    """Reads a tone at one speed a control step, so that sample `anchor` stays where it is."""
    starts = (np.cumsum(speeds) - speeds) * _CONTROL_SAMPLES
    starts = np.maximum(
        starts + anchor - np.interp(anchor / _CONTROL_SAMPLES, np.arange(len(starts)), starts), 0
    )
    within = np.outer(speeds.astype(np.float32), np.arange(_CONTROL_SAMPLES, dtype=np.float32))
    within += (starts % 1).astype(np.float32)[:, None]
    steps = np.floor(within)
    whole = steps.astype(np.intp) + starts.astype(np.intp)[:, None]
    tone = tone.astype(np.float32, copy=False)
    before, after = tone.take(whole, mode="clip"), tone[1:].take(whole, mode="clip")
    return (before + (after - before) * (within - steps)).ravel()


def _audible_s(sound: np.ndarray) -> float:
    step = RENDER_RATE_HZ // 20
    for end in range(len(sound), step, -step):
        if rms(sound[end - step : end]) > _INAUDIBLE_GAIN:
            return end / RENDER_RATE_HZ
    return step / RENDER_RATE_HZ
