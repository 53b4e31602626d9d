import dataclasses
import json
import shutil

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from dataset_layouts import build_layout, track_notes
from tensorboard.backend.event_processing.event_file_loader import LegacyEventFileLoader
from tiny_runs import tiny_flags, weights_of

import countem_tf
from countem_tf.cli.main import main
from countem_tf.scores.read import read_notes
from countem_tf.synthesis.carillon import write_carillon_set

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = tmp_path_factory.mktemp("runs") / "Übung № 1"
    data, test = build_layout("folder", root / "my data"), build_layout("folder", root / "test")
    assert main(["train", *tiny_flags(data, root / "run", f"--eval_dir={test}")]) == 0
    return root / "run"


def test_a_run_folder_holds_what_is_promised(finished):
    for name in ("model.keras", "saved_model/saved_model.pb", "scores.csv"):
        assert (finished / name).stat().st_size
    assert not np.array_equal(
        weights_of(finished), weights_of(finished / "checkpoints/initial.keras")
    )
    assert "--steps=6\n" in (finished / "flags.txt").read_text()
    metrics = json.loads((finished / "metrics.json").read_text())
    assert [row["iteration"] for row in metrics["iterations"]] == [0, 1, 2]
    again = countem_tf.evaluate(finished.parent / "test", model=finished)
    assert metrics["after"]["test"] == pytest.approx(dataclasses.asdict(again.mean))


def test_each_recording_is_trained_on_at_its_own_tuning_also_after_a_resume(tmp_path, monkeypatch):
    time_s = np.arange(32_000) / 16_000
    for name, hz in {"a": 440 * 2 ** (40 / 1200), "b": 432}.items():
        soundfile.write(tmp_path / f"{name}.wav", np.sin(2 * np.pi * hz * time_s) / 2, 16_000)
        (tmp_path / f"{name}.counts.csv").write_text("pitch,count\nA4,1\n")
    tunings = []

    def interrupt(_model, examples, *_):
        tunings.append([labels.tuning_semitones for _, labels in examples])
        raise KeyboardInterrupt

    monkeypatch.setattr("countem_tf.adapt.run.Crops", interrupt)
    for _ in range(2):
        main(["train", *tiny_flags(tmp_path, tmp_path / ".run", "--checkpoint_seconds=0")])
    np.testing.assert_allclose(tunings, [[0.40, -0.32]] * 2, atol=0.02)


def test_labels_sum_to_the_histograms(finished):
    for number, name in enumerate(["first", "second"]):
        labels = read_notes(finished / "labels" / f"{name}.mid")
        assert labels.histogram().tolist() == track_notes(number).histogram().tolist()


def test_the_event_files_hold_the_summaries(finished):
    steps, values = {}, {}
    for path in (finished / "tensorboard").iterdir():
        for event in LegacyEventFileLoader(str(path)).Load():
            for value in event.summary.value:
                steps.setdefault(value.tag, []).append(event.step)
                values[value.tag] = value
    for tag in ("loss/total", "training/learning_rate", "training/audio_seconds_per_second"):
        assert steps[tag] == [3, 6]
    for tag in ("em/histogram_distance", "em/labels_accepted", "labels/1"):
        assert steps[tag] == [0, 3]
    for tag in ("test/precision", "test/recall", "test/f"):
        assert steps[tag] == [0, 3, 6]
    after = json.loads((finished / "metrics.json").read_text())["after"]["test"]
    assert values["final/test_f"].tensor.float_val == pytest.approx([after["f"]])
    assert b"em_iterations" in values["_hparams_/session_start_info"].metadata.plugin_data.content
    assert values["labels/1"].image.encoded_image_string.startswith(b"\x89PNG")
    assert b"--em_iterations=2" in values["flags"].tensor.string_val[0]


def test_its_own_flags_reopen_a_finished_run_and_change_nothing(finished, tmp_path, capsys):
    copy = shutil.copytree(finished, tmp_path / "moved")
    (copy / "labels/first.mid").write_bytes(b"corrected by the user")
    (copy / "labels/second.mid").unlink()
    (copy / "model.keras").unlink()
    assert main(["train", f"--flagfile={copy / 'flags.txt'}", f"--run_dir={copy}"]) == 0
    np.testing.assert_array_equal(weights_of(copy), weights_of(finished))
    assert (copy / "metrics.json").read_text() == (finished / "metrics.json").read_text()
    assert (copy / "labels/first.mid").read_bytes() == b"corrected by the user"
    assert (copy / "labels/second.mid").read_bytes() == (
        finished / "labels/second.mid"
    ).read_bytes()
    assert "test before" in capsys.readouterr().out


def test_counts_alone_improve_the_bundled_model_and_spare_durations_and_velocities(tmp_path):
    write_carillon_set(tmp_path / "train", pieces=3, seconds=15, seed=1, counts_only=True)
    write_carillon_set(tmp_path / "test", pieces=2, seconds=15, seed=2, counts_only=False)
    folders = {"data_dir": tmp_path / "train", "eval_dir": tmp_path / "test"}
    settings = countem_tf.TrainSettings(
        **folders,
        run_dir=tmp_path / "run",
        replay_share=0,
        steps=40,
        em_iterations=2,
        batch_size=2,
        crop_seconds=2,
    )
    result = countem_tf.train(settings)
    before, after = result.before["test"], result.after["test"]
    assert after.f > before.f + 5
    assert after.offset_f >= before.offset_f

    def velocity_errors(model):
        """By recording and true note, for those that the model finds."""
        errors = {}
        for path in (tmp_path / "test").glob("*.flac"):
            true = read_notes(path.with_suffix(".tsv"))
            found = countem_tf.transcribe(path, model=model)
            is_near = abs(true.onset_s[:, None] - found.onset_s) < 0.05
            for i, j in np.argwhere((true.pitch[:, None] == found.pitch) & is_near):
                errors[path, i] = found.velocity[j] - true.velocity[i]
        return errors

    # Counts say nothing of loudness, so the same notes must sound as they did to the first model.
    first, adapted = velocity_errors(None), velocity_errors(result.model_path)
    old, new = np.transpose([(first[note], adapted[note]) for note in first if note in adapted])
    assert len(old) > 50
    assert new.mean() == pytest.approx(old.mean(), abs=8)
    assert new.std() < old.std() + 2


@pytest.mark.parametrize("precision", ["float16", "bfloat16"])
def test_mixed_precision_makes_nearly_the_same_update(precision, finished, tmp_path, monkeypatch):
    monkeypatch.setattr("countem_tf.training.precision._why_not_on_cpu", lambda dtype: None)
    flags = tiny_flags(finished.parent / "my data", tmp_path, f"--mixed_precision={precision}")
    assert main(["train", *flags]) == 0
    start = weights_of(finished / "checkpoints/initial.keras")
    mixed, full = weights_of(tmp_path) - start, weights_of(finished) - start
    assert not np.array_equal(mixed, full)
    assert np.corrcoef(mixed, full)[0, 1] > 0.8


def test_no_iterator_has_an_autotuner_whose_sleep_a_pass_would_wait_out(tmp_path, monkeypatch):
    tuned, iterate = [], tf.data.Dataset.__iter__

    def watched(dataset):
        tuned.append(dataset.options().autotune.enabled is not False)
        return iterate(dataset)

    monkeypatch.setattr(tf.data.Dataset, "__iter__", watched)
    data = build_layout("folder", tmp_path / "data")
    assert main(["train", *tiny_flags(data, tmp_path / "run")]) == 0
    assert tuned == [False, False]
