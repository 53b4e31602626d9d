"""Labels from counts, which need not be exact. `attacks` chooses the notes."""

import numpy as np

from countem_tf.inference.decode import notes_at
from countem_tf.labeling.attacks import counted_notes
from countem_tf.labeling.durations import cut_short, with_faint_lengths
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import all_keys
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.partials import hears_partials
from countem_tf.notes import Notes

# Labels have lengths to teach if the model sustains more than this share of them too faintly, or
# on the next key. Instruments that it knows lie well under it, and singers over it.
_NEW_SHARE = 0.1


def counted_labels(pair: Pair) -> Labels:
    """Time that no window covers is left out of the loss."""
    activations, target = pair.peaks.activations, pair.histograms
    frame, key, step = counted_notes(pair.peaks, target, pair.model.positive_weight)
    heard = notes_at(pair.model, activations, frame, key)
    # On a sound that the model does not know, sustain flickers about its threshold.
    is_unfamiliar = hears_partials(pair.peaks, heard)
    threshold = 1.0 if is_unfamiliar else pair.model.sustain_threshold
    decoded_s, heard = heard.offset_s, with_faint_lengths(heard, activations, threshold)
    num_new = np.sum(heard.offset_s > decoded_s) + np.count_nonzero(step)
    # Unchecked counts may be those of one part, and know nothing of the others' lengths.
    knows_lengths = is_unfamiliar or (pair.settings.checks and num_new > _NEW_SHARE * len(heard))
    # On one key, notes and attacks are in the same order.
    rows = heard.rows()[np.argsort(heard.pitch, kind="stable")]
    rows[:, 2] += step[np.lexsort((frame, key))]
    notes = cut_short(Notes.from_rows(rows), pair.peaks.duration_s)
    return Labels(notes, all_keys(target.gaps_s(activations)), knows_lengths=bool(knows_lengths))
