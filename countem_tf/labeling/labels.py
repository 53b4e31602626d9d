"""What the network is trained on."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from countem_tf.notes import HIGHEST_PITCH, LOWEST_PITCH, Notes

_STRAY_SHARE = 0.005


@dataclass(frozen=True, eq=False)
class Labels:
    """One recording's notes, in its own time.

    Each row of `ignored` is a pitch and a stretch of time, onset to offset, about which nothing is
    known. The loss leaves it out, except where `notes` has a note in it.

    `tuning_semitones` is how far the recording lies above A440; training resamples it to match.
    """

    notes: Notes
    ignored: Notes = field(default_factory=Notes.of)
    tuning_semitones: float = 0.0


def pitches_near(labels: Sequence[Labels], margin_semitones: int) -> range | None:
    """The instrument's range, strays aside, with a margin; `None` if that is the whole keyboard."""
    if not len(pitch := np.concatenate([found.notes.pitch for found in labels])):
        return None
    lowest, highest = np.quantile(pitch, [_STRAY_SHARE, 1 - _STRAY_SHARE], method="nearest")
    near = range(lowest - margin_semitones, highest + margin_semitones + 1)
    return None if LOWEST_PITCH in near and HIGHEST_PITCH in near else near
