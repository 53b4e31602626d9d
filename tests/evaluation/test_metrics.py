import json
import tracemalloc
from dataclasses import astuple, replace

import numpy as np
import pytest
from mir_eval import multipitch, transcription_velocity
from mir_eval.transcription import precision_recall_f1_overlap
from mir_eval.util import f_measure, midi_to_hz

from countem_tf.errors import InputError
from countem_tf.evaluation import metrics
from countem_tf.evaluation.metrics import Metrics, compare_notes, mean_fields, mean_metrics
from countem_tf.evaluation.tables import Report, format_table
from countem_tf.notes import Notes

REFERENCE = Notes.of([0, 1, 2, 3], [0.5, 1.5, 2.5, 3.5], [60, 62, 64, 60])


def test_a_worked_case():
    # Right; right but too long; a semitone off; 60 ms late; one too many.
    estimate = Notes.of([0.05, 1, 2, 3.06, 4], [0.6, 1.7, 2.5, 3.5, 5], [60, 62, 65, 60, 60])
    expected = (40, 50, 400 / 9, 20, 25, 200 / 9, 60, 75, 600 / 9, 4, 5)
    # Of 200 true and 319 estimated frames, 45 + 50 + 44 are both.
    frames = (13900 / 319, 13900 / 200, 2 * 13900 / 519)
    found = astuple(compare_notes(REFERENCE, estimate))
    assert found == pytest.approx((*expected, *frames, *[None] * 6))


def test_a_worked_case_of_velocities():
    times = np.arange(6.0)
    reference = Notes.of(times, times + 0.5, [60] * 6, [20, 20, 70, 70, 120, 120])
    # Half as loud throughout is right. The first note is too long, and the last is missed.
    softer = Notes.of(times[:5], [0.9, 1.5, 2.5, 3.5, 4.5], [60] * 5, [10, 10, 35, 35, 60])
    found = compare_notes(reference, softer)
    assert (found.velocity_precision, found.offset_velocity_precision) == (100, 80)
    assert found.velocity_f == pytest.approx(1000 / 11)
    # With one velocity for all, the best guess is the mean, and that fits the middle two.
    assert compare_notes(reference, replace(reference, velocity=np.full(6, 80))).velocity_f == (
        pytest.approx(100 / 3)
    )
    assert compare_notes(reference, Notes.of()).velocity_f == 0


def test_a_pitch_sounds_once_in_a_frame():
    unison = Notes.of([0, 0, 0.2], [1, 0.5, 0.4], [60] * 3)
    assert compare_notes(unison, Notes.of([0], [1], [60])).frame_f == 100


def test_a_semitone_off_is_wrong_at_any_height():
    for pitch in (21, 60, 107):
        assert compare_notes(Notes.of([0], [1], [pitch]), Notes.of([0], [1], [pitch + 1])).f == 0


def test_no_estimate_scores_zero_and_no_reference_is_refused():
    assert astuple(compare_notes(REFERENCE, Notes.of()))[:14] == (0,) * 9 + (4, 0, 0, 0, 0)
    with pytest.raises(InputError, match="no notes"):
        compare_notes(Notes.of(), REFERENCE)


def test_a_note_of_no_length_is_scored():
    point = Notes.of([7200], [7200], [60])
    assert compare_notes(point, point).offset_f == 100


def random_notes(rng, count, seconds, pitches):
    # On a 10 ms grid, give or take a rounding, many distances fall right on the tolerance.
    onset_s = rng.integers(0, 100 * seconds, count) / 100 + rng.choice([0, 4e-5, 6e-5], count)
    return Notes.of(
        onset_s, onset_s + rng.integers(1, 50, count) / 100, rng.integers(*pitches, count)
    )


@pytest.mark.parametrize("block_notes", [1, 16, 512])
@pytest.mark.parametrize("seed", range(5))
def test_equals_mir_eval(monkeypatch, seed, block_notes):
    monkeypatch.setattr(metrics, "_BLOCK_NOTES", block_notes)
    rng = np.random.default_rng(seed)
    both = [random_notes(rng, count, 5, (60, 63)) for count in (200, 170)]
    columns = [x for notes in both for x in (notes.rows()[:, :2], midi_to_hz(notes.pitch))]
    expected = [precision_recall_f1_overlap(*columns, offset_ratio=r)[:3] for r in (None, 0.2)]
    assert astuple(compare_notes(*both))[:6] == tuple(100 * np.ravel(expected))


@pytest.mark.parametrize("block_notes", [1, 16, 512])
@pytest.mark.parametrize("seed", range(5))
def test_velocity_equals_mir_eval(monkeypatch, seed, block_notes):
    """So crowded that there are many largest matchings, of which only mir_eval's own will do."""
    monkeypatch.setattr(metrics, "_BLOCK_NOTES", block_notes)
    rng = np.random.default_rng(seed)
    both = [random_notes(rng, count, 5, (60, 63)) for count in (400, 370)]
    both = [replace(n, velocity=(n.pitch - 59) * 25 + rng.integers(0, 30, len(n))) for n in both]
    columns = [x for n in both for x in (n.rows()[:, :2], midi_to_hz(n.pitch), n.velocity)]
    expected = [
        transcription_velocity.precision_recall_f1_overlap(*columns, offset_ratio=ratio)[:3]
        for ratio in (None, 0.2)
    ]
    found = compare_notes(*both)
    assert astuple(found)[-6:] == tuple(100 * np.ravel(expected))
    assert 0 < found.offset_velocity_f < found.velocity_f < found.f


@pytest.mark.parametrize("seed", range(3))
def test_frames_equal_mir_eval(seed):
    rng = np.random.default_rng(seed)
    both = [
        Notes.of(onset_s, onset_s + rng.exponential(0.2, 80), rng.integers(60, 66, 80))
        for onset_s in rng.uniform(0, 5, (2, 80))
    ]
    times_s = np.arange(0.005, max(notes.offset_s.max() for notes in both), 0.01)
    true, found = (
        [midi_to_hz(np.unique(n.pitch[(n.onset_s <= t) & (t < n.offset_s)])) for t in times_s]
        for n in both
    )
    precision, recall, *_ = multipitch.metrics(times_s, true, times_s, found)
    expected = 100 * np.array([precision, recall, f_measure(precision, recall)])
    assert astuple(compare_notes(*both))[11:14] == tuple(expected)


def test_forty_minutes_on_one_pitch_take_little_memory():
    notes = random_notes(np.random.default_rng(0), 10_000, 2400, (60, 61))
    notes = replace(notes, velocity=np.arange(len(notes)) % 127)
    tracemalloc.start()
    result = compare_notes(notes, notes)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.offset_f == result.frame_f == 100
    assert peak_bytes < 20e6  # one matrix of all pairs has 800e6


def test_the_mean_weighs_tracks_alike_and_reports_agree():
    one = REFERENCE.select(slice(1))
    tracks = {"long": compare_notes(REFERENCE, REFERENCE), "mean": compare_notes(one, Notes.of())}
    mean = mean_metrics(tracks.values())
    assert (mean.f, mean.reference_notes, mean.estimated_notes) == (50, 5, 4)
    assert format_table(tracks).splitlines() == [
        "          P      R      F  F+offset  F-histogram  notes  found",
        "long  100.0  100.0  100.0     100.0        100.0      4      4",
        "mean    0.0    0.0    0.0       0.0          0.0      1      0",
        "--------------------------------------------------------------",
        "mean   50.0   50.0   50.0      50.0         50.0      5      4",
    ]
    report = json.loads(Report(tracks).to_json())
    assert (report["mean"]["f"], report["tracks"]["mean"]["f"]) == (50, 0)


def test_what_was_not_measured_is_no_part_of_a_mean():
    played = replace(REFERENCE, velocity=np.array([30, 50, 70, 90]))
    tracks = {"piano": compare_notes(played, played), "voice": compare_notes(REFERENCE, played)}
    assert [line.split()[-3:] for line in str(Report(tracks)).splitlines() if line[0] != "-"] == [
        ["F-frame", "F+velocity", "F+offset+velocity"],
        ["100.0", "100.0", "100.0"],
        ["100.0", "n/a", "n/a"],
        ["100.0", "100.0", "100.0"],
    ]
    assert json.loads(Report(tracks).to_json())["tracks"]["voice"]["velocity_f"] is None


def test_stored_metrics_without_the_later_fields_open():
    now = vars(compare_notes(REFERENCE, REFERENCE))
    stored = dict(list(now.items())[:11])
    mean = mean_fields([now, stored])
    assert list(mean) == list(stored)
    assert (Metrics(**mean).f, Metrics(**mean).frame_f) == (100, None)
