"""The bundled tracker on plain accompaniments, and its Viterbi passes on made-up probabilities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from countem_tf.evaluation.beats import compare_beats
from countem_tf.notation import viterbi
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.network import BAR_PLACES, BUNDLED_WEIGHTS, PERIODS_S, load_network
from countem_tf.notation.tracking import find_beats
from countem_tf.notes import Notes

CHORDS = [(36, 60, 64, 67), (41, 60, 65, 69), (43, 59, 62, 67), (45, 60, 64, 69)]


def dance(bars, beat_s=0.55, rubato=0.0):
    """Notes and their beats, for bars of these lengths: a bass, then chords, under a tune."""
    place = np.concatenate([np.arange(1, count + 1) for count in bars])
    period_s = beat_s * np.exp(rubato * np.sin(np.arange(len(place)) / 4))
    time_s, rows = 1 + np.cumsum(period_s) - period_s, []
    for at_s, length_s, own, bar in zip(
        time_s, period_s, place, np.cumsum(place == 1), strict=True
    ):
        bass, *chord = CHORDS[bar % 4]
        pitches, held = ([bass, chord[2] + 12], 1.8) if own == 1 else (chord, 0.5)
        rows += [(at_s, at_s + held * length_s, pitch, 60 + 20 * (own == 1)) for pitch in pitches]
        for step in (1, 2, 3) if own % 2 else (2,):
            start_s = at_s + step * length_s / 4
            rows.append((start_s, start_s + length_s / 4, chord[(own + step) % 3] + 12, 55))
    return Notes.from_rows(rows), Beats(time_s, place)


@pytest.mark.parametrize("bars", [[3] * 16, [4] * 12, [4] * 12 + [3] * 16], ids=str)
@pytest.mark.parametrize("rubato", [0, 0.2])
def test_it_follows_rubato_and_changes_of_metre(bars, rubato):
    notes, true = dance(bars, rubato=rubato)
    found = compare_beats(true, find_beats(notes))
    assert found.beat_f > 97 and found.downbeat_f > 92


def test_an_upbeat_and_a_pause():
    notes, true = dance([3] * 20)
    notes, true = notes.select(notes.onset_s > 2), true.select(true.time_s > 2)

    def paused(time_s):
        return time_s + 1.3 * (time_s > true.time_s[28] + 0.1)

    found = find_beats(
        notes.changed(onset_s=paused(notes.onset_s), offset_s=paused(notes.offset_s))
    )
    assert found.place[:2].tolist() == [3, 1]
    assert compare_beats(Beats(paused(true.time_s), true.place), found).downbeat_f > 95


@pytest.mark.parametrize("factor", [0.5, 1, 2])
def test_a_rough_tempo_settles_double_or_half_time(factor):
    found = find_beats(dance([4] * 16, 0.6)[0], tempo_bpm=112 * factor)
    assert np.median(np.diff(found.time_s)) == pytest.approx(0.6 / factor, abs=0.02)


@pytest.mark.parametrize("meter", [Meter(2, 4), Meter(3, 4), Meter(5, 4), Meter(7, 8), Meter(1, 4)])
def test_every_bar_has_the_users_metre(meter):
    notes, _ = dance([meter.beats] * 8 + [meter.beats + 1] + [meter.beats] * 8)
    found = find_beats(notes, meter=meter)
    assert set(np.diff(np.flatnonzero(found.place == 1))) == {meter.beats}


@pytest.mark.parametrize("count", [5, 7])
def test_the_bar_lines_of_unusual_metres_are_found_when_asked_for(count):
    notes, true = dance([2] + [count] * 12)
    assert compare_beats(true, find_beats(notes, meter=Meter(count, 4))).downbeat_f > 90


@pytest.mark.parametrize(("count", "marked"), [(3, "none"), (5, "downbeats"), (3, "one")])
def test_given_beats_keep_their_times_and_places(count, marked):
    notes, true = dance([count] * 12)
    known = {"none": 0, "downbeats": true.place == 1, "one": np.arange(count * 12) == 4}[marked]
    found = find_beats(notes, given=Beats(true.time_s + 0.02, true.place * known))
    assert np.array_equal(found.time_s, true.time_s + 0.02)
    assert np.array_equal(found.place, true.place)


def test_given_beats_with_no_notes_are_counted_from_the_first():
    found = find_beats(Notes.of(), meter=Meter(3, 4), given=Beats(np.arange(5.0), np.zeros(5, int)))
    assert found.place.tolist() == [1, 2, 3, 1, 2]


def test_no_pulse():
    rng = np.random.default_rng(0)
    onset_s = np.cumsum(rng.exponential(0.4, 150))
    scattered = Notes.of(onset_s, onset_s + 0.3, rng.integers(50, 80, 150))
    for notes in Notes.of(), Notes.of([1], [2], [60]), scattered:
        assert find_beats(notes) is None
    assert len(find_beats(scattered, tempo_bpm=80).time_s) > 50


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.floats(0, 40), st.floats(0, 9), st.integers(0, 127)), max_size=40),
    st.sampled_from([None, Meter(3, 4), Meter(12, 8)]),
    st.sampled_from([None, 5, 90, 900]),
    st.none() | st.lists(st.integers(0, 6), min_size=1, max_size=9),
)
def test_any_notes_give_rising_beats_with_places(rows, meter, tempo_bpm, places):
    notes = Notes.from_rows([(at_s, at_s + length_s, pitch, 80) for at_s, length_s, pitch in rows])
    tapped = places and Beats(np.arange(len(places)) * 0.7, np.array(places))
    found = find_beats(notes, meter=meter, tempo_bpm=tempo_bpm, given=tapped)
    if tapped:
        assert all(place in (0, own) for place, own in zip(places, found.place, strict=True))
    if found:
        assert found.time_s[0] >= 0 and (np.diff(found.time_s) > 0).all() and found.place.min() > 0


def test_the_viterbi_pass_fills_in_beats_that_have_no_note():
    position = np.array([0, 1, 1.5, 2, 2.5, 3.5, 4, 6, 7, 7.5, 8])
    phase = np.eye(14)[np.where(position % 1, 7, 0)]
    period = np.tile(np.eye(len(PERIODS_S))[abs(PERIODS_S - 0.6).argmin()], (len(position), 1))
    found_s = viterbi.best_beats(5 + 0.6 * position, phase, period)
    assert found_s[(found_s > 4.9) & (found_s < 9.9)] == pytest.approx(5 + 0.6 * np.arange(9))


def test_one_doubtful_beat_moves_no_bar_line_but_a_lost_one_does():
    places = [1, 2, 3] * 6 + [1, 2] + [1, 2, 3] * 6
    probability = np.eye(len(BAR_PLACES))[[BAR_PLACES.index((3, place)) for place in places]]
    probability[4] = probability[0]
    assert viterbi.best_places(probability, (2, 3, 4), np.zeros(len(places))).tolist() == places


def test_the_weights_are_small_and_a_file_of_objects_is_refused(tmp_path):
    assert BUNDLED_WEIGHTS.stat().st_size < 2e6
    np.savez(tmp_path / "a.npz", weight=np.array([print], object))
    with pytest.raises(ValueError, match="allow_pickle"):
        load_network(tmp_path / "a.npz")
