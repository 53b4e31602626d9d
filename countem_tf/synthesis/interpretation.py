"""Printed music as people play it: tempo, rubato, dynamics, touch and pedal."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.synthesis.curves import log_uniform, pick, wander
from countem_tf.synthesis.instruments import PIANO, Instrument
from countem_tf.synthesis.pedal import Pedal
from countem_tf.synthesis.scenes import Part

_GRID_S = 0.05
_QUICKEST_NOTE_S = 0.085


def interpret(rng: Generator, parts: list[Part], seconds: float) -> list[Part]:
    """At least the first `seconds` of the parts. Now and then one of them plays alone."""
    parts = [(who, notes.select(notes.onset_s < 3 * seconds)) for who, notes in parts]
    parts = [(who, notes) for who, notes in parts if len(notes)]
    if rng.random() < 0.4:
        parts = [pick(rng, parts)]
    steps_s = np.concatenate([np.diff(np.unique(notes.onset_s), append=99) for _, notes in parts])
    slowness = max(
        log_uniform(rng, 0.7, 1.4), min(_QUICKEST_NOTE_S / np.quantile(steps_s, 0.25), 2)
    )
    written_s = np.arange(0, 4 * seconds, _GRID_S)
    rubato = rng.uniform(0.02, 0.15) * (wander(rng, written_s, 0.5) + wander(rng, written_s, 3) / 2)
    played_s = np.r_[0, np.cumsum(_GRID_S * slowness * np.exp(rubato))[:-1]]
    dynamics = rng.uniform(62, 78) + rng.uniform(3, 20) * wander(rng, written_s, 0.4)
    played = []
    for instrument, notes in parts:
        times_s = np.interp([notes.onset_s, notes.offset_s], written_s, played_s)
        velocity = np.interp(notes.onset_s, written_s, dynamics)
        if instrument == PIANO and rng.random() < 0.65:
            changes_s = _pedal_changes_s(rng, times_s[0], notes.pitch)
            instrument = replace(PIANO, pedal=Pedal.draw(rng, changes_s))
        played.append((instrument, _play(rng, instrument, notes.pitch, times_s, velocity)))
    return played


def _play(
    rng: Generator,
    instrument: Instrument,
    pitch: np.ndarray,
    times_s: np.ndarray,
    velocity: np.ndarray,
) -> Notes:
    """`times_s` is `[2, n]`: onsets and offsets."""
    looseness_s = rng.uniform(0.001, 0.012) if instrument.decays else rng.uniform(0.005, 0.025)
    # A note's end and the next one's start stray together, so legato stays legato.
    onset_s, offset_s = times_s + looseness_s * wander(rng, times_s.ravel(), 5).reshape(2, -1)
    length_s = offset_s - onset_s
    is_detached = wander(rng, times_s[0], 0.7) < rng.normal(-0.6, 0.8)
    is_detached &= length_s < 0.6
    shortest = 0.7 if instrument.family == "sung" else 0.3
    offset_s -= is_detached * length_s * (1 - rng.uniform(shortest, 0.85))
    velocity = velocity + rng.normal(0, rng.uniform(3, 10), len(pitch))
    if instrument.decays:
        velocity += rng.uniform(0, 0.6) * (pitch - np.mean(pitch))  # the tune lies on top
        onset_s += rng.normal(0, rng.uniform(0.002, 0.009), len(pitch))
        offset_s += rng.normal(0.01, 0.02, len(pitch))
    if instrument.family == "sung":
        velocity += 8
        pitch = pitch - 12 * (pitch.min() > 55 and rng.random() < 0.5)
    return Notes.of(onset_s, offset_s, pitch, np.clip(velocity, 22, 127))


def _pedal_changes_s(rng: Generator, onset_s: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """At bass notes that come no sooner than a set time."""
    changes_s, least_s = [0.0], log_uniform(rng, 0.35, 1.8)
    for time_s, key in zip(onset_s, pitch, strict=True):
        is_bass = key <= pitch[abs(onset_s - time_s) < least_s / 2].min()
        if time_s - changes_s[-1] > least_s * (1 if is_bass else 2):
            changes_s.append(time_s)
    return np.array([*changes_s, onset_s[-1] + least_s])
