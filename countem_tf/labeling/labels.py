"""What the network is trained on."""

from dataclasses import dataclass, field

from countem_tf.notes import Notes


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
