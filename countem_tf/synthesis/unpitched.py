"""Sounds that hold no notes: noise, knocks, applause, drums, metronomes and speech."""

from collections.abc import Sequence

import numpy as np
import scipy  # loads `signal`, which takes a second, only when it is used
import soxr
from numpy.random import Generator

from countem_tf.synthesis.additive import VOWEL_FORMANTS_HZ
from countem_tf.synthesis.curves import add_at, coloured_noise, log_uniform, pick, rms, wander
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Voice
from countem_tf.synthesis.speech import Speaker
from countem_tf.timing import SAMPLE_RATE_HZ

# Kicks, snares, claps, hi-hats, toms, cymbals and shakers.
_DRUM_KEYS = (35, 36, 36, 37, 38, 38, 39, 40, 42, 42, 44, 45, 46, 48, 49, 51, 54, 69, 70)


def unpitched_sound(
    rng: Generator, num_samples: int, kit: Voice | None, speakers: Sequence[Speaker] = ()
) -> np.ndarray:
    """`[num_samples]` at `RENDER_RATE_HZ` and unit RMS."""
    kind = pick(rng, ("noise", "knocks", "knocks", "speech", "drums", "drums"))
    if speakers and rng.random() < 0.3:
        rate_hz = SAMPLE_RATE_HZ * 2 ** rng.uniform(-0.2, 0.3)
        speech = pick(rng, speakers).audio
        speech = np.resize(np.roll(speech, rng.integers(len(speech))), num_samples)
        sound = soxr.resample(speech, rate_hz, RENDER_RATE_HZ)[:num_samples]
    elif kind == "noise":
        sound = coloured_noise(rng, num_samples, RENDER_RATE_HZ, max(0.0, rng.uniform(-0.5, 1.2)))
    elif kind == "speech":
        sound = _speech(rng, num_samples)
    elif kind == "drums":
        sound = timekeeper(rng, num_samples, kit, np.zeros(0))
    else:
        rate_hz = log_uniform(rng, 0.5, 60)
        seconds = num_samples / RENDER_RATE_HZ
        sound = knocks(rng, num_samples, rng.uniform(0, seconds, int(rate_hz * seconds) + 1))
    return sound / rms(sound)


def knocks(rng: Generator, num_samples: int, times_s: np.ndarray) -> np.ndarray:
    """Bursts of noise that start at about unit RMS: keys, fingers, pedals, hands."""
    track = np.zeros(num_samples, np.float32)
    since_s = np.arange(RENDER_RATE_HZ // 5) / RENDER_RATE_HZ
    bursts = [
        coloured_noise(rng, len(since_s), RENDER_RATE_HZ, rng.uniform(0, 1.5))
        * np.exp(-since_s / log_uniform(rng, 0.003, 0.04))
        for _ in range(6)
    ]
    for time_s in times_s:
        add_at(track, pick(rng, bursts) * rng.uniform(0.2, 1), int(time_s * RENDER_RATE_HZ))
    return track


def timekeeper(
    rng: Generator, num_samples: int, kit: Voice | None, onset_s: np.ndarray
) -> np.ndarray:
    """Drums or a metronome, at unit RMS. A hit that lies near one of the onsets falls with it."""
    track, seconds = np.zeros(num_samples, np.float32), num_samples / RENDER_RATE_HZ
    if kit and rng.random() < 0.7:
        step_s, fade = rng.uniform(0.11, 0.3), np.linspace(1, 0, RENDER_RATE_HZ, dtype=np.float32)
        hits = [kit(int(key), 100, len(fade)) * fade for key in rng.choice(_DRUM_KEYS, 4)]
        patterns = rng.random((4, 8)) < rng.uniform(0.15, 0.8, (4, 1))
    else:
        step_s, hits = rng.uniform(0.3, 1.1), _clicks(rng)
        patterns = (np.arange(pick(rng, (2, 3, 4, 4))) == 0) == np.array([[True], [False]])
    times_s = np.arange(rng.uniform(0, step_s), seconds, step_s)
    if len(onset_s):
        nearest_s = onset_s[np.argmin(abs(times_s[:, None] - onset_s), axis=1)]
        is_near = abs(nearest_s - times_s) < min(step_s / 3, 0.12)
        times_s = np.where(is_near, nearest_s + rng.normal(0, 0.012, len(times_s)), times_s)
    for hit, pattern in zip(hits, patterns, strict=True):
        for time_s in times_s[np.resize(pattern, len(times_s))]:
            add_at(track, hit * rng.uniform(0.6, 1), int(time_s * RENDER_RATE_HZ))
    return track / rms(track)


def _clicks(rng: Generator) -> list[np.ndarray]:
    """A metronome's downbeat and its other beats: a beep, or wood with a few modes."""
    times_s, hz = np.arange(RENDER_RATE_HZ // 8) / RENDER_RATE_HZ, log_uniform(rng, 700, 2400)
    if rng.random() < 0.4:
        ratios = np.ones((1, 1))
        envelope = np.clip((log_uniform(rng, 0.008, 0.05) - times_s) / 0.003, 0, 1)
    else:
        ratios = np.r_[1, rng.uniform(0.6, 4, 3)][:, None]
        envelope = np.exp(-times_s * ratios / log_uniform(rng, 0.004, 0.025)) / ratios
    return [
        np.sum(envelope * np.sin(2 * np.pi * hz * accent * ratios * times_s), axis=0)
        for accent in (pick(rng, (1, 1.26, 1.5, 2)), 1)
    ]


def _speech(rng: Generator, num_samples: int) -> np.ndarray:
    """Speech-like sound: gliding syllables through vowel formants, between noise bursts."""
    track, start, base_hz = np.zeros(num_samples, np.float32), 0, log_uniform(rng, 90, 240)
    while start < num_samples:
        times_s = np.arange(int(rng.uniform(0.07, 0.25) * RENDER_RATE_HZ)) / RENDER_RATE_HZ
        glide = pick(rng, (-1, -1, 1)) * rng.uniform(12, 40) * (times_s - times_s.mean())
        semitones = rng.normal(0, 2) + glide + 0.4 * wander(rng, times_s, 60)
        sound = np.cumsum(base_hz * 2 ** (semitones / 12) / RENDER_RATE_HZ) % 1 - 0.5
        sound += 0.05 * rng.standard_normal(len(sound))
        syllable = sum(
            scipy.signal.lfilter(*scipy.signal.iirpeak(hz, 6, RENDER_RATE_HZ), sound)
            for hz in np.array(pick(rng, VOWEL_FORMANTS_HZ)) * rng.uniform(0.85, 1.2)
        )
        add_at(
            track, syllable * scipy.signal.windows.tukey(len(sound)) * rng.uniform(0.3, 1), start
        )
        consonant = np.diff(rng.standard_normal(int(rng.uniform(0.01, 0.1) * RENDER_RATE_HZ)))
        add_at(
            track, consonant * np.hanning(len(consonant)) * rng.uniform(0, 0.03), start + len(sound)
        )
        start += len(sound) + len(consonant) + (rng.random() < 0.15) * RENDER_RATE_HZ // 2
    return track
