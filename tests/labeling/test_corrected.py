"""Corrections as labels, against simulated activations whose truth is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from simulated_hearing import compose, hear, perform
from tone_model import ToneTranscriber

from countem_tf import LabelSettings, Notes
from countem_tf.alignment.transposition import transposed
from countem_tf.datasets.track import Track
from countem_tf.labeling.labelers import check_and_label
from countem_tf.labeling.masks import overlaps
from countem_tf.labeling.pair import Pair
from countem_tf.scores.corrections import Corrections
from countem_tf.scores.score import Counts, Score

WRITTEN = compose(0)
PLAYED = perform(WRITTEN)
CHECKED = np.array([[10.0, 20.0]])


def labelled(corrections, heard=None, score=None, **more):
    track = Track("a", Path("a.wav"), Path("a.mid"))
    pair = Pair.of(
        ToneTranscriber(), heard or hear(PLAYED), score, track, LabelSettings(), corrections
    )
    return check_and_label(pair, **more)


def within(notes, start_s=10, end_s=20):
    return notes.select((notes.onset_s >= start_s) & (notes.onset_s < end_s))


def is_ignored(labels, time_s, pitch=100):
    return bool(overlaps(labels.ignored, Notes.of([time_s], [time_s + 1e-3], [pitch]))[0])


def by_pitch_s(notes):
    return notes.onset_s[np.argsort(notes.pitch, kind="stable")]


def test_onsets_move_to_their_attacks_and_lengths_are_kept():
    off_s = np.random.default_rng(0).uniform(-0.04, 0.04, len(PLAYED))
    placed = PLAYED.changed(onset_s=PLAYED.onset_s + off_s)
    found = labelled(Corrections([[0, 99]], placed))
    assert np.abs(by_pitch_s(found.labels.notes) - by_pitch_s(PLAYED)).max() < 0.012
    assert np.sort(found.labels.notes.offset_s) == pytest.approx(np.sort(PLAYED.offset_s))
    assert (found.verdict.verdict, found.verdict.detail) == ("corrected", "")


def test_a_note_that_is_not_heard_or_is_far_from_its_peak_stays_where_it_was_put():
    heard = hear(Notes.of([1, 2, 3], [2, 3, 4], [60, 62, 64]))
    placed = Notes.of([1, 2.12, 2.5], [2, 3, 3], [60, 62, 90])
    labels = labelled(Corrections([[0, 5]], placed), heard).labels
    assert labels.notes.onset_s == pytest.approx([1, 2.12, 2.5], abs=0.012)
    assert labels.notes.pitch.tolist() == [60, 62, 90]
    # The note that was deleted, and the peak that was passed over, are to be unlearnt.
    assert not len(labels.ignored.select(labels.ignored.onset_s < 4))


def test_outside_the_checked_passages_nothing_is_assumed():
    labels = labelled(Corrections(CHECKED, PLAYED, edited=[[0, 10]])).labels
    assert labels.notes.histogram().tolist() == within(PLAYED).histogram().tolist()
    times_s = [0, 9.9, 10.03, 10.1, 15, 19.9, 19.97, 20.1, 40]
    assert [t for t in times_s if not is_ignored(labels, t)] == [10.1, 15, 19.9]
    assert labels.known_s.tolist() == [[10, 20]]


@pytest.mark.parametrize("as_counts", [False, True])
def test_a_score_holds_outside_and_checked_silence_overrules_it(as_counts):
    counts = Counts(np.zeros(1), np.full(1, np.inf), WRITTEN.histogram()[np.newaxis])
    added = Notes.of([15], [16], [100])
    found = labelled(Corrections(CHECKED, added), score=counts if as_counts else Score(WRITTEN))
    notes = found.labels.notes
    assert within(notes, 10.02, 19.98).pitch.tolist() == [100]
    assert len(notes) - 1 == pytest.approx(len(PLAYED) - len(within(PLAYED)), abs=2)
    assert not is_ignored(found.labels, 30) and found.labels.is_scored
    assert found.verdict.verdict == "corrected"


def test_a_note_on_the_edge_of_a_passage_is_labelled_once():
    edge_s = np.unique(PLAYED.onset_s)[30] - 0.02
    early = PLAYED.changed(onset_s=PLAYED.onset_s - 0.03)
    labels = labelled(Corrections([[0, edge_s]], early), score=Score(WRITTEN)).labels
    assert labels.notes.histogram().tolist() == PLAYED.histogram().tolist()


def test_corrections_are_used_beside_another_pieces_score():
    score, corrections = Score(compose(5)), Corrections(CHECKED, PLAYED)
    found = labelled(corrections, score=score)
    assert found.verdict.verdict == "mismatch+corrected"
    for labels in found.labels, labelled(corrections, score=score, known=found.verdict).labels:
        assert len(labels.notes) == len(within(PLAYED)) and is_ignored(labels, 30)


def test_another_recordings_corrections_are_doubted():
    found = labelled(Corrections(CHECKED, perform(compose(5), stretch=0.9)))
    assert found.verdict.verdict == "unsure+corrected"


def test_what_lies_past_the_end_is_named():
    late = Notes.of([300], [301], [60])
    found = labelled(Corrections([[0, 400]], Notes.merged([PLAYED, late])))
    assert "1 of the checked notes lie past" in found.verdict.detail
    assert len(found.labels.notes) == len(PLAYED)
    found = labelled(Corrections([[290, 400]], late))
    assert (found.verdict.verdict, found.labels) == ("mismatch", None)


@pytest.mark.parametrize(
    ("tuning", "step", "taken"), [(0.45, 1, -0.55), (0.45, 0, 0.45), (0, 1, 0)]
)
def test_corrections_settle_a_tuning_near_a_quarter_tone(tuning, step, taken):
    heard = replace(hear(PLAYED), tuning_semitones=tuning)
    named = PLAYED.changed(pitch=PLAYED.pitch + step)
    labels = labelled(Corrections(CHECKED, named), heard).labels
    assert labels.tuning_semitones == pytest.approx(taken)
    assert labels.notes.histogram().tolist() == within(named).histogram().tolist()


@pytest.mark.parametrize(("named", "written", "taken"), [(1, None, -1), (0, None, 0), (0, 1, 0)])
def test_corrections_say_whether_a_singer_has_drifted(named, written, taken):
    """Where a score has the singer a semitone flat and corrections do not, they hold."""
    heard = replace(hear(PLAYED), has_steady_tuning=False)
    notes, score = transposed(PLAYED, named), written and Score(transposed(WRITTEN, written))
    labels = labelled(Corrections(CHECKED, notes), heard, score).labels
    assert labels.tuning_semitones == taken
    assert (
        labels.notes.histogram().tolist()
        == (notes if score else within(notes)).histogram().tolist()
    )


def test_parts_in_unison_share_an_attack():
    heard = hear(Notes.of([1], [2], [60]))
    placed = Notes.of([0.98, 1.02], [2, 2], [60, 60], part=["Oboe", "Horn"])
    labels = labelled(Corrections([[0, 3]], placed), heard).labels
    assert len(labels.notes) == 1
    assert sorted(labels.by_part.part) == ["Horn", "Oboe"]


def test_unscored_takes_the_sure_notes_and_leaves_the_unsure_out():
    notes = Notes.of([0.96, 1.92, 2.88], [2, 3, 4], [60, 62, 64])
    heard = hear(notes, heights=ToneTranscriber().onset_threshold * np.array([1.4, 0.8, 0.3]))
    found = labelled(None, heard, unscored=True)
    assert (found.labels.notes.pitch.tolist(), found.verdict.verdict) == ([60], "unscored")
    assert is_ignored(found.labels, 1.92, 62) and not is_ignored(found.labels, 2.88, 64)
    assert not found.labels.knows_lengths and not len(found.labels.known_s)

    labels = labelled(Corrections([[1.5, 4]], notes), heard, unscored=True).labels
    assert labels.notes.pitch.tolist() == [60, 62, 64]
    assert labels.known_notes.pitch.tolist() == [62, 64]
    assert not is_ignored(labels, 1.95, 62)
