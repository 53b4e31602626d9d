import numpy as np
import pytest

from countem_tf.inference.activations import Activations
from countem_tf.inference.confidence import note_confidence, passage_doubts, unchecked_passages
from countem_tf.notes import Notes
from countem_tf.spans import merge_spans


def heard(seconds, peaks):
    """At 50 frames a second. `peaks` are heights at middle C, by time."""
    onset = np.zeros((round(50 * seconds) + 1, 88), np.float32)
    for time_s, height in peaks.items():
        onset[round(50 * time_s), 39] = height
    return Activations(320, onset)


def test_confidence_rises_from_the_threshold():
    notes = Notes.of([0, 1.02, 2, 2, 3, 99], [1, 2, 3, 3, 4, 100], [60, 60, 60, 127, 60, 60])
    found = note_confidence(heard(4, {0: 1, 1: 0.7, 2: 0.4, 3: 0.1}), notes, 0.4)
    assert found == pytest.approx([1, 0.5, 0, 0, 0, 0], abs=1e-6)


def test_passages_cover_what_is_unchecked_and_end_between_notes():
    onsets_s = np.arange(0, 60, 0.5)
    spans = unchecked_passages(heard(60, dict.fromkeys(onsets_s, 1)), np.array([[20.0, 30.0]]))
    assert merge_spans(spans).tolist() == [[0, 20], [30, 60]]
    assert np.all((np.diff(spans) > 5) & (np.diff(spans) < 10))
    cuts_s = np.setdiff1d(spans, [0, 20, 30, 60])
    assert np.abs(cuts_s[:, None] - onsets_s).min() > 0.1


def test_a_short_or_wholly_checked_recording():
    assert unchecked_passages(heard(0.1, {}), np.zeros((0, 2))).tolist() == [[0, 0.1]]
    spans = unchecked_passages(activations := heard(9, {}), np.array([[0.0, 12.0]]))
    assert spans.shape == (0, 2)
    assert passage_doubts(activations, spans, 0.5).shape == (0,)


def test_peaks_on_either_side_of_the_threshold_are_the_doubtful_ones():
    activations = heard(20, {1: 1, 2: 1, 3: 1, 6: 0.5, 11: 0.25, 12: 0.75})
    doubts = passage_doubts(activations, np.array([[0, 5], [5, 10], [10, 15], [15, 20]]), 0.5)
    assert doubts.tolist() == [0, 1, 0.5, 0]
