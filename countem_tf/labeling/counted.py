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


def counted_labels(pair: Pair) -> Labels:
    """Time that no window covers is left out of the loss."""
    activations, target = pair.peaks.activations, pair.histograms
    frame, key, step = counted_notes(pair.peaks, target, pair.model.positive_weight)
    heard = notes_at(pair.model, activations, frame, key)
    # On a sound that the model does not know, sustain flickers about its threshold. Only there
    # can the labels have better lengths than the model's.
    is_unfamiliar = hears_partials(pair.peaks, heard)
    threshold = 1.0 if is_unfamiliar else pair.model.sustain_threshold
    heard = with_faint_lengths(heard, activations, threshold)
    # On one key, notes and attacks are in the same order.
    rows = heard.rows()[np.argsort(heard.pitch, kind="stable")]
    rows[:, 2] += step[np.lexsort((frame, key))]
    notes = cut_short(Notes.from_rows(rows), pair.peaks.duration_s)
    return Labels(notes, all_keys(target.gaps_s(activations)), knows_lengths=is_unfamiliar)
