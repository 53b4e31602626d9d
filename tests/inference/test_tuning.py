import json

import numpy as np
import pytest
import soundfile
import tensorflow as tf

import countem_tf
from countem_tf.adapt.other_instruments import measure_other_instruments
from countem_tf.alignment.transposition import transposed
from countem_tf.audio.cache import store_audio
from countem_tf.cli.main import main
from countem_tf.datasets.track import Track
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labelers import check_and_label
from countem_tf.labeling.pair import Pair
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.scores.read import read_notes
from countem_tf.scores.score import Counts, Score

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures")

PITCHES = [57, 64, 60, 69, 62, 72, 65, 67]


def tune(cents, vibrato_cents=0):
    """0.7 s of each pitch, with five harmonics: plucked, or held if it has vibrato."""
    time_s = np.arange(11_200) / 16_000
    bend = (cents + vibrato_cents * np.cos(2 * np.pi * 5 * time_s)) / 100
    phases = [2 * np.pi * np.cumsum(pitch_to_hz(pitch + bend)) / 16_000 for pitch in PITCHES]
    tones = [sum(np.sin(n * phase) / n for n in range(1, 6)) for phase in phases]
    envelope = np.exp(-time_s * (0 if vibrato_cents else 4)) * np.minimum(35 - time_s / 0.02, 1)
    return np.pad(np.ravel(tones * envelope) / 4, 4000).astype(np.float32)


@pytest.fixture(scope="module")
def predictor():
    model = CompactTranscriber(channels=4, blocks=1)
    model.build()
    return Predictor(model)


@pytest.mark.parametrize(
    ("played", "estimated"), [(0, 0), (-32, -32), (8, 8), (58, -42), (-45, -45), (-101, -1)]
)
@pytest.mark.parametrize("vibrato_cents", [0, 90])
def test_the_estimate_is_the_tuning_within_a_semitone(predictor, played, estimated, vibrato_cents):
    heard = predictor(tune(played, vibrato_cents))
    assert 100 * heard.tuning_semitones == pytest.approx(estimated, abs=4)


@pytest.mark.parametrize(("num_samples", "level"), [(0, 0), (9000, 0), (160_000, 0.1)])
def test_silence_and_noise_are_in_tune(predictor, num_samples, level):
    audio = level * np.random.default_rng(0).standard_normal(num_samples)
    assert predictor(audio).tuning_semitones == 0


@pytest.mark.parametrize("part", [slice(None), slice(4000, 7000)])
def test_level_length_and_storage_do_not_change_the_estimate(predictor, part, tmp_path):
    quiet = tune(25)[part] * 1e-5
    for audio in quiet, store_audio(tmp_path / "a.pcm", quiet):
        assert predictor(audio).tuning_semitones == pytest.approx(0.25, abs=0.04)


def test_detuned_music_gives_the_same_notes_also_from_a_saved_model(tmp_path):
    model = countem_tf.load_model()
    countem_tf.export(tmp_path / "saved", model=model)
    serve = tf.saved_model.load(tmp_path / "saved")
    for cents in -45, 0, 45:
        notes = countem_tf.transcribe(tune(cents), 16_000, model=model)
        assert notes.pitch.tolist() == PITCHES
        np.testing.assert_allclose(serve(tune(cents))["notes"], notes.rows(), atol=1e-3)


def test_baroque_pitch_gives_the_written_notes_when_it_is_named():
    model = countem_tf.load_model()
    sounding = countem_tf.transcribe(tune(-101), 16_000, model=model)
    written = countem_tf.transcribe(tune(-101), 16_000, model=model, tuning_cents=-101)
    assert (sounding.pitch + 1).tolist() == written.pitch.tolist() == PITCHES


@pytest.mark.parametrize("cents", [-56, 56])
def test_a_doubtful_tuning_is_reported_with_the_flag_that_mends_it(cents, tmp_path, capsys):
    soundfile.write(tmp_path / "flat.wav", tune(cents), 16_000)
    command = ["transcribe", str(tmp_path / "flat.wav"), f"--output_dir={tmp_path / 'out'}"]
    assert main(command) == 0
    flag = capsys.readouterr().err.split()[-1].rstrip(".")
    assert main([*command, flag]) == 0
    assert "warning" not in capsys.readouterr().err
    assert read_notes(tmp_path / "out/flat.mid").pitch.tolist() == PITCHES


def test_a_stored_recording_is_estimated_once(predictor, tmp_path, monkeypatch):
    sharp, flat = (store_audio(tmp_path / f"{c}.pcm", tune(c)) for c in (20, -20))
    first = [predictor(audio).tuning_semitones for audio in (sharp, flat)]
    monkeypatch.delattr("countem_tf.inference.predict.follow_recording")
    assert [predictor(audio).tuning_semitones for audio in (sharp, flat)] == first
    assert first == pytest.approx([0.2, -0.2], abs=0.04)


def test_a_singer_who_holds_no_tuning_is_heard_at_a440(predictor):
    # Their mean is 30 cents sharp, but the notes lie all around it.
    wandering = np.concatenate([tune(cents) for cents in (0, 10, 30, 50, 60)])
    assert predictor(wandering).tuning_semitones == 0


def written(folder, cents, suffix=".mid"):
    folder.mkdir()
    soundfile.write(folder / "a.wav", tune(cents), 16_000)
    onset_s = 0.25 + 0.7 * np.arange(len(PITCHES))
    if suffix == ".mid":
        countem_tf.write_midi(folder / "a.mid", Notes.of(onset_s, onset_s + 0.6, PITCHES))
    else:
        (folder / f"a{suffix}").write_text("pitch,count\n" + "".join(f"{p},1\n" for p in PITCHES))
    return folder


@pytest.mark.parametrize(
    ("cents", "suffix", "check_scores"),
    [(-60, ".mid", True), (60, ".mid", False), (-60, ".counts.csv", True), (40, ".mid", True)],
)
def test_a_score_settles_the_semitone(cents, suffix, check_scores, tmp_path):
    data = written(tmp_path / "data", cents, suffix)
    settings = countem_tf.LabelSettings(check_scores=check_scores)
    result = countem_tf.label(data, tmp_path / "out", picture=False, settings=settings)
    labels = result.notes["a"]
    assert labels.pitch.tolist() == PITCHES
    np.testing.assert_allclose(labels.onset_s, 0.25 + 0.7 * np.arange(8), atol=0.03)
    assert result.verdicts["a"].semitones == 0


@pytest.fixture(scope="module")
def bundled():
    return countem_tf.load_model()


@pytest.mark.parametrize("is_counted", [False, True])
@pytest.mark.parametrize(
    ("each_cents", "moved", "words"),
    [
        ([-60, -80, -100, -120, -140], 0, "about a semitone flat"),
        ([60, 80, 100, 120, 140], 0, "about a semitone sharp"),
        ([-160, -180, -200, -220, -240], -2, "2 semitones below"),
        ([-100] * 5, -1, "a semitone below"),
    ],
)
def test_only_a_singer_who_drifts_by_a_semitone_keeps_the_written_pitches(
    each_cents, moved, words, is_counted, bundled
):
    onset_s = np.add.outer(6.1 * np.arange(5), 0.25 + 0.7 * np.arange(8)).ravel()
    notes = Notes.of(onset_s, onset_s + 0.6, PITCHES * 5)
    counts = Counts(np.zeros(1), np.full(1, np.inf), notes.histogram()[None])
    heard = countem_tf.predict(np.concatenate([tune(c) for c in each_cents]), 16_000, model=bundled)
    track, settings = Track("a", None, None), countem_tf.LabelSettings()
    score = counts if is_counted else Score(notes)
    pair = Pair.of(bundled, heard, score, track, settings)
    found = check_and_label(pair)
    verdict, labels = found.verdict, found.labels
    assert verdict.semitones == moved and words in verdict.detail
    assert compare_notes(transposed(notes, moved), labels.notes).f > 90
    # Training resamples by this, so that what is heard is what is labelled.
    assert labels.tuning_semitones + moved == pytest.approx(each_cents[2] / 100, abs=0.05)


def test_train_label_and_evaluate_listen_at_a_given_tuning(tmp_path):
    data, flag = written(tmp_path / "data", -101), "--tuning_cents=-101"
    assert countem_tf.evaluate(data).mean.f < 30
    assert main(["evaluate", f"--data_dir={data}", flag, f"--json={tmp_path / 'f.json'}"]) == 0
    assert json.loads((tmp_path / "f.json").read_text())["mean"]["f"] == 100
    assert main(["label", f"--data_dir={data}", f"--output_dir={tmp_path / 'out'}", flag]) == 0
    found = countem_tf.evaluate(estimates=tmp_path / "out/a.mid", references=data / "a.mid")
    assert found.mean.f == 100

    run = tmp_path / "run"
    tiny = [
        "--steps=1",
        "--em_iterations=1",
        "--replay_share=0",
        "--learning_rate=1e-9",
    ]
    flags = [f"--data_dir={data}", f"--run_dir={run}", f"--train_reference_dir={data}", *tiny]
    assert main(["train", *flags, flag]) == 0
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["after"]["train"]["f"] == 100
    # The rendered clips are at A440, whatever the recordings are said to be.
    model = countem_tf.load_model()
    untold = measure_other_instruments(model, Predictor(model))
    assert metrics["validation"]["other_instruments"]["after"] == pytest.approx(untold, abs=0.5)
    assert main(["train", f"--flagfile={run / 'flags.txt'}"]) == 0
    assert main(["train", *flags, "--tuning_cents=0"]) == 1
