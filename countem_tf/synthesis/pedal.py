"""How a pianist's foot moves, and what the dampers do."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from countem_tf.synthesis.curves import log_uniform, pick, wander

_TRAVEL_S = 0.02
_SHORTEST_PRESS_S = 0.12


@dataclass(frozen=True, eq=False)
class Pedal:
    """`presses_s` is `[n, 2]`: when it goes down and comes up.

    `contact` is `[n]`: how firmly the dampers lie after each press. A half change is under 1.
    """

    presses_s: np.ndarray
    contact: np.ndarray

    @classmethod
    def draw(cls, rng: Generator, changes_s: np.ndarray) -> "Pedal":
        """A press from each change of harmony to the next, but for some passages."""
        starts_s, ends_s, count = changes_s[:-1], changes_s[1:], len(changes_s) - 1
        # Legato pedalling comes up with the new chord, or late, and goes down once it is clean.
        lag_s = rng.uniform(-0.04, 0.1) + rng.normal(0, 0.02, count)
        lag_s += (rng.random(count) < 0.1) * rng.uniform(0.05, 0.3, count)
        up_s = ends_s + lag_s
        gaps_s = log_uniform(rng, 0.06, 0.3) * rng.lognormal(0, 0.3, count)
        down_s = np.r_[starts_s[0], up_s[:-1]] + gaps_s
        if rng.random() < 0.25:  # rhythmic pedalling goes down with the chord, and leaves a gap
            down_s = starts_s + rng.uniform(0, 0.1, count)
            up_s = starts_s + (ends_s - starts_s) * rng.uniform(0.4, 0.9)
        is_used = wander(rng, starts_s - starts_s[0], 0.3) < pick(rng, (0, 0.7, 9, 9))
        is_used &= up_s - down_s > _SHORTEST_PRESS_S
        presses_s = np.stack([down_s, up_s], axis=1)[is_used]
        is_half = np.append(presses_s[1:, 0], np.inf)[: len(presses_s)] - presses_s[:, 1] < 0.2
        is_half &= rng.random(len(presses_s)) < pick(rng, (0, 0.1, 0.5))
        return cls(presses_s, np.where(is_half, rng.uniform(0.15, 0.5, len(presses_s)), 1.0))

    def later(self, seconds: float) -> "Pedal":
        return Pedal(self.presses_s + seconds, self.contact)

    def damping(self, times_s: np.ndarray) -> np.ndarray:
        """How firmly the dampers lie on the strings whose keys are up, from 0 to 1."""
        if not len(self.contact):
            return np.ones(len(times_s))
        knots_s = self.presses_s[:, [0, 0, 1, 1]] + _TRAVEL_S / 2 * np.array([-1, 1, -1, 1])
        lifted = np.zeros(len(self.contact))
        values = np.stack([np.r_[1, self.contact[:-1]], lifted, lifted, self.contact], axis=1)
        return np.interp(times_s, np.maximum.accumulate(knots_s.ravel()), values.ravel())


NO_PEDAL = Pedal(np.zeros((0, 2)), np.zeros(0))
