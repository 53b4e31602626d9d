import csv
from dataclasses import replace

import numpy as np
import pytest
from simulated_hearing import compose, hear, one_after_another, perform

from countem_tf.alignment.check import check_score
from countem_tf.alignment.peaks import find_peaks
from countem_tf.alignment.transposition import transposed
from countem_tf.alignment.verdicts import Finding, Verdict, write_verdicts
from countem_tf.inference.activations import Activations
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score, Unfolding

PIECE, OTHER = compose(0), compose(1)
PLAYED = perform(PIECE, stretch=1.3)
HEARD = find_peaks(hear(PLAYED, false_share=0.3), 2)


def check(played, score, **hearing):
    return check_score(find_peaks(hear(played, **hearing), 2), score, aligned=False)


def whole_track(notes):
    return Counts(np.zeros(1), np.array([np.inf]), notes.histogram()[None])


def test_a_right_score_is_returned_as_it_is():
    score = Score(PIECE)
    found = check_score(HEARD, score, aligned=False)
    assert (found.verdict, found.score, found.used_notes) == ("ok", score, len(PIECE))
    assert found.confidence > 0.7


@pytest.mark.parametrize("aligned", [False, True])
def test_another_piece_in_the_same_key_is_left_out(aligned):
    found = check_score(HEARD, Score(OTHER), aligned=aligned)
    assert (found.verdict, found.score, found.used_notes) == ("mismatch", None, 0)


@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize(
    ("semitones", "words"),
    [(1, "baroque"), (2, "2 semitones below"), (12, "an octave below"), (-12, "an octave above")],
)
def test_a_transposition_is_corrected(semitones, words, aligned):
    found = check_score(HEARD, Score(transposed(PLAYED, semitones)), aligned=aligned)
    assert (found.verdict, found.semitones) == ("transposed", -semitones)
    assert words in found.detail
    assert np.array_equal(found.score.notes.rows(), PLAYED.rows())


def test_a_model_that_also_hears_the_octave_does_not_move_the_score():
    doubled = Notes.merged([PLAYED, transposed(PLAYED, 12)])
    heights = np.where(np.isin(doubled.pitch, PLAYED.pitch), 0.6, 0.9)
    assert check(doubled, Score(PIECE), heights=heights).verdict == "ok"


@pytest.mark.parametrize("way", ["AABB", "AAB", "ABB", "AB", "AAABB"])
def test_the_unfolding_that_was_played_is_chosen(way):
    parts = {"A": compose(2, 30), "B": compose(3, 40)}
    ways = {
        name: one_after_another(*(parts[letter] for letter in name))
        for name in ["AABB", "AAB", "ABB", "AB", "AAABB"]
    }
    score = Score(ways["AABB"], tuple(Unfolding(*item) for item in list(ways.items())[1:]))
    found = check(perform(ways[way]), score, false_share=0.3)
    assert (found.verdict, found.detail) == (("ok", "") if way == "AABB" else ("repeats", way))
    assert found.used_notes == len(ways[way])


def test_a_recording_of_an_excerpt_trims_the_score():
    found = check(PLAYED, Score(one_after_another(compose(4, 300), PIECE, OTHER)))
    assert found.verdict == "excerpt"
    assert np.array_equal(found.score.notes.pitch, PIECE.pitch)


def test_an_excerpt_is_not_called_a_skipped_repeat():
    short = Unfolding("skips the repeat", one_after_another(PIECE, OTHER))
    score = Score(one_after_another(PIECE, OTHER, OTHER), (short,))
    assert check(PLAYED, score).verdict == "excerpt"


def test_a_score_of_an_excerpt_is_kept_and_named():
    found = check(perform(one_after_another(PIECE, OTHER), rubato=0), Score(PIECE))
    assert (found.verdict, found.used_notes) == ("partial_score", len(PIECE))
    assert f"nothing for 0:{int(PIECE.onset_s[-1] + 1)}-" in found.detail


def test_an_opening_too_soft_to_hear_is_not_cut():
    heights = np.where(PIECE.onset_s < 10, 0.0, 0.9)
    assert check(PLAYED, Score(PIECE), heights=heights).verdict == "ok"


def test_times_that_are_wrongly_called_aligned_are_replaced():
    has_sign = PIECE.pitch == PIECE.pitch[0]
    found = check_score(HEARD, Score(replace(PIECE, is_ornamented=has_sign)), aligned=True)
    assert found.verdict == "retimed"
    assert found.score.notes.is_ornamented.tolist() == has_sign.tolist()
    assert np.median(np.abs(found.score.notes.onset_s - PLAYED.onset_s)) < 0.03


def test_a_repeated_figure_fits_although_it_fits_backwards_too():
    onset_s = np.arange(90) / 4
    notes = Notes.of(onset_s, onset_s + 0.2, np.resize([60, 64, 67, 64], 90))
    assert check(perform(notes), Score(notes)).verdict == "ok"


@pytest.mark.parametrize("chords", [1, 2, 3, 5, 8, 13])
@pytest.mark.parametrize("seed", range(3))
def test_a_very_short_right_pair_is_kept(chords, seed):
    score = Score(compose(seed, chords, voices=2))
    heights = np.random.default_rng(seed).choice([0.0, 0.9], len(score.notes))
    assert check(perform(score.notes), score, heights=heights, false_share=1).score is score


@pytest.mark.parametrize("level", [0.0, 0.02, 0.3, 1.0])
@pytest.mark.parametrize("aligned", [False, True])
def test_an_untrained_model_rejects_nothing(level, aligned):
    noise = level * np.random.default_rng(0).random((1500, 88), np.float32)
    heard = find_peaks(Activations(512, noise), 2)
    for found in (
        check_score(heard, Score(PIECE), aligned=aligned),
        check_score(heard, whole_track(PIECE)),
    ):
        assert (found.verdict, found.used_notes) == ("unsure", len(PIECE))


def test_a_timid_model_confirms_a_right_score_and_rejects_none():
    assert check(PLAYED, Score(PIECE), heights=0.2, false_share=1).verdict == "ok"
    assert check(PLAYED, Score(OTHER), heights=0.2, false_share=1).verdict == "unsure"


@pytest.mark.parametrize(
    ("semitones", "verdict"), [(0, "ok"), (2, "transposed"), (12, "transposed")]
)
def test_counts_are_moved_to_the_pitch_heard(semitones, verdict):
    found = check_score(HEARD, whole_track(transposed(PIECE, semitones)))
    assert found.verdict == verdict
    assert np.array_equal(found.score.histogram(), PIECE.histogram())


def test_counts_of_other_pitches_or_other_times_are_left_out():
    drone = Notes.of(np.arange(100), np.arange(100) + 1, np.resize([61, 66], 100))
    assert check_score(HEARD, whole_track(drone)).verdict == "mismatch"
    late = Counts(np.array([600.0]), np.array([660.0]), PIECE.histogram()[None])
    assert "no window lies within" in check_score(HEARD, late).detail


def test_the_table_keeps_a_name_as_text(tmp_path):
    verdicts = {"=1+1": Verdict(Score(PIECE), {Finding.TRANSPOSED: "why"}, 7, 5, 0.456, -2)}
    write_verdicts(tmp_path / "verdicts.csv", verdicts)
    (row,) = csv.reader((tmp_path / "verdicts.csv").read_text("utf-8-sig").splitlines()[1:])
    assert row == ["'=1+1", "transposed", "0.46", "-2", "7", str(len(PIECE)), "5", "why"]


def test_a_bell_whose_partials_are_heard_instead_of_its_notes_keeps_its_score():
    order = np.random.default_rng(0).random((3, len(PLAYED)))
    partials = [
        transposed(PLAYED.select(draws < 0.75), step)
        for draws, step in zip(order, (-12, 15, 19), strict=True)
    ]
    partials[1:] = [
        replace(n, onset_s=n.onset_s + 0.3, offset_s=n.offset_s + 0.3) for n in partials[1:]
    ]
    score = Score(PIECE)
    found = check(Notes.merged(partials), score)
    assert (found.verdict, found.score, found.semitones) == ("unsure", score, 0)
    assert "overtones" in found.detail


def test_a_score_that_fits_weakly_is_moved_only_to_a_pitch_that_fits_surely():
    order = np.random.default_rng(0).random(len(PLAYED))

    def verdict(hum_share):
        hum = transposed(PLAYED.select(order < hum_share), -12)
        return check(Notes.merged([PLAYED.select(order < 0.65), hum]), Score(PIECE)).verdict

    assert [verdict(0.9), verdict(1)] == ["ok", "transposed"]


@pytest.mark.parametrize("as_counts", [False, True])
def test_one_voice_of_four_fits_and_another_pieces_does_not(as_counts):
    voices = [compose(seed, voices=1) for seed in range(10, 15)]
    heard = find_peaks(hear(perform(Notes.merged(voices[:4]))), 2)
    own, other = (
        whole_track(n) if as_counts else Score(n) for n in (voices[0], transposed(voices[4], 6))
    )
    assert check_score(heard, own).score is own
    assert check_score(heard, other).verdict == "mismatch"


@pytest.mark.parametrize("seed", range(5))
def test_counts_of_another_piece_in_the_same_key_and_range_are_left_out(seed):
    one, other = (compose(number, chords=25) for number in (seed, seed + 20))
    assert check(perform(one), whole_track(one)).verdict == "ok"
    assert check(perform(one), whole_track(other)).verdict == "mismatch"


def test_the_worst_of_several_findings_decides():
    found = Verdict(Score(PIECE), {Finding.MOVEMENT: "bars 1-8"}).adding(Finding.UNSURE, "faint")
    assert (found.verdict, found.detail) == ("movement+unsure", "bars 1-8; faint")
    assert found.worst == Finding.UNSURE and found.is_doubtful
