"""What the model hears beside the labels: other music is kept, and partials are not."""

import numpy as np
import pytest
from simulated_hearing import FRAME_S, compose, hear, perform

from countem_tf.alignment.transposition import transposed
from countem_tf.datasets.registry import load_tracks
from countem_tf.datasets.track import Track
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.activations import Activations
from countem_tf.inference.files import predict_all_files
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labelers import check_and_label
from countem_tf.labeling.masks import is_sounding, overlaps
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score
from countem_tf.synthesis.carillon import write_carillon_set

MODEL = load_model(None)
PLAYED = perform(compose(0))


def labelled(heard, notes, as_counts=False, **settings):
    counts = Counts(np.zeros(1), np.full(1, np.inf), notes.histogram()[None])
    given = counts if as_counts else Score(Notes.from_rows(notes.rows() * [1.3, 1.3, 1, 1]))
    track = Track("piece", None, None)
    return check_and_label(Pair.of(MODEL, heard, given, track, LabelSettings(**settings)))


def share_trained_away(labels, notes):
    kept = Notes.merged([labels.all_notes, labels.ignored])
    return np.mean(~is_sounding(kept, notes.onset_s, notes.pitch))


@pytest.mark.parametrize("as_counts", [False, True])
def test_the_left_hand_is_kept_beside_a_score_of_the_right(as_counts):
    right = PLAYED.select(PLAYED.pitch >= 62)
    found = labelled(hear(PLAYED), right, as_counts)
    assert found.verdict.verdict == "part" and "only a part" in found.verdict.detail
    assert compare_notes(right, found.labels.notes).f == 100
    assert compare_notes(PLAYED, found.labels.all_notes).f > 95
    assert share_trained_away(found.labels, PLAYED) == 0


@pytest.mark.parametrize("are_partials", [True, False])
def test_other_voices_in_the_same_rhythm_are_not_taken_for_partials(are_partials):
    played, rng = perform(compose(0, voices=1)), np.random.default_rng(0)
    others = Notes.merged(
        transposed(played, step + rng.integers(0, 1 if are_partials else 6, len(played)))
        for step in (-24, -12, 12)
    )
    found = labelled(hear(Notes.merged([played, others])), played)
    assert found.verdict.verdict == ("ok" if are_partials else "part")
    assert share_trained_away(found.labels, others) == pytest.approx(float(are_partials), abs=0.1)


def test_a_few_unwritten_notes_are_left_out_of_the_loss():
    middles_s = (PLAYED.onset_s[:-1] + np.diff(PLAYED.onset_s) / 2)[np.diff(PLAYED.onset_s) > 0.4]
    bass = Notes.of(middles_s[:8], middles_s[:8] + 0.2, [36] * 8)
    found = labelled(hear(Notes.merged([PLAYED, bass])), PLAYED)
    assert (found.verdict.verdict, len(found.labels.others)) == ("ok", 0)
    assert share_trained_away(found.labels, bass) == 0


@pytest.mark.parametrize("labeler", ["top_k", "counted"])
def test_the_sustain_of_notes_that_are_not_picked_is_not_trained_towards_silence(labeler):
    played = Notes.of([1, 1.5, 3], [2, 2.5, 4], [60, 65, 70])
    onset = hear(played, heights=[0.95, 0.9, 0.8]).onset
    sustain = np.zeros_like(onset)
    for onset_s, offset_s, pitch, _ in played.rows():
        sustain[round(onset_s / FRAME_S) : round(offset_s / FRAME_S), int(pitch) - 21] = 0.9
    options = {"labeler": labeler, "check_scores": False}
    labels = labelled(
        Activations(512, onset, sustain), played.select(slice(1)), True, **options
    ).labels
    np.testing.assert_allclose(labels.notes.rows()[:, :3], played.rows()[:1, :3], atol=0.04)
    np.testing.assert_allclose(labels.sounding.rows()[:, :3], played.rows()[1:, :3], atol=0.04)


def test_overlaps_equal_a_comparison_of_every_pair():
    one, other = compose(0), perform(compose(1))
    is_same = other.pitch[:, None] == one.pitch
    touch = (other.onset_s[:, None] <= one.offset_s) & (one.onset_s < other.offset_s[:, None])
    assert overlaps(one, other).tolist() == (is_same & touch).any(axis=1).tolist()


@pytest.fixture(scope="module")
def bells(tmp_path_factory):
    """What the bundled model hears in a piece, its true notes, and another piece's."""
    folder = tmp_path_factory.mktemp("bells")
    write_carillon_set(folder, pieces=2, seconds=30, seed=1, counts_only=False)
    track, other = load_tracks("folder", folder, "all")
    (heard,) = predict_all_files(Predictor(MODEL), [track.audio_path])
    return heard, track.read_score().notes, other.read_score().notes


@pytest.mark.parametrize("as_counts", [False, True])
def test_a_bells_score_is_whole_and_its_partials_are_trained_away(bells, as_counts):
    heard, true, _ = bells
    found = labelled(heard, true, as_counts)
    assert found.verdict.verdict == "ok"
    assert found.verdict.heard_notes > 3 * len(true)
    assert compare_notes(true, found.labels.all_notes).f > (85 if as_counts else 97)
    assert share_trained_away(found.labels, transposed(true, 3)) > 0.75


def test_partials_do_not_lead_an_unchecked_alignment_astray(bells):
    heard, true, _ = bells
    assert compare_notes(true, labelled(heard, true, check_scores=False).labels.notes).f > 97


def test_partials_do_not_make_another_piece_fit(bells):
    heard, true, other = bells
    backwards = Notes.of(31 - true.onset_s, 31.1 - true.onset_s, true.pitch)
    for wrong in other, backwards:
        assert labelled(heard, wrong).verdict.verdict == "mismatch"
