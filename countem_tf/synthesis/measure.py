"""Measuring a rendered tone: its attack time, its level and its pitch."""

import numpy as np
import scipy.fft

from countem_tf.notes import pitch_to_hz
from countem_tf.synthesis.instruments import RENDER_RATE_HZ

ATTACK_SAMPLES = RENDER_RATE_HZ // 4
# A note is heard to begin 15 dB under the loudest point of its first quarter second.
_ATTACK_POWER_RATIO = 10 ** (-15 / 10)
_MS_SAMPLES = RENDER_RATE_HZ // 1000


def measure_attack(tone: np.ndarray) -> tuple[int, float]:
    """The sample at which `[samples]` audibly begins, and its RMS at its loudest."""
    head = tone[:ATTACK_SAMPLES].reshape(-1, _MS_SAMPLES)
    power = np.einsum("ij,ij->i", head, head) / _MS_SAMPLES
    loudest = np.convolve(power, np.full(30, 1 / 30), "valid").max()
    heard = np.convolve(power, np.full(5, 1 / 5), "same") >= _ATTACK_POWER_RATIO * loudest
    return int(np.argmax(heard)) * _MS_SAMPLES + _MS_SAMPLES // 2, float(np.sqrt(loudest))


def sounds_at(tone: np.ndarray, pitch: int) -> bool:
    """Whether a tone of half a second or more has this pitch, to within 40 cents.

    Its power must lie on the pitch's harmonics, and not only on every second or third of them.
    """
    power = np.abs(scipy.fft.rfft(tone * np.hanning(len(tone)))) ** 2
    numbers = np.fft.rfftfreq(len(tone), 1 / RENDER_RATE_HZ) / pitch_to_hz(pitch)
    low = (numbers > 0.4) & (numbers < 8.5)
    power, numbers = power[low], numbers[low]
    nearest = np.rint(numbers)
    main_lobe = 1.5 * RENDER_RATE_HZ / len(tone) / pitch_to_hz(pitch)
    on = np.abs(numbers - nearest) < np.maximum(nearest * (2 ** (40 / 1200) - 1), main_lobe)
    total = power.sum()
    return bool(
        total > 0
        and power[on].sum() > 0.8 * total
        and all(power[on & (nearest % step != 0)].sum() > 0.01 * total for step in (2, 3))
    )
