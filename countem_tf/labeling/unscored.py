"""Labels for a recording that has no score: the model's own notes."""

from dataclasses import replace

from countem_tf.inference.decode import decode_notes
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import widened
from countem_tf.labeling.pair import Pair


def own_labels(pair: Pair) -> Labels:
    """The notes that the model is sure of. Peaks of over half its threshold may be notes too.

    They teach it to hear in shifted crops what it hears in the recording as it is.
    """
    model, peaks, heard = pair.model, pair.peaks, pair.peaks.activations
    height = peaks.probability / model.onset_threshold
    unsure = widened(peaks.onsets((height > 1 / 2) & (height <= 1)))
    notes = decode_notes(model, heard)
    labels = Labels(notes, unsure, heard.tuning_semitones, passages=heard.passages)
    return replace(labels, knows_lengths=False, basis="model")
