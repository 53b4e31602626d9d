"""The loudness side of vibrato: a held note's partials swing, and often not together."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator

from countem_tf.synthesis.curves import db_to_gain, pick
from countem_tf.synthesis.instruments import RENDER_RATE_HZ

# The lowest partials swing each in its own way. The higher ones take turns to follow three of them.
_GROUPS = 5
_WIDEST_SWING_DB = 30


@dataclass(frozen=True, eq=False)
class Tremolo:
    """`[groups]` each: the swing from trough to crest, and the phase in cycles."""

    swings_db: np.ndarray
    phases: np.ndarray

    @classmethod
    def draw(cls, rng: Generator, swing_db: float) -> "Tremolo":
        """The second partial swings by about `swing_db`, and higher ones by as much or more."""
        # Breath and motors move all partials at once. A body's resonances take each in turn.
        scatter = pick(rng, (0.0, 0.0, 0.08, 0.2, 1.0))
        swings_db = swing_db * (np.arange(1, _GROUPS + 1) / 2) ** rng.uniform(0, 0.7)
        swings_db *= rng.lognormal(0, min(2 * scatter, 0.4), _GROUPS)
        phases = rng.random() + rng.normal(0, scatter, _GROUPS)
        return cls(np.minimum(swings_db, _WIDEST_SWING_DB), phases)

    def levels_db(self, cycles: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """`[groups, steps]`, from the vibrato's phase and its depth of about 0 to 1, `[steps]`."""
        waves = np.sin(2 * np.pi * (cycles + self.phases[:, None])) - 0.5
        return (waves * depth * self.swings_db[:, None] / 2).astype(np.float32)


def group_of(harmonic_numbers: np.ndarray) -> np.ndarray:
    """The group that swings each frequency, given as a multiple of the fundamental."""
    index = np.maximum(np.rint(harmonic_numbers).astype(int) - 1, 0)
    return np.where(index < _GROUPS, index, _GROUPS - 1 - index % 3)


def swung(sound: np.ndarray, hz: float, levels_db: np.ndarray) -> np.ndarray:
    """A note of pitch `hz`, with each group at its levels. Their steps divide it evenly."""
    length = scipy.fft.next_fast_len(len(sound) + RENDER_RATE_HZ // 50, real=True)
    groups = group_of(np.fft.rfftfreq(length, 1 / RENDER_RATE_HZ) / hz)
    spectra = scipy.fft.rfft(sound, length) * (groups == np.arange(_GROUPS)[:, None])
    bands = scipy.fft.irfft(spectra, length)[:, : len(sound)].reshape(*levels_db.shape, -1)
    return np.einsum("gsn,gs->sn", bands, db_to_gain(levels_db).astype(np.float32)).ravel()
