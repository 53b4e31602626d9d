from dataclasses import replace

import numpy as np
import pytest
from simulated_hearing import compose, hear, one_after_another, perform

from countem_tf.alignment.transposition import transposed
from countem_tf.datasets.track import Track
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.labeling.labelers import check_and_label, label_pair
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts

MODEL = CompactTranscriber(channels=4, blocks=1)
A, B = (perform(compose(seed, chords=40)) for seed in (0, 1))
AB, AAB = one_after_another(A, B), one_after_another(A, A, B)


def pair(heard, counted, start_s=0, end_s=np.inf, **settings):
    counts = Counts(np.full(1, start_s), np.full(1, end_s), counted.histogram()[None])
    return Pair.of(MODEL, heard, counts, Track("piece", None, None), LabelSettings(**settings))


def check(given):
    return check_and_label(given).verdict


def later(notes, seconds):
    return Notes.from_rows(notes.rows() + np.array([seconds, seconds, 0, 0]))


def hear_with_ghosts(played):
    """A faint false peak follows every fourth note."""
    heard = hear(played, heights=np.random.default_rng(0).uniform(0.85, 1, len(played)))
    ghosts = later(played.select(np.arange(len(played)) % 4 == 0), 0.13)
    faint = hear(ghosts, heights=0.15, duration_s=played.offset_s.max() + 1)
    np.maximum(heard.onset, faint.onset, out=heard.onset)
    return heard


@pytest.mark.parametrize(
    ("played", "counted", "cause"),
    [
        (AAB, AB, "not counted"),
        (one_after_another(*[A] * 4), A, "not counted"),
        (AB, AAB, "not played"),
        (AB, one_after_another(A, A, B, B), "not played"),
    ],
)
def test_counts_with_other_repeats_give_the_notes_that_are_played(played, counted, cause):
    given = pair(hear_with_ghosts(played), counted)
    found = check(given)
    assert (found.verdict, found.score_notes) == ("repeats", len(counted))
    assert f"about {len(played) / len(counted):.2f} times" in found.detail and cause in found.detail
    assert found.used_notes == pytest.approx(len(played), rel=0.05)
    assert compare_notes(played, label_pair(replace(given, score=found.score)).notes).f > 97
    assert compare_notes(played, label_pair(given).notes).f < 92


def test_counts_in_another_key_are_moved_and_scaled():
    found = check(pair(hear(AAB), transposed(AB, 14)))
    assert (found.verdict, found.semitones) == ("transposed+repeats", -14)
    assert "below the score" in found.detail and "not counted" in found.detail
    assert np.array_equal(found.score.histogram() > 0, AB.histogram() > 0)


def test_a_key_that_is_counted_once_is_not_scaled_away():
    once = Notes.of([0.2], [0.6], [100])
    found = check(pair(hear(Notes.merged([once, A])), one_after_another(once, A, A, A)))
    assert found.verdict == "repeats" and found.score.histogram()[100 - 21] == 1


FAINT = np.arange(len(AB)) % 3 == 0
ECHOED = Notes.merged([AB, later(AB, 0.62)])
MISHEARD = {
    "an echo": hear(Notes.merged([AB, later(AB, 0.13)])),
    "a late echo": hear(ECHOED, heights=np.where(np.isin(ECHOED.onset_s, AB.onset_s), 1, 0.8)),
    "partials": hear(Notes.merged([AB, transposed(AB, 19)])),
    "faint notes": hear(AB, heights=np.where(FAINT, 0.4, 0.9)),
    "noise": hear(AB, heights=np.resize([1, 0.75, 0.75, 0.4, 0.1], len(AB))),
    "a few notes too many": hear(one_after_another(AB, A.select(np.arange(len(A)) < 15))),
    "nothing": hear(AB, heights=0.0),
}


@pytest.mark.parametrize("fault", MISHEARD)
def test_right_counts_stay_where_the_model_may_be_at_fault(fault):
    given = pair(MISHEARD[fault], AB)
    assert check(given).score is given.score


def test_counts_of_other_pitches_in_the_same_range_are_left_out_and_not_scaled():
    longer = one_after_another(AB, AB, AB)
    steps = np.resize([-1, 1, -1, 1, -1, 1, 0], len(longer))
    given = pair(hear(AB), Notes.of(longer.onset_s, longer.offset_s, longer.pitch + steps))
    assert check(given).verdict == "mismatch"


def test_counts_stay_in_a_window_and_unchecked():
    heard = hear(AAB)
    for given in (
        pair(heard, AB, end_s=999),
        pair(heard, AB, 0.1),
        pair(heard, AB, check_scores=False),
    ):
        assert check(given).score is given.score
