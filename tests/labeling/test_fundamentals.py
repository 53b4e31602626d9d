import numpy as np
import pytest
from simulated_hearing import compose, hear, perform

from countem_tf.alignment.check import check_score
from countem_tf.alignment.peaks import find_peaks
from countem_tf.alignment.transposition import transposed
from countem_tf.datasets.registry import load_tracks
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.files import predict_all_files
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.fundamentals import without_partials
from countem_tf.labeling.labelers import label_pair
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.scores.score import Score
from countem_tf.synthesis.carillon import write_carillon_set


@pytest.fixture(scope="module")
def bells(tmp_path_factory):
    """A piece's true notes, another piece's, and how to pair its recording with any."""
    folder, model = tmp_path_factory.mktemp("bells"), load_model(None)
    write_carillon_set(folder, pieces=2, seconds=30, seed=1, counts_only=False)
    track, other = load_tracks("folder", folder, "all")
    (heard,) = predict_all_files(Predictor(model), [track.audio_path])

    def pair(notes, **settings):
        slower = Score(Notes.from_rows(notes.rows() * [1.3, 1.3, 1, 1]))
        return Pair.of(model, heard, slower, track, LabelSettings(labeler="matched", **settings))

    return track.read_score().notes, other.read_score().notes, pair


def test_a_right_score_passes_though_the_model_hears_mostly_partials(bells):
    true, _, pair = bells
    right = pair(true)
    assert check_score(right.peaks, right.score, aligned=False).verdict == "mismatch"
    found = right.check()
    assert (found.verdict, found.score) == ("ok", right.score)
    assert found.heard_notes > 3 * len(true)


@pytest.mark.parametrize("check_scores", [True, False])
def test_partials_do_not_lead_the_alignment_astray(bells, check_scores):
    true, _, pair = bells
    assert compare_notes(true, label_pair(pair(true, check_scores=check_scores)).notes).f > 97


def test_a_score_cannot_choose_peaks_that_make_it_fit(bells):
    true, other, pair = bells
    backwards = Notes.of(31 - true.onset_s, 31.1 - true.onset_s, true.pitch)
    for wrong in other, backwards, transposed(true, 1):
        assert pair(wrong).check().verdict == "mismatch"


@pytest.mark.parametrize("are_partials", [True, False])
def test_the_other_voices_of_a_mix_are_not_taken_for_partials(are_partials):
    part = compose(0, voices=1)
    played, rng = perform(part), np.random.default_rng(0)
    others = [
        transposed(played, step + rng.integers(0, 1 if are_partials else 6, len(played)))
        for step in (-24, -18, -12, 12, 18)
    ]
    peaks = find_peaks(hear(Notes.merged([played, *others])), 2)
    assert (without_partials(peaks, part, 2.0) is not peaks) == are_partials
