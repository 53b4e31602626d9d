import numpy as np
import pytest
import scipy.optimize
from simulated_hearing import FRAME_S, compose, hear, perform

from countem_tf.alignment.transposition import transposed
from countem_tf.datasets.track import Track
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.activations import Activations
from countem_tf.labeling.attacks import _COUNT_ERROR_NOTES, _COUNT_ERROR_SHARE, Attacks, share_out
from countem_tf.labeling.histograms import Histograms
from countem_tf.labeling.labelers import label_pair
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.settings import LabelSettings
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts

MODEL = CompactTranscriber(channels=4, blocks=1)
PLAYED = perform(compose(0))
LINE = Notes.of(np.arange(40) + 1, np.arange(40) + 1.5, np.resize([60, 64, 67, 72], 40))


def label(activations, histogram, labeler="matched"):
    counts = Counts(np.zeros(1), np.full(1, np.inf), histogram[None])
    track, settings = Track("piece", None, None), LabelSettings(labeler=labeler)
    return label_pair(Pair.of(MODEL, activations, counts, track, settings)).notes


def test_the_chances_are_those_of_a_general_solver():
    own = np.array([3.0, 1, 0.5, -1, -2, -4])
    attacks = Attacks(np.arange(6), np.full(6, 10), own, np.tile([0, 1, 0], (6, 1)))
    variance = _COUNT_ERROR_NOTES**2 + (4 * _COUNT_ERROR_SHARE) ** 2
    target = Histograms(np.array([0]), np.array([9]), 4 * np.eye(88, dtype=int)[10:11])
    bias = scipy.optimize.minimize_scalar(
        lambda b: np.logaddexp(0, own + b).sum() - 4 * b + variance * b**2 / 2
    ).x
    found = share_out(attacks, target)[:, 1]
    np.testing.assert_allclose(found, 1 / (1 + np.exp(-own - bias)), atol=1e-4)


def test_counts_bring_out_faint_notes_and_drop_uncounted_keys():
    heights = np.where(np.arange(len(PLAYED)) % 4, 0.9, 0.1)
    ghosts = Notes.of(PLAYED.onset_s[::9], PLAYED.offset_s[::9], [100] * len(PLAYED.pitch[::9]))
    heard = hear(PLAYED, heights=heights)
    heard.onset[:] += hear(ghosts, duration_s=PLAYED.offset_s.max() + 1).onset
    assert compare_notes(PLAYED, label(heard, PLAYED.histogram())).f > 97


@pytest.mark.parametrize("error", [-1, 1, 3])
def test_counts_that_are_a_little_wrong_give_the_notes_that_are_there(error):
    typed = LINE.histogram() + error * (LINE.histogram() > 0)
    assert compare_notes(LINE, label(hear(LINE), typed)).f == 100
    assert compare_notes(LINE, label(hear(LINE), typed, "top_k")).f < 96


def test_a_note_that_is_heard_a_semitone_off_or_on_two_keys_goes_to_the_counted_key():
    flat = Notes.of(LINE.onset_s, LINE.offset_s, LINE.pitch - (np.arange(40) % 3 == 0))
    assert compare_notes(LINE, label(hear(flat), LINE.histogram())).f == 100
    both = Notes.merged([LINE, Notes.from_rows(LINE.rows() + np.array([0, 0, 1, 0]))])
    assert compare_notes(LINE, label(hear(both), LINE.histogram())).f == 100
    assert compare_notes(both, label(hear(both), both.histogram())).f == 100


def test_the_counts_of_a_skipped_repeat_do_not_make_notes_of_faint_peaks():
    played = Notes.of(np.arange(200) + 1, np.arange(200) + 1.4, np.resize([60, 64], 200))
    ghosts = Notes.from_rows(played.rows() + np.array([0.5, 0.5, 0, 0]))
    both = Notes.merged([played, ghosts])
    heard = hear(both, heights=np.resize([0.9, 0.05], 400))
    assert compare_notes(played, label(heard, played.histogram() * 3 // 2)).f == 100


@pytest.mark.parametrize("side", [-1, 1])
def test_the_notes_that_go_to_the_next_key_are_those_whose_pitch_leans_to_it(side):
    sung = Notes.of(LINE.onset_s, LINE.offset_s, [60] * 40)
    leans = np.arange(40) % 3 == 0
    onset = hear(sung).onset
    sustain = np.zeros_like(onset)
    for onset_s, is_leaning in zip(sung.onset_s, leans, strict=True):
        frames = slice(round(onset_s / FRAME_S), round((onset_s + 0.5) / FRAME_S))
        sustain[frames, [60 - 21, 60 - 21 + side]] = (0.7, 0.5) if is_leaning else (0.9, 0)
    meant = Notes.of(sung.onset_s, sung.offset_s, sung.pitch + side * leans)
    notes = label(Activations(512, onset, sustain), meant.histogram())
    assert notes.pitch.tolist() == meant.pitch.tolist()


@pytest.mark.parametrize("semitones", [-12, 12, 19])
def test_a_partial_that_is_heard_more_clearly_than_its_note_is_not_labelled(semitones):
    line = perform(compose(0, voices=1))
    onset = hear(line, heights=0.8).onset + hear(transposed(line, semitones), heights=0.9).onset
    heard = Activations(512, onset)
    assert compare_notes(line, label(heard, line.histogram())).f > 97
    assert compare_notes(line, label(heard, line.histogram(), "top_k")).f < 80


def test_octaves_that_are_played_stay_among_false_peaks():
    line = perform(compose(0, voices=1))
    octaves = Notes.merged([line, transposed(line.select(np.arange(len(line)) % 2 == 0), 12)])
    heard = hear(octaves, false_share=0.3)
    assert compare_notes(octaves, label(heard, octaves.histogram())).recall > 97


def test_attacks_outside_the_counted_windows_teach_nothing_about_partials():
    frame, affinity = np.arange(40), np.tile([0, 1, 0], (40, 1))
    features = np.column_stack([np.ones(40), frame % 2])
    target = Histograms(np.array([0]), np.array([10]), 7 * np.eye(88, dtype=int)[10:11])
    inside, everything = (
        share_out(
            Attacks(frame[:n], np.full(n, 10), np.full(n, 0.5), affinity[:n]),
            target,
            features[:n],
        )
        for n in (10, 40)
    )
    np.testing.assert_allclose(everything[:10], inside)


def test_a_faint_sustain_gives_the_length_and_none_gives_a_typical_one():
    onset = hear(LINE).onset
    sustain = np.zeros_like(onset)
    for (onset_s, offset_s, pitch, _), level in zip(
        LINE.rows(), [0.9, 0.1, 0.9, 0] * 10, strict=True
    ):
        sustain[round(onset_s / FRAME_S) : round(offset_s / FRAME_S), int(pitch) - 21] = level
    notes = label(Activations(512, onset, sustain), LINE.histogram())
    assert notes.offset_s == pytest.approx(LINE.offset_s, abs=0.06)


def test_the_flickering_sustain_of_an_unfamiliar_sound_does_not_cut_notes_short():
    onset = hear(LINE).onset + hear(transposed(LINE, 15), heights=0.7).onset
    sustain = np.zeros_like(onset)
    for onset_s, offset_s, pitch, _ in LINE.rows():
        held = sustain[round(onset_s / FRAME_S) : round(offset_s / FRAME_S), int(pitch) - 21]
        held[:] = np.resize([0.7, 0.7, 0.3, 0.3, 0.05, 0.2], len(held))
    notes = label(Activations(512, onset, sustain), LINE.histogram())
    assert notes.offset_s == pytest.approx(LINE.offset_s, abs=0.06)


@pytest.mark.parametrize("held_frames", [2, 3, 8])
def test_short_notes_of_a_familiar_sound_end_where_a_transcription_ends_them(held_frames):
    onset = hear(LINE).onset
    sustain = np.zeros_like(onset)
    # The pedal leaves a trace of each note after its key is let go.
    trace = [0.99] * held_frames + [0.3] * 10
    for onset_s, _, pitch, _ in LINE.rows():
        sustain[round(onset_s / FRAME_S) :, int(pitch) - 21][: len(trace)] = trace
    notes = label(Activations(512, onset, sustain), LINE.histogram())
    assert notes.offset_s == pytest.approx(LINE.onset_s + held_frames * FRAME_S, abs=1.1 * FRAME_S)


@pytest.mark.parametrize(("frames", "level"), [(1, 1), (3, 1), (300, 0), (300, 0.05), (300, 1)])
def test_silence_noise_and_tiny_inputs_give_valid_labels(frames, level):
    onset, sustain = level * np.random.default_rng(0).random((2, frames, 88), np.float32)
    notes = label(Activations(512, onset, sustain), np.full(88, 2))
    assert ((notes.onset_s >= 0) & (notes.onset_s < notes.offset_s)).all()
    assert len(notes.on_keyboard()) == len(notes) <= 3 * 88 * np.sign(level)


@pytest.mark.parametrize(
    ("faint", "checks", "knows"),
    [(0, True, False), (2, True, False), (10, True, True), (10, False, False)],
)
def test_labels_know_lengths_only_where_the_model_lacks_many(faint, checks, knows):
    heard = hear(LINE)
    sustain = np.zeros_like(heard.onset)
    for index, (onset_s, offset_s, pitch, _) in enumerate(LINE.rows()):
        frames = slice(round(onset_s / FRAME_S), round(offset_s / FRAME_S))
        sustain[frames, int(pitch) - 21] = 0.3 if index < faint else 0.9
    counts = Counts(np.zeros(1), np.full(1, np.inf), LINE.histogram()[None])
    heard = Activations(heard.hop_samples, heard.onset, sustain)
    settings = LabelSettings(check_scores=checks)
    labels = label_pair(Pair.of(MODEL, heard, counts, Track("a", None, None), settings))
    assert labels.knows_lengths == knows
    assert labels.notes.offset_s == pytest.approx(LINE.offset_s, abs=0.05)
