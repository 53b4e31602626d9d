"""Sounds that hold no notes: noise, knocks, applause, drums and speech."""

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

# Kicks, snares, claps, hi-hats, cymbals and shakers. Toms and bells have a pitch.
_DRUM_KEYS = (35, 36, 37, 38, 39, 40, 42, 42, 44, 46, 49, 51, 54, 69, 70)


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
    elif kind == "drums" and kit:
        sound = _drums(rng, num_samples, kit)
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


def _drums(rng: Generator, num_samples: int, kit: Voice) -> np.ndarray:
    track = np.zeros(num_samples, np.float32)
    step_samples = int(rng.uniform(0.11, 0.3) * RENDER_RATE_HZ)
    fade = np.linspace(1, 0, RENDER_RATE_HZ, dtype=np.float32)
    for key in rng.choice(_DRUM_KEYS, 4):
        hit, pattern = kit(int(key), 100, len(fade)) * fade, rng.random(8) < rng.uniform(0.15, 0.8)
        for count, start in enumerate(range(0, num_samples, step_samples)):
            if pattern[count % 8]:
                add_at(track, hit * rng.uniform(0.5, 1), start)
    return track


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
