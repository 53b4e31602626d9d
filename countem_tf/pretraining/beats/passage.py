"""Music as it is written, and as it is played."""

from dataclasses import dataclass

import numpy as np

from countem_tf.notes import Notes
from countem_tf.scores.beats import COMMON_TIME, Beats, Meter


@dataclass(frozen=True, eq=False)
class Passage:
    """Written music. The notes are timed in beats, and their velocities are accents above 0."""

    notes: Notes
    #: `[beats]` each: the length at the written tempo, and the place in the bar.
    period_s: np.ndarray
    place: np.ndarray
    meter: Meter

    @property
    def bar_starts(self) -> np.ndarray:
        return np.flatnonzero(self.place == 1)


@dataclass(frozen=True, eq=False)
class Take:
    """Notes and their beats, in seconds. Music with no pulse has no `beats`."""

    notes: Notes
    beats: Beats | None

    def meter_at(self, beat: int) -> Meter:
        meters = self.beats and self.beats.meters
        return meters[max(at for at in meters if at <= beat)] if meters else COMMON_TIME


def in_beats(time_s: np.ndarray, beat_s: np.ndarray) -> np.ndarray:
    """Times as a count of beats, at the nearest beat's tempo beyond the ends."""
    before, after = beat_s[1] - beat_s[0], beat_s[-1] - beat_s[-2]
    knots_s = np.r_[beat_s[0] - 1e3 * before, beat_s, beat_s[-1] + 1e3 * after]
    return np.interp(time_s, knots_s, np.r_[-1e3, np.arange(len(beat_s)), len(beat_s) + 999])
