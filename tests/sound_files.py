"""Speech and single notes as files, made with NumPy and SciPy alone."""

import numpy as np
import scipy.signal
import soundfile

VOWELS_AT_S = 0.3 + 0.4 * np.arange(6)


def write_speech(path):
    """Six times "sa": 0.1 s of hiss, then 0.2 s of a falling buzz through two formants."""
    rng, audio = np.random.default_rng(0), np.zeros(48_000)
    buzz = np.cumsum(np.linspace(130, 115, 3200) / 16_000) % 1 - 0.5
    vowel = sum(
        scipy.signal.lfilter(*scipy.signal.iirpeak(hz, 5, 16_000), buzz) for hz in (700, 1200)
    )
    highs = scipy.signal.butter(4, 4500, "highpass", fs=16_000)
    for start in np.rint(VOWELS_AT_S * 16_000).astype(int):
        audio[start - 1600 : start] = scipy.signal.lfilter(*highs, rng.normal(0, 0.02, 1600))
        audio[start : start + 3200] = vowel
    soundfile.write(path, audio + rng.normal(0, 1e-4, len(audio)), 16_000)
    return path


def write_note(path, pitch, *, slope=1.0, lead_s=0.0, decay_s=0.4):
    """A second of a tone whose harmonics fall as their number to the `-slope`, at 44.1 kHz."""
    time_s = np.arange(44_100) / 44_100
    phase = 2 * np.pi * 440 * 2 ** ((pitch - 69) / 12) * time_s
    tone = sum(np.sin(n * phase) / n**slope for n in range(1, 7)) * np.exp(-time_s / decay_s)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.pad(tone / 6, (round(lead_s * 44_100), 0)), 44_100)


def timecode(seconds, rate_hz, frames_per_s=25):
    """SMPTE's linear timecode: the level flips at each bit, and again in the middle of a 1."""
    bits = np.random.default_rng(0).random((int(seconds * frames_per_s) + 2, 80)) < 0.2
    bits[:, 64:] = [digit == "1" for digit in "0011111111111101"]
    levels = np.cumsum(np.c_[np.ones(bits.size), bits.ravel()]) % 2 - 0.5
    halves = np.arange(round(seconds * 96_000)) * frames_per_s * 160 // 96_000
    return scipy.signal.resample_poly(0.6 * levels[halves.astype(int)], rate_hz, 96_000)
