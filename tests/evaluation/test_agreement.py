import mir_eval
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulated_hearing import compose

from countem_tf import Notes
from countem_tf.evaluation.agreement import agreement_percent, is_better, tally
from countem_tf.scores.score import Counts


@given(*[st.lists(st.tuples(st.integers(0, 30), st.integers(60, 62)), min_size=1)] * 2)
def test_shared_notes_are_the_matches_of_mir_eval(one, other):
    sides = [Notes.from_rows([(t / 31, 2, p, 80) for t, p in side]) for side in (one, other)]
    given = [x for n in sides for x in (n.rows()[:, :2], mir_eval.util.midi_to_hz(n.pitch))]
    pairs = mir_eval.transcription.match_notes(*given, onset_tolerance=0.1, offset_ratio=None)
    assert tally(*sides).sum(axis=0).tolist() == [len(one), len(other), len(pairs)]


def test_counts_are_compared_window_by_window():
    counts = Counts(np.array([0.0, 5]), np.array([5.0, 10]), np.eye(88, dtype=int)[[39, 41]])
    heard = Notes.of([1, 2, 6, 11], [2, 3, 7, 12], [60, 62, 62, 62])
    assert tally(counts, heard).sum(axis=0).tolist() == [2, 3, 2]
    assert agreement_percent(tally(counts, heard)) == 80


def listener(true, rng, missed_share):
    return tally(true, true.select(rng.random(len(true)) >= missed_share))


@pytest.mark.parametrize(("missed_share", "least", "most"), [(0.2, 0, 5), (0.05, 95, 100)])
def test_how_often_a_listener_is_called_better_than_one_who_misses_a_fifth(
    missed_share, least, most
):
    true, rng = compose(0), np.random.default_rng(0)
    trials = ([listener(true, rng, share) for share in (missed_share, 0.2)] for _ in range(100))
    assert least <= sum(is_better(*pair) for pair in trials) <= most


def test_silence_is_no_better_than_hearing_three_times_too_much():
    true = compose(0)
    too_much = Notes.merged([true, compose(1), compose(2), compose(3)])
    assert is_better(tally(true, too_much), tally(true, Notes.of()))
    assert not is_better(tally(true, Notes.of()), tally(true, too_much))
