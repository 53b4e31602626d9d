"""Plays notes with a voice, adding legato, vibrato, slides, swells and the pedal.

Each note is rendered alone, and placed so that its measured attack falls on its label.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from countem_tf.notes import VELOCITY_DB_PER_DECADE, Notes, pitch_to_hz
from countem_tf.synthesis import resonance
from countem_tf.synthesis.curves import add_at, db_to_gain, log_uniform, rms, wander
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument, Voice
from countem_tf.synthesis.measure import ATTACK_SAMPLES, measure_attack
from countem_tf.synthesis.pedal import Pedal
from countem_tf.synthesis.vibrato import Tremolo, swung

_CONTROL_SAMPLES = 32  # expression is computed once a millisecond
_CONTROL_S = _CONTROL_SAMPLES / RENDER_RATE_HZ
_LONGEST_S = 8.0
# A released note is over after so many time constants.
_RELEASES = 5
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
    tremolo_db: float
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
    let_go_s, again_s = _stopping_times_s(rng, notes, instrument)
    centre_pitch = np.mean(notes.pitch) if len(notes) else 0
    for index, (onset_s, offset_s, pitch, velocity) in enumerate(notes.rows()):
        previous = slurred_from[index]
        interval = notes.pitch[previous] - pitch if previous >= 0 else 0
        release_s = rng.uniform(0.006, 0.025) if index in slurred_from else manner.release_s
        if instrument.family == "struck":
            release_s *= 2 ** max((55 - pitch) / 18, 0)  # heavy strings are slow to stop
        held_s = min(let_go_s[index] - onset_s, _LONGEST_S)
        release = _release(instrument.pedal, onset_s, held_s, again_s[index], release_s)
        played = _play(rng, voice, manner, int(pitch), int(velocity), held_s, release, interval)
        if played is not None:
            sound, attack, held_s = played
            level_db = VELOCITY_DB_PER_DECADE * np.log10(velocity / 127) + rng.normal(0, 0.8)
            level_db += manner.db_per_octave * (pitch - centre_pitch) / 12
            start = round(onset_s * RENDER_RATE_HZ) - attack
            add_at(track, sound * np.float32(db_to_gain(level_db)), start)
            sounded.append((onset_s, min(offset_s, onset_s + held_s), pitch, velocity))
    if len(instrument.pedal.presses_s):
        track += resonance.lifted_dampers(rng, track, instrument.pedal)
    elif instrument.open_strings and rng.random() < 0.4:
        track += resonance.open_strings(rng, track, instrument.open_strings)
    return track, Notes.from_rows(sounded)


def _stopping_times_s(
    rng: Generator, notes: Notes, instrument: Instrument
) -> tuple[np.ndarray, np.ndarray]:
    """`[n]` each: when a note's sound is let go, and when it must make way for a repeat."""
    let_go_s, again_s = notes.offset_s.copy(), np.full(len(notes), np.inf)
    if instrument.family == "struck":
        let_go_s += rng.uniform(0.005, 0.06) + (notes.pitch > _HIGHEST_DAMPED_PITCH) * _UNDAMPED_S
    for pitch in np.unique(notes.pitch):
        same = np.flatnonzero(notes.pitch == pitch)
        again_s[same[:-1]] = notes.onset_s[same[1:]]
        if not instrument.decays:
            # A gap before each repeated note, or the model would take any dip for a repeat.
            gaps_s = rng.uniform(0.015, 0.08, len(same) - 1)
            again_s[same[:-1]] -= np.minimum(gaps_s, np.diff(notes.onset_s[same]) / 4)
    return np.minimum(let_go_s, again_s), again_s


def _release(
    pedal: Pedal, onset_s: float, held_s: float, again_s: float, release_s: float
) -> np.ndarray:
    """A note's gain at each control step from its onset, until it is 0.

    It fades only while it is damped, so a short change of pedal leaves some of the bass.
    """
    latest_s = np.clip(again_s - onset_s, held_s, _LONGEST_S) if len(pedal.presses_s) else held_s
    since_s = np.arange(0, latest_s + _RELEASES * release_s + _CONTROL_S, _CONTROL_S)
    damping = np.where(since_s > latest_s, 1, pedal.damping(onset_s + since_s))
    releases = np.cumsum(damping * (since_s > held_s)) * _CONTROL_S / release_s
    releases = releases[: np.searchsorted(releases, _RELEASES) + 1]
    return np.exp(-releases) * np.clip(_RELEASES - releases, 0, 1)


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
        tremolo_db=instrument.tremolo_db * rng.uniform(0.25, 1.1) * (rng.random() < 0.4),
        # A motor's range is wider than a player's.
        vibrato_hz=rng.uniform(4, 7.5) if free_pitch else rng.uniform(2.5, 8),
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
    release: np.ndarray,
    slur_semitones: float,
) -> tuple[np.ndarray, int, float] | None:
    """One note at unit level, the sample of its attack, and for how long it is heard."""
    length_s = len(release) * _CONTROL_S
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

    cycles, depth = _vibrato(rng, manner, np.maximum(times_s, 0))
    semitones = _pitch_curve(rng, manner, times_s, slur_semitones)
    semitones += manner.vibrato_semitones * depth * np.sin(2 * np.pi * cycles)
    sound = _bend(tone, 2 ** (semitones / 12), attack)
    if manner.tremolo_db and length_s * manner.vibrato_hz > 1:
        levels_db = Tremolo.draw(rng, manner.tremolo_db).levels_db(cycles, depth)
        sound = swung(sound, pitch_to_hz(pitch), levels_db)

    gains = db_to_gain(_level_curve_db(rng, manner, times_s, held_s)) / loudest
    gains *= np.interp(times_s / _CONTROL_S, np.arange(len(release)), release)
    if fade_s:
        gains *= np.clip(0.5 + times_s / fade_s, 0, 1)
    sound *= np.repeat(gains.astype(np.float32), _CONTROL_SAMPLES)
    return sound, attack, min(held_s, _audible_s(sound[attack:]))


def _vibrato(rng: Generator, manner: _Manner, since_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its phase in cycles and its depth, which grows from 0 at the attack to about 1."""
    unevenness = rng.uniform(0, 0.3)
    depth = rng.uniform(0.4, 1.2) * np.minimum(since_s / log_uniform(rng, 0.03, 0.6), 1)
    cycles = manner.vibrato_hz * since_s + unevenness / 2 * wander(rng, since_s, 2) + rng.random()
    return cycles, depth * (1 + unevenness * wander(rng, since_s, 2))


def _pitch_curve(
    rng: Generator, manner: _Manner, times_s: np.ndarray, slur_semitones: float
) -> np.ndarray:
    since_s = np.maximum(times_s, 0)
    offset = manner.tuning_semitones + rng.normal(0, manner.intonation_semitones)
    semitones = np.full(len(times_s), np.clip(offset, -0.42, 0.42))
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
