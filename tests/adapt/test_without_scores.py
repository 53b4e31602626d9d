"""Folders with corrections, or with recordings alone, through the commands."""

import csv
import json

import numpy as np
import pytest
import soundfile
from plain_music import BELL, RATE_HZ, STRING, compose, play
from tiny_runs import TINY_MODEL, weights_of

import countem_tf
from countem_tf import Notes
from countem_tf.adapt.passages import passage_weights, training_passages
from countem_tf.adapt.progress import Progress
from countem_tf.audio.cache import store_audio
from countem_tf.cli.main import main
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.labeling.labels import Labels
from countem_tf.scores.corrections import Corrections, write_corrections
from countem_tf.scores.read import read_notes
from countem_tf.training.pipeline import Crops

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")
SHORT = ["--batch_size=2", "--crop_seconds=2", "--replay_share=0", "--learning_rate=3e-3"]
TINY = ["--steps=2", "--em_iterations=2", "--convergence=0"]
#: For what does not depend on what the model hears.
DEAF = [f"--init={TINY_MODEL}", "--steps=1", "--em_iterations=1", "--optimizer=adam"]


def piece(seed):
    return Notes.from_rows(compose(seed, 30, [(55, 68, 0.3), (69, 84, 0.2)]))


def record(folder, seed, sound=STRING):
    folder.mkdir(exist_ok=True)
    soundfile.write(folder / f"{seed}.flac", play(piece(seed).rows(), 30, sound), RATE_HZ)


def by_hand(notes):
    off_s = np.random.default_rng(0).uniform(-0.03, 0.03, len(notes))
    return notes.changed(onset_s=notes.onset_s + off_s)


def correct(folder, seed, checked, notes=None):
    notes = by_hand(piece(seed)) if notes is None else notes
    write_corrections(folder / f"{seed}.corrections.json", Corrections(checked, notes))


@pytest.fixture
def data(tmp_path):
    record(tmp_path / "data", 0)
    return tmp_path / "data"


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("countem_tf.adapt.results._summary", lambda *_: None)
    monkeypatch.setattr("countem_tf.adapt.results.write_run_report", lambda *_: None)


def train(data, *flags):
    return main(["train", str(data), f"--run_dir={data.parent / 'run'}", *SHORT, *flags])


def written(data, name="metrics.json", run="run"):
    return json.loads((data.parent / run / name).read_text())


def verdicts(path):
    with path.open(encoding="utf-8-sig") as table:
        return {row["recording"]: row["verdict"] for row in csv.DictReader(table)}


def test_one_corrected_recording_teaches_a_bell_and_says_so(data, capsys, monkeypatch):
    record(data, 0, BELL)
    record(data, 1, BELL)
    correct(data, 0, [[3, 12], [16, 28]])
    drawn = []

    def watched(*arguments):
        drawn.extend(np.array(arguments[-1]) / RATE_HZ)
        return Crops(*arguments)

    monkeypatch.setattr("countem_tf.adapt.run.Crops", watched)
    assert train(data, "--steps=16", "--em_iterations=1") == 0
    printed, metrics = capsys.readouterr(), written(data)
    assert "no checked passage): 1.flac" in printed.err
    assert "Training helped: on 1 held-out passage, agreement with the corrections" in printed.out
    assert metrics["verdict"] == "helped"
    held_s = metrics["validation"]["held_out_from_seconds"]["0"]
    assert 23 < held_s < 26
    np.testing.assert_allclose(drawn, [[3, 12], [16, held_s]], atol=1e-3)
    assert written(data, "progress.json")["stage"] == "finished"
    assert (data.parent / "run/report.html").exists()
    before, after = (
        compare_notes(piece(1), countem_tf.transcribe(data / "1.flac", model=model)).f
        for model in (None, data.parent / "run")
    )
    assert after > before + 15


def test_more_corrections_begin_anew_and_keep_the_earlier_run(data, capsys, no_report):
    correct(data, 0, [[0, 10]])
    assert train(data, *DEAF, "--nocheck_scores") == 0
    first = weights_of(data.parent / "run")
    assert not np.array_equal(first, weights_of(TINY_MODEL))

    draft = Notes.merged([by_hand(piece(0)), Notes.of([20], [21], [40])])
    correct(data, 0, [[0, 10]], draft)
    assert train(data, *DEAF) == 0
    assert not (data.parent / "run-old-1").exists()
    assert train(data, *DEAF, f"--init={data.parent / 'run'}") == 1

    record(data, 1)
    correct(data, 1, [[5, 15]])
    assert train(data, *DEAF) == 0
    assert "the earlier run has moved to" in capsys.readouterr().err
    np.testing.assert_array_equal(weights_of(data.parent / "run-old-1"), first)
    assert written(data)["validation"]["held_out"] == ["0", "1"]
    start = weights_of(data.parent / "run/checkpoints/initial.keras")
    np.testing.assert_array_equal(start, weights_of(TINY_MODEL))

    record(other := data.parent / "other", 7)
    correct(other, 7, [[0, 10]])
    assert train(other, *DEAF) == 1
    assert "was begun with other data" in capsys.readouterr().err


def test_another_recordings_corrections_hand_back_the_start(data, capsys, no_report):
    correct(data, 0, [[0, 30]], Notes.from_rows(compose(5, 30, [(45, 80, 0.17)])))
    assert train(data, "--steps=6", "--em_iterations=1") == 0
    assert "hears few of the checked notes" in capsys.readouterr().err
    assert written(data)["verdict"] == "untrusted"
    np.testing.assert_array_equal(weights_of(data.parent / "run"), weights_of(None))


def test_what_cannot_be_learnt_from_is_refused_in_a_line(data, capsys):
    def refusal(*flags):
        assert train(data, *flags) == 1
        return capsys.readouterr().err.splitlines()[-1]

    correct(data, 0, [])
    assert "countem studio" in (line := refusal()) and "--unscored" in line
    assert "cannot follow --parts" in refusal("--unscored", "--parts=Oboe")
    (data / "0.corrections.json").write_text("{")
    assert "0.corrections.json: is not valid JSON" in refusal()
    correct(data, 0, [[0, 10]], Notes.of())
    assert "no notes to learn from" in refusal()


def test_recordings_alone_train_for_one_pass_and_claim_nothing(data, capsys):
    assert train(data, "--unscored", *TINY) == 0
    assert "Nothing could be measured" in capsys.readouterr().out
    metrics = written(data)
    assert (metrics["verdict"], metrics["validation"]) == ("unmeasured", None)
    assert len(metrics["iterations"]) == 2
    assert not np.array_equal(weights_of(data.parent / "run"), weights_of(None))
    assert (data.parent / "run/report.html").exists()


def test_a_mixed_folder_is_judged_by_what_is_known_and_resumes_exactly(
    data, monkeypatch, no_report
):
    for seed in 1, 2:
        record(data, seed)
    countem_tf.write_midi(data / "0.mid", Notes.from_rows(piece(0).rows() * [0.8, 0.8, 1, 1]))
    correct(data, 0, [[2, 8]])
    correct(data, 1, [[2, 12]])
    assert train(data, "--unscored", *TINY) == 0
    found = verdicts(data.parent / "run/scores.csv")
    assert found == {"0": "corrected", "1": "unscored+corrected", "2": "unscored"}
    assert written(data)["validation"]["held_out"] == ["0", "1"]
    assert written(data)["iterations"][2]["labels"]["accepted"] >= 2

    def interrupted(*arguments):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return Crops(*arguments)

    calls = iter(range(9))
    monkeypatch.setattr("countem_tf.adapt.run.Crops", interrupted)
    again = ["--unscored", *TINY, f"--run_dir={data.parent / 'again'}", "--checkpoint_seconds=0"]
    assert [train(data, *again) for _ in range(2)] == [130, 0]
    np.testing.assert_array_equal(*(weights_of(data.parent / run) for run in ("run", "again")))


def test_corrections_name_parts_and_one_can_be_followed(data, no_report):
    notes = by_hand(piece(0))
    correct(data, 0, [[0, 20]], notes.changed(part=np.where(notes.pitch < 69, "Low", "High")))
    assert train(data, "--steps=1", "--em_iterations=1") == 0
    assert set(countem_tf.load_model(data.parent / "run").parts) == {"Low", "High"}
    follow = ["--parts=high", f"--run_dir={data.parent / 'high'}"]
    assert train(data, *DEAF, *follow) == 0
    high = notes.select((notes.pitch >= 69) & (notes.onset_s < 20))
    labels = read_notes(data.parent / "high/labels/0.mid")
    assert labels.pitch.tolist() == high.pitch.tolist()


def test_midi_that_was_corrected_in_a_daw_is_the_whole_truth(data, capsys, no_report):
    """The lower voice has been deleted, a note that is not heard added, and the end cut off."""
    true = piece(0).select((piece(0).pitch >= 69) & (piece(0).onset_s < 20))
    countem_tf.write_midi(data / "0.mid", Notes.merged([by_hand(true), Notes.of([5], [6], [30])]))
    flags = "--labeler=corrected", "--steps=1", "--em_iterations=1"
    assert train(data, *flags) == 0
    assert "agreement with the corrections" in capsys.readouterr().out
    labels = read_notes(data.parent / "run/labels/0.mid")
    assert labels.pitch[labels.pitch < 69].tolist() == [30]
    assert np.abs(labels.onset_s[labels.pitch >= 69] - true.onset_s).mean() < 0.006

    countem_tf.write_midi(data / "0.mid", true)
    assert train(data, *flags) == 0
    assert read_notes(data.parent / "run/labels/0.mid").pitch.min() >= 69


def test_label_evaluate_and_count_read_the_checked_passages(data, capsys):
    record(data, 1)
    correct(data, 0, [[0, 10]])
    checked = Corrections([[0, 10]], by_hand(piece(0))).checked_notes
    output = data.parent / "labels"
    assert main(["label", str(data), f"--output_dir={output}", "--page", "--nopicture"]) == 0
    assert verdicts(output / "verdicts.csv") == {"0": "corrected"}
    assert len(read_notes(output / "0.mid")) == len(checked)
    assert (output / "0.html").exists()
    mean = countem_tf.evaluate(data).mean
    assert mean.reference_notes == len(checked) and mean.precision > 90
    assert sum(countem_tf.count(data / "0.corrections.json").values()) == len(checked)


def test_crops_come_from_checked_passages_and_guesses_do_not_outweigh_them(tmp_path):
    audio = store_audio(tmp_path / "a", np.ones(100 * RATE_HZ))
    labels = Labels(Notes.of(), knows_lengths=False, checked_s=np.array([[10, 30]]), basis="model")
    found = training_passages({"a": audio}, {"a": labels}, {"a": 25}, crop_s=3)
    seconds = [(p.start / RATE_HZ, p.stop / RATE_HZ, p.knows_lengths) for p in found]
    assert seconds == [(10, 25, True), (0, 10, False), (33, 100, False)]
    weights = passage_weights(found)
    assert weights[0] == pytest.approx(weights[1] + weights[2], abs=2)

    settings = countem_tf.TrainSettings(data_dir=tmp_path, run_dir=tmp_path, crop_seconds=1)
    labels = Labels(Notes.of([50], [55], [60]))
    span = 51 * RATE_HZ, 54 * RATE_HZ
    crops = Crops(countem_tf.load_model(), [(audio, labels)], settings, spans=[span])
    assert all(np.all(x["sustain"].numpy().max(axis=2) == 1) for x in crops.batches(0, 4))


def test_progress_gives_the_time_left(tmp_path, monkeypatch):
    progress, seen = Progress(path := tmp_path / "progress.json", steps=100), []
    for now_s, stage, step in (1, "listening", 0), (20, "training", 41), (25, "training", 51):
        monkeypatch.setattr("time.monotonic", lambda now_s=now_s: now_s)
        progress.tell(stage, step)
        seen.append(json.loads(path.read_text()))
    assert [x["seconds_left"] for x in seen] == [None, None, 24]
    assert seen[2] == {"stage": "training", "step": 51, "steps": 100, "seconds_left": 24}
