"""Beats, downbeats and metre from played notes."""

import numpy as np

from countem_tf.notation.beats import Beats, Meter
from countem_tf.notes import Notes


def find_beats(
    notes: Notes,
    *,
    meter: Meter | None = None,
    tempo_bpm: float | None = None,
    given: Beats | None = None,
) -> Beats | None:
    """The beats, or None if the notes have no pulse.

    `given` beats keep their times, and get places where they lack them.
    """
    if given is not None and given.place.all():
        return given
    if given is None and len(np.unique(notes.onset_s.round(1))) < 4:
        return None
    weight = np.minimum(notes.offset_s - notes.onset_s, 1)
    if given is None:
        periods_s = 60 / (tempo_bpm or 100) * 2 ** np.linspace(-0.4, 0.4, 400)
        fits = np.array([weight @ np.exp(2j * np.pi * notes.onset_s / p) for p in periods_s])
        period_s = periods_s[best := abs(fits).argmax()]
        first_s = np.angle(fits[best]) / (2 * np.pi) % 1 * period_s
        time_s = np.arange(first_s, notes.onset_s[-1] + period_s, period_s)
    else:
        time_s = given.time_s
    index, count = np.arange(len(time_s)), meter.beats if meter else 4
    nearest = np.rint(np.interp(notes.onset_s, time_s, index)).astype(int)
    place = (index - np.bincount(nearest % count, weight, count).argmax()) % count + 1
    return Beats(time_s, place if given is None else np.where(given.place, given.place, place))
