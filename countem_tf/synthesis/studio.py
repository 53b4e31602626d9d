"""What lies between an instrument and a file: body, room, microphone, noise and codec.

Every filter here is causal and starts at once, so that no attack moves.
"""

import io

import numpy as np
import scipy  # loads `signal`, which takes a second, only when it is used
import soundfile
from numpy.random import Generator

from countem_tf.synthesis.curves import (
    coloured_noise,
    db_to_gain,
    log_uniform,
    pick,
    random_response,
    rms,
)
from countem_tf.timing import SAMPLE_RATE_HZ

_FILTER_SAMPLES = 2048
_FILTER_HZ = np.fft.rfftfreq(_FILTER_SAMPLES, 1 / SAMPLE_RATE_HZ)


def through_body(rng: Generator, audio: np.ndarray) -> np.ndarray:
    """Another specimen of the instrument: narrow resonances, which also make vibrato shimmer."""
    gains = random_response(rng, _FILTER_HZ, rng.uniform(0, 6), log_uniform(rng, 2, 14))
    coloured = _convolve(audio, _minimum_phase(gains))
    return coloured * (rms(audio) / rms(coloured))


def record(rng: Generator, audio: np.ndarray, *, on_a_phone: bool = False) -> np.ndarray:
    """`[samples]` at 16 kHz, as some microphone in some room would give it."""
    response = _microphone(rng)
    if rng.random() < 0.85:
        reverb_s = log_uniform(rng, 0.15, 0.7 if on_a_phone else 2.4)
        room = _room(rng, reverb_s, rng.uniform(-16, 5) - 8 * on_a_phone)
        response = scipy.signal.fftconvolve(response, room)
    audio = _convolve(audio, response)
    audio /= rms(audio)
    if rng.random() < 0.08:
        ceiling = np.abs(audio).max() * rng.uniform(0.5, 1.5) + 1e-9
        audio = ceiling * np.tanh(audio / ceiling)
    if rng.random() < 0.85:
        noise = coloured_noise(rng, len(audio), SAMPLE_RATE_HZ, rng.uniform(0, 1.3))
        audio += noise * np.float32(db_to_gain(-rng.uniform(18, 60)))
    if rng.random() < 0.1:
        phases = 2 * np.pi * pick(rng, (50, 60)) * np.arange(len(audio)) / SAMPLE_RATE_HZ
        hum = sum(rng.random() * np.sin(number * phases) for number in (1, 2, 3))
        audio += hum * db_to_gain(-rng.uniform(30, 55))
    if on_a_phone:
        audio = _phone(rng, audio)
    audio *= 0.7 / (np.abs(audio).max() + 1e-9)
    return through_codec(rng, audio) if rng.random() < (0.4 if on_a_phone else 0.12) else audio


def record_anywhere(rng: Generator, audio: np.ndarray, *, on_a_phone: bool = False) -> np.ndarray:
    """As `record`, but now and then far off in a church, or with the gain set much too high."""
    if rng.random() < 0.08:
        audio = _convolve(audio, _room(rng, rng.uniform(1.8, 4), rng.uniform(-4, 9)))
    audio = record(rng, audio, on_a_phone=on_a_phone)
    if rng.random() < 0.08:
        audio = np.clip(audio * db_to_gain(rng.uniform(3, 26)), -0.7, 0.7)
    return audio.astype(np.float32)


def through_codec(rng: Generator, audio: np.ndarray) -> np.ndarray:
    """Saved as MP3 or Ogg Vorbis at some quality, and read back."""
    stream = io.BytesIO()
    kind, level = pick(rng, ("MP3", "OGG")), rng.uniform(0.2, 0.9)
    with soundfile.SoundFile(
        stream, "w", SAMPLE_RATE_HZ, 1, format=kind, compression_level=level
    ) as file:
        # Vorbis copies its first block onto the stack, which two minutes overflow.
        for block in np.array_split(audio, 1 + len(audio) // 2**18):
            file.write(block)
    stream.seek(0)
    return np.resize(soundfile.read(stream, dtype="float32")[0], len(audio))


def _phone(rng: Generator, audio: np.ndarray) -> np.ndarray:
    """No bass, automatic gain, and a gate against noise. `audio` is at about unit RMS."""
    cut = scipy.signal.butter(2, log_uniform(rng, 80, 300), "highpass", fs=SAMPLE_RATE_HZ)
    audio = scipy.signal.lfilter(*cut, audio)

    def level(seconds: float) -> np.ndarray:
        step = 1 / (seconds * SAMPLE_RATE_HZ)
        return np.sqrt(scipy.signal.lfilter([step], [1, step - 1], audio**2) + 1e-12)

    gains = np.maximum(level(log_uniform(rng, 0.05, 0.5)), 0.3) ** -rng.uniform(0, 0.6)
    gains *= np.minimum(level(0.02) / db_to_gain(rng.uniform(-45, -22)), 1) ** rng.uniform(0, 2)
    return (audio * gains).astype(np.float32)


def _microphone(rng: Generator) -> np.ndarray:
    gains = random_response(rng, _FILTER_HZ, rng.uniform(0, 5), 1)
    gains *= (np.maximum(_FILTER_HZ, 100) / 500) ** rng.normal(0, 0.3)
    gains /= np.hypot(1, (log_uniform(rng, 20, 160) / np.maximum(_FILTER_HZ, 5)) ** 2)
    if rng.random() < 0.2:
        gains /= np.hypot(1, (_FILTER_HZ / log_uniform(rng, 2500, 7000)) ** rng.uniform(2, 8))
    return _minimum_phase(gains)


def _room(rng: Generator, reverb_s: float, tail_db: float) -> np.ndarray:
    """The direct sound, a few reflections, and a tail whose highs die first."""
    times_s = np.arange(int(reverb_s * SAMPLE_RATE_HZ)) / SAMPLE_RATE_HZ
    noise = rng.standard_normal(len(times_s))
    lows = scipy.signal.lfilter(*scipy.signal.butter(1, 1500, fs=SAMPLE_RATE_HZ), noise)
    decay = 10 ** (-3 * times_s / reverb_s)
    tail = lows * decay + (noise - lows) * decay ** rng.uniform(1, 2.5)
    tail *= np.clip((times_s - rng.uniform(0.002, 0.02)) / 0.02, 0, 1)
    tail /= np.linalg.norm(tail)
    tail[rng.integers(30, 800, 8)] += rng.normal(0, 0.15, 8)
    tail *= db_to_gain(tail_db)
    tail[0] = 1
    return tail


def _minimum_phase(gains: np.ndarray) -> np.ndarray:
    cepstrum = scipy.fft.irfft(np.log(np.maximum(gains, 1e-4)))
    cepstrum[1 : len(cepstrum) // 2] *= 2
    cepstrum[len(cepstrum) // 2 + 1 :] = 0
    return scipy.fft.irfft(np.exp(scipy.fft.rfft(cepstrum)))[: len(cepstrum) // 2]


def _convolve(audio: np.ndarray, response: np.ndarray) -> np.ndarray:
    return scipy.signal.oaconvolve(audio.astype(np.float32), response.astype(np.float32))[
        : len(audio)
    ]
