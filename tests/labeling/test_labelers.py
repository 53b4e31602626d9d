from types import SimpleNamespace

import numpy as np
import pytest
from simulated_hearing import FRAME_S, compose, hear, one_after_another, perform

from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.activations import Activations
from countem_tf.labeling.acceptance import histogram_distance
from countem_tf.labeling.histograms import Histograms
from countem_tf.labeling.labelers import check_and_label, label_pair
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score

MODEL = CompactTranscriber(channels=4, blocks=1)
PIECE = compose(0)
PLAYED = perform(PIECE, stretch=1.2)


def to_pair(activations, score, *, aligned=False, name="piece", **settings):
    score = Score(score) if isinstance(score, Notes) else score
    track = Track(name, None, None, aligned)
    return Pair.of(MODEL, activations, score, track, LabelSettings(**settings))


def label(*arguments, **options):
    pair = to_pair(*arguments, **options)
    labels, distance = label_pair(pair), histogram_distance(pair)
    missing_notes = pair.histograms.counts.sum() - len(labels.notes)
    return SimpleNamespace(labels=labels, distance=distance, missing_notes=missing_notes)


def is_ignored(labels, time_s, pitch):
    masks = labels.ignored
    return bool(
        ((masks.pitch == pitch) & (masks.onset_s <= time_s) & (time_s <= masks.offset_s)).any()
    )


@pytest.mark.parametrize("window_seconds", [0, 1e-6, 2.5, 30, float("inf")])
@pytest.mark.parametrize("aligned", [False, True])
def test_top_k_labels_sum_to_the_histogram(window_seconds, aligned):
    score = PLAYED if aligned else PIECE
    found = label(
        hear(PLAYED), score, aligned=aligned, labeler="top_k", window_seconds=window_seconds
    )
    assert np.array_equal(found.labels.notes.histogram(), PIECE.histogram())
    assert found.missing_notes == 0
    assert compare_notes(PLAYED, found.labels.notes).f > 98


def test_shorter_windows_and_then_matching_beat_whole_track_counts():
    heights = np.random.default_rng(1).uniform(0.05, 1, len(PLAYED))
    activations = hear(PLAYED, heights=heights, false_share=1)
    whole, windows, matched = (
        compare_notes(PLAYED, label(activations, PIECE, **settings).labels.notes).f
        for settings in (
            {"labeler": "top_k", "window_seconds": 0},
            {"labeler": "top_k", "window_seconds": 2},
            {"labeler": "matched"},
        )
    )
    assert whole + 10 < windows < matched
    assert matched > 97


def test_top_k_takes_no_times_from_an_aligned_score():
    late = Notes.of(PLAYED.onset_s + 0.2, PLAYED.offset_s + 0.2, PLAYED.pitch)
    found = label(hear(PLAYED), late, aligned=True, labeler="top_k", window_seconds=0)
    assert compare_notes(PLAYED, found.labels.notes).f == 100


@pytest.mark.parametrize("labeler", ["top_k", "counted"])
def test_counts_beyond_the_peaks_are_reported_and_gaps_ignored(labeler):
    onset = np.zeros((200, 88), np.float32)
    onset[[10, 20, 100], 39] = 0.9
    counts = np.zeros((2, 88), int)
    counts[:, 39] = 5, 1
    typed = Counts(np.array([0, 50]), np.array([2, 60]), counts)
    found = label(Activations(512, onset), typed, labeler=labeler)
    assert found.labels.notes.onset_s == pytest.approx([10 * FRAME_S, 20 * FRAME_S])
    assert found.missing_notes == 4
    assert is_ignored(found.labels, 100 * FRAME_S, 21)
    assert not is_ignored(found.labels, 1.9, 60)


def test_both_distances_on_a_worked_case():
    onset = np.zeros((50, 88), np.float32)
    onset[[10, 11, 30], 0] = 1.0, 0.6, 0.4
    counts = np.zeros((1, 88), int)
    counts[0, :2] = 4, 4
    pair = Activations(512, onset), Counts(np.zeros(1), np.array([np.inf]), counts)
    assert label(*pair, distance="peak_count").distance == pytest.approx(np.hypot(3, 4))
    expected = np.hypot(4 - 2 / MODEL.onset_mass, 4)
    assert label(*pair, distance="posteriorgram").distance == pytest.approx(expected)


def test_noise_is_uniform_and_fixed_by_seed_and_name():
    clean = Histograms(np.arange(50), np.arange(50) + 1, np.full((50, 88), 1000))
    noisy = clean.with_noise(0.2, seed=1, name="a").counts
    assert np.quantile(noisy, [0, 0.25, 0.5, 1]) == pytest.approx([800, 900, 1000, 1200], abs=8)
    assert np.array_equal(noisy, clean.with_noise(0.2, seed=1, name="a").counts)
    assert not np.array_equal(noisy, clean.with_noise(0.2, seed=2, name="a").counts)
    assert not np.array_equal(noisy, clean.with_noise(0.2, seed=1, name="b").counts)


def test_noise_reaches_the_labels_alike_in_every_pass():
    first, second = (
        label(
            hear(PLAYED, seed=seed), PIECE, labeler="top_k", window_seconds=0, histogram_noise=0.5
        )
        for seed in (1, 2)
    )
    assert np.array_equal(first.labels.notes.histogram(), second.labels.notes.histogram())
    assert not np.array_equal(first.labels.notes.histogram(), PIECE.histogram())


def test_matched_labels_keep_the_models_timing_and_the_scores_durations():
    notes = label(hear(PLAYED), PIECE).labels.notes
    assert compare_notes(PLAYED, notes).offset_f > 97
    assert abs(np.mean(np.sort(notes.onset_s) - PLAYED.onset_s)) < 0.002


def test_order_within_a_chord_does_not_matter():
    # Each chord is rolled from the top down.
    rank = np.searchsorted(PLAYED.onset_s, PLAYED.onset_s, side="right") - np.arange(len(PLAYED))
    rolled = Notes.of(PLAYED.onset_s + 0.07 * rank, PLAYED.offset_s, PLAYED.pitch)
    assert compare_notes(rolled, label(hear(rolled), PIECE).labels.notes).f > 98


def test_a_note_that_was_not_played_is_masked_not_forced():
    dropped = np.arange(len(PLAYED)) % 20 == 7
    found = label(hear(PLAYED.select(~dropped)), PIECE)
    assert found.missing_notes == dropped.sum()
    assert compare_notes(PLAYED.select(~dropped), found.labels.notes).f == 100
    for time_s, _, pitch, _ in PLAYED.select(dropped).rows():
        assert is_ignored(found.labels, time_s, pitch)


def test_a_sign_gets_the_notes_that_are_heard_at_it():
    onset_s, pitch = np.arange(30.0) + 1, 50 + np.arange(30) * 7 % 24
    written = Notes.of(onset_s, onset_s + 0.9, pitch, is_ornamented=onset_s == 11)
    trill_s = 11 + 0.11 * np.arange(8)
    trill = Notes.of(trill_s, trill_s + 0.11, pitch[10] + np.resize([0, 2], 8))
    played = Notes.merged([written.select(onset_s != 11), trill])
    strays = Notes.of([11.3, 15.3], [11.4, 15.4], [pitch[10] + 12, pitch[14] + 2])
    labels = label(hear(Notes.merged([played, strays])), written).labels
    assert compare_notes(played, labels.notes).offset_f == 100
    assert is_ignored(labels, 11.5, pitch[10] - 1)


def test_an_unwritten_ornament_is_masked_but_an_overtone_is_a_negative():
    piece = compose(3, voices=1)
    played = perform(piece)
    time_s, pitch = played.onset_s[50] + 0.1, played.pitch[50]
    extras = Notes.of([time_s] * 2, [time_s + 0.1] * 2, [pitch + 1, pitch + 19])
    labels = label(hear(Notes.merged([played, extras])), piece).labels
    assert len(labels.notes) == len(piece)
    assert is_ignored(labels, time_s, pitch + 1)
    assert not is_ignored(labels, time_s, pitch + 19)


@pytest.mark.parametrize("labeler", ["matched", "top_k"])
def test_what_the_score_does_not_cover_is_ignored(labeler):
    played = perform(one_after_another(PIECE, compose(9)), stretch=1.2)
    labels = label(hear(played), PIECE, labeler=labeler, window_seconds=0).labels
    assert compare_notes(PLAYED, labels.notes).f == 100
    assert is_ignored(labels, played.onset_s[-20], 60)
    assert not is_ignored(labels, 10, 21)


@pytest.mark.parametrize("labeler", ["matched", "top_k"])
@pytest.mark.parametrize("aligned", [False, True])
@pytest.mark.parametrize(("frames", "level"), [(1, 1), (3, 1), (300, 0), (300, 0.05), (300, 1)])
@pytest.mark.parametrize("chords", [1, 40])
def test_silence_noise_and_tiny_inputs_give_valid_labels(labeler, aligned, frames, level, chords):
    onset = level * np.random.default_rng(0).random((frames, 88), np.float32)
    score = compose(0, chords)
    found = label(Activations(512, onset), score, aligned=aligned, labeler=labeler)
    notes = found.labels.notes
    assert len(notes) + found.missing_notes == len(score)
    assert ((notes.onset_s >= 0) & (notes.onset_s < notes.offset_s)).all()
    assert (notes.onset_s <= frames * FRAME_S).all()
    assert np.isfinite(found.distance)


def test_supervised_takes_the_scores_own_notes_and_needs_their_times():
    activations = hear(compose(5))
    found = label(activations, PLAYED, labeler="supervised", score_times="aligned")
    assert np.array_equal(found.labels.notes.rows(), PLAYED.rows())
    with pytest.raises(InputError, match="--score_times=aligned"):
        label(activations, PIECE, labeler="supervised")


def test_the_check_can_be_turned_off():
    score = Score(compose(8))
    found = check_and_label(to_pair(hear(PLAYED), score, check_scores=False)).verdict
    assert (found.verdict, found.score) == ("unchecked", score)


@pytest.mark.parametrize(
    "wrong",
    [
        {"window_seconds": -1},
        {"window_seconds": float("nan")},
        {"peak_radius_frames": 0},
        {"histogram_noise": 10},
        {"histogram_noise": 0.1},
        {"labeler": "best"},
    ],
)
def test_a_wrong_setting_names_its_flag(wrong):
    with pytest.raises(InputError, match=f"--{next(iter(wrong))}"):
        LabelSettings(**wrong)


def with_sustain(activations, notes):
    sustain = np.zeros_like(activations.onset)
    for onset_s, offset_s, pitch, _ in notes.rows():
        sustain[round(onset_s / FRAME_S) : round(offset_s / FRAME_S) + 1, int(pitch) - 21] = 0.9
    return Activations(activations.hop_samples, activations.onset, sustain)


def test_a_chord_note_with_sustain_but_no_peak_takes_the_chords_time():
    shares_a_chord = np.r_[False, np.diff(PLAYED.onset_s) == 0]
    hidden = shares_a_chord & (np.arange(len(PLAYED)) % 5 == 0)
    activations = hear(PLAYED.select(~hidden))
    assert label(activations, PIECE).missing_notes == hidden.sum() > 10
    labels = label(with_sustain(activations, PLAYED), PIECE).labels
    assert compare_notes(PLAYED, labels.notes).f == 100


def test_a_nominal_length_ends_where_the_sustain_does():
    onset_s, pitch = np.arange(30.0) + 1, 50 + np.arange(30) * 7 % 24
    played = Notes.of(onset_s, onset_s + 0.6, pitch)
    legato = Notes.of(onset_s, onset_s + 1, pitch)
    notes = label(with_sustain(hear(played), played), legato).labels.notes
    assert notes.offset_s[:-1] == pytest.approx(played.offset_s[:-1], abs=0.05)
