"""How well a transcription agrees with known notes or counts, and whether another agrees better.

A tally is `[cells, 3]`: for each key of each recording, the notes that are written, the notes that
are heard, and the notes that are both.
"""

import numpy as np

from countem_tf.evaluation.metrics import count_onset_matches
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.scores.score import Counts

# Twice the usual tolerance, since the known times are a model's too.
_TOLERANCE_S = 0.1
_STANDARD_ERRORS = 2.0


def tally(known: Notes | Counts, heard: Notes) -> np.ndarray:
    """`[88, 3]`. With counts, only the number of notes in each window is compared."""
    if isinstance(known, Counts):
        counts = known.tally(heard)
        return np.stack([known.counts, counts, np.minimum(known.counts, counts)], -1).sum(axis=0)
    shared = np.zeros_like(known.histogram())
    for pitch in np.intersect1d(known.pitch, heard.pitch):
        one, other = known.select(known.pitch == pitch), heard.select(heard.pitch == pitch)
        shared[pitch - LOWEST_PITCH] = count_onset_matches(one, other, _TOLERANCE_S)
    return np.stack([known.histogram(), heard.histogram(), shared], axis=1)


def agreement_percent(found: np.ndarray) -> float:
    """A tally's F-measure."""
    written, heard, shared = found.sum(axis=0).tolist()
    return 200 * shared / max(written + heard, 1)


def is_better(new: np.ndarray, old: np.ndarray) -> bool:
    """Whether one tally's agreement exceeds another's by more than chance.

    It is a paired test. The difference in F is split into each cell's share, and if neither model
    were better, each share would be as likely to have the other sign.
    """
    _, more_heard, more_shared = (new - old).T
    shares = 2 * more_shared - agreement_percent(old) / 100 * more_heard
    return bool(shares.sum() > _STANDARD_ERRORS * np.linalg.norm(shares))
