"""How much better than chance a score fits a recording."""

from dataclasses import dataclass

import numpy as np

from countem_tf.alignment.anchors import Anchors, find_anchors
from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import Notes

# A fit is believed from this confidence on, if it also beats chance by this many notes.
_FITS = 0.15
_FITS_NOTES = 5.0
# A fit is poor below this confidence, or below this multiple of `Peaks.sure_share` if that is more.
_POOR = 0.1
_POOR_OF_SURE_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Fit:
    """An alignment, with the gain that `chance` gives and that of a `perfect` fit, in notes."""

    notes: Notes
    anchors: Anchors
    chance: float
    perfect: float
    sure_share: float

    @property
    def confidence(self) -> float:
        """From 0 at the gain of chance to 1 at a perfect one."""
        # Capped, since repetitive music fits nearly as well backwards.
        chance = min(self.chance, self.perfect / 2)
        return float(np.clip((self.anchors.gain - chance) / max(self.perfect - chance, 1), 0, 1))

    @property
    def is_poor(self) -> bool:
        return self.confidence < max(_POOR, _POOR_OF_SURE_SHARE * self.sure_share)

    @property
    def beats_chance(self) -> bool:
        return self.confidence >= _FITS and self.confidence * self.perfect >= _FITS_NOTES

    @property
    def is_believed(self) -> bool:
        return self.beats_chance and not self.is_poor


def measure_fit(peaks: Peaks, notes: Notes, anchors: Anchors | None = None) -> Fit:
    """Chance is the fit of the score played backwards, which has the same pitches and chords."""
    backwards = Notes.of(-notes.onset_s, -notes.onset_s, notes.pitch)
    perfect = min(len(notes), float(peaks.strength[peaks.is_audible].sum()))
    anchors = anchors or find_anchors(peaks, notes)
    return Fit(notes, anchors, find_anchors(peaks, backwards).gain, perfect, peaks.sure_share)
