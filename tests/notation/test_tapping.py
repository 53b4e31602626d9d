"""Beats from taps, and bars from a chosen downbeat."""

import numpy as np
import pytest

from countem_tf.errors import InputError
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.tapping import recounted, taps_to_times, with_downbeat, with_taps
from countem_tf.notes import Notes

ONSET_S = 1 + 0.5 * np.arange(32)
NOTES = Notes.of(ONSET_S, ONSET_S + 0.4, np.tile([48, 64, 67, 64], 8))
STEADY = Beats(ONSET_S, np.arange(32) % 4 + 1)


def test_late_and_uneven_taps_go_to_the_notes_and_one_in_a_rest_loses_only_its_lag():
    with_a_rest = NOTES.select(ONSET_S != 2)
    taps_s = np.array([1.06, 1.54, 1.56, 2.08, 2.57, 3.06])
    np.testing.assert_allclose(taps_to_times(taps_s, with_a_rest), [1, 1.5, 2.02, 2.5, 3])


def test_one_tap_is_refused():
    with pytest.raises(InputError, match="two beats"):
        taps_to_times(np.array([1.0]), NOTES)


def test_taps_replace_only_their_own_stretch():
    wrong = Beats(np.r_[ONSET_S[:8], 5.25, 5.9, 6.3, ONSET_S[12:]], np.delete(STEADY.place, 11))
    mended = with_taps(wrong, ONSET_S[8:12] + 0.03, NOTES, None, are_own=True)
    np.testing.assert_allclose(mended.time_s, ONSET_S)
    assert mended.place.tolist() == STEADY.place.tolist()


def test_a_few_taps_set_the_tempo_of_beats_that_were_only_found():
    doubled = Beats(1 + 0.25 * np.arange(63), np.arange(63) % 4 + 1)
    found = with_taps(doubled, ONSET_S[:4], NOTES, Meter(4, 4), are_own=False)
    np.testing.assert_allclose(found.time_s, ONSET_S, atol=0.03)
    kept = with_taps(doubled, ONSET_S[:4], NOTES, Meter(4, 4), are_own=True)
    np.testing.assert_allclose(kept.time_s[4:], doubled.time_s[8:])


def test_a_downbeat_sets_the_upbeat_at_the_start_and_later_keeps_the_earlier_bars():
    assert with_downbeat(STEADY, 1.6, Meter(3, 4)).place[:8].tolist() == [3, 1, 2, 3, 1, 2, 3, 1]
    later = with_downbeat(STEADY, ONSET_S[10], None).place
    assert later[:15].tolist() == [1, 2, 3, 4, 1, 2, 3, 4, 1, 2, 1, 2, 3, 4, 1]
    assert with_downbeat(STEADY, ONSET_S[9], None).place[4:11].tolist() == [1, 2, 3, 4, 5, 1, 2]


def test_an_added_beat_lengthens_only_its_own_bar():
    place = np.array([0, 4, 1, 2, 0, 3, 4, 1, 2, 3, 4, 0])
    counted = recounted(Beats(ONSET_S[:12], place), Meter(4, 4)).place
    assert counted.tolist() == [3, 4, 1, 2, 3, 4, 5, 1, 2, 3, 4, 1]
