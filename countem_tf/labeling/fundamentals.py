"""The peaks to check and align a score by, where the model hears a sound's partials as notes."""

from dataclasses import replace

import numpy as np

from countem_tf.alignment.fit import measure_fit
from countem_tf.alignment.peaks import Peaks
from countem_tf.labeling.attacks import counted_notes
from countem_tf.labeling.histograms import notes_to_histograms
from countem_tf.labeling.partials import strengths_at
from countem_tf.notes import Notes

# The next key is left out, since a peak spreads to it.
_INTERVALS = np.r_[-24:-1, 2:29]
# A partial is at one interval from this share of the notes. Another voice is not.
_PARTIAL_SHARE = 0.75
# Peaks that a score has chosen must fit it better than others need to.
_FITS = 0.5


def without_partials(peaks: Peaks, notes: Notes, positive_weight: float) -> Peaks:
    """Only the peaks that the score's counts choose, if partials hide its fit; else `peaks`.

    The counts know nothing of the notes' order, so another piece's still fits only by chance.
    """
    hears_too_much = peaks.has_notes and peaks.may_hold_overtones(len(notes))
    if not hears_too_much or measure_fit(peaks, notes).is_believed:
        return peaks
    whole = notes_to_histograms(np.zeros(len(notes)), notes.pitch, peaks.activations, 0)
    frame, key, _ = counted_notes(peaks, whole, positive_weight)
    with_partial = np.sum(strengths_at(peaks, frame, key, _INTERVALS) >= 0.5, axis=0).max()
    if with_partial <= _PARTIAL_SHARE * len(key):
        return peaks
    chosen = replace(peaks, frame=frame, key=key, probability=np.ones(len(key)))
    fit = measure_fit(chosen, notes)
    return chosen if fit.is_believed and fit.confidence >= _FITS else peaks
