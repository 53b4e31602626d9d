"""Each mistake gives one line that names its cause, and leaves the user's files as they were."""

import errno
import io
import json
import shutil

import filelock
import numpy as np
import pytest
from dataset_layouts import build_layout, track_notes, write_tones
from tiny_runs import STORED, snapshot, tiny_flags

from countem_tf.cli.main import main
from countem_tf.training import checkpoints


@pytest.fixture
def data(tmp_path):
    return build_layout("folder", tmp_path / "data")


@pytest.fixture
def refusal(capsys):
    def refused(*flags):
        assert main(["train", *map(str, flags)]) == 1
        message = capsys.readouterr().err.splitlines()[-1]
        assert message.startswith("error: ")
        return message

    return refused


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("first.wav", lambda data: b"", "empty"),
        ("first.wav", lambda data: data[:9000], "truncated"),
        ("first.wav", lambda data: b"a shopping list\n" * 99, "audio"),
        ("first.mid", lambda data: data[:18] + b"\0\0\0\4\0\xff\x2f\0", "no notes"),
    ],
)
def test_a_bad_file_is_named_before_anything_is_written(name, damage, cause, data, refusal):
    (data / name).write_bytes(damage((data / name).read_bytes()))
    message = refusal(*tiny_flags(data, data.parent / "run"))
    assert name in message
    assert cause in message.replace(str(data), "")
    assert not (data.parent / "run").exists()


def test_audio_without_a_score(data, refusal):
    (data / "second.mid").unlink()
    assert "second" in refusal(*tiny_flags(data, data.parent / "run")).replace(str(data), "")


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--steps=0", "--steps=0"),
        ("--steps=many", "--steps=many"),
        ("--steps=1", "--em_iterations=2"),
        ("--learning_rate=nan", "--learning_rate=nan"),
        ("--dataset=guitars", "guitarset"),
        ("--labeler=dtw", "top_k"),
        ("--window_seconds=-1", "--window_seconds"),
        ("--step=5", "Did you mean --steps?"),
        ("--init=nowhere.keras", "nowhere.keras"),
        ("--data_dir=nowhere", "nowhere"),
        ("--data_dir=", "--data_dir is missing"),
        ("--eval_datasets=somewhere", "DATASET:FOLDER"),
        ("--flagfile=nowhere.flags", "folder.flags"),
        ("--labeler=supervised", "--score_times=aligned"),
        ("nowhere", "nowhere: no such folder"),
        ("--patience=2", "CHANGELOG.md"),
    ],
)
def test_a_wrong_flag(flag, words, data, refusal):
    assert words in refusal(*tiny_flags(data, data.parent / "run", flag))
    assert not (data.parent / "run").exists()


def test_testing_on_the_training_recordings(data, refusal):
    assert "both" in refusal(*tiny_flags(data, data.parent / "run", f"--eval_dir={data}"))


def test_a_folder_of_the_users_is_no_run_folder(data, refusal):
    before = snapshot(data)
    assert "not a run folder" in refusal(*tiny_flags(data, data))
    assert snapshot(data) == before


def test_a_non_finite_loss_stops_the_run_and_is_not_saved(data, refusal):
    run = data.parent / "run"
    flags = tiny_flags(data, run, "--learning_rate=1e12", "--checkpoint_seconds=0")
    assert "not finite" in refusal(*flags)
    assert not (run / "model.keras").exists()
    saved = checkpoints.load_checkpoint(run / "checkpoints")
    assert all(np.isfinite(value).all() for value in saved["variables"])


@pytest.fixture
def begun(tmp_path):
    root = shutil.copytree(STORED, tmp_path / "stored")
    return root, tiny_flags(root / "data", root / "run", f"--eval_dir={root / 'test'}")


def test_a_run_begun_with_other_settings(begun, refusal):
    root, flags = begun
    before = snapshot(root)
    assert "--seed=0, not 3" in refusal(*flags, "--seed=3")
    assert {path: data for path, data in snapshot(root).items() if path.name != ".lock"} == before


def test_a_run_begun_with_other_data(begun, refusal):
    root, flags = begun
    write_tones(root / "data/first.flac", track_notes(5))
    assert "changed: recording first" in refusal(*flags)


def test_a_run_that_another_process_holds(begun, refusal):
    root, flags = begun
    with filelock.FileLock(root / "run/.lock"):
        assert "another process" in refusal(*flags)


def test_a_run_of_a_later_format(begun, refusal):
    root, flags = begun
    manifest = json.loads((root / "run/run.json").read_text())
    (root / "run/run.json").write_text(json.dumps({**manifest, "format_version": 99}))
    assert "newer" in refusal(*flags)


def test_a_full_disk_leaves_the_last_good_state(begun, refusal, monkeypatch):
    def fill_up(stream, **arrays):
        if isinstance(stream, io.BytesIO):
            return savez(stream, **arrays)
        stream.write(b"PK, and no more")
        raise OSError(errno.ENOSPC, "No space left on device")

    savez, (root, flags) = np.savez, begun
    (root / "run/model.keras").unlink()
    before = snapshot(root / "run/checkpoints")
    monkeypatch.setattr(checkpoints.np, "savez", fill_up)
    assert "No space left" in refusal(*flags)
    assert snapshot(root / "run/checkpoints") == before
