"""What a release wrote, every later release must open. Never regenerate tests/stored."""

import json
import shutil

import numpy as np
import pytest
from tiny_runs import STORED, TINY_MODEL, tiny_flags, weights_of

import countem_tf
from countem_tf.cli.main import main
from countem_tf.models.storage import model_digest, save_model
from countem_tf.scores.read import read_notes
from countem_tf.training.checkpoints import load_checkpoint
from countem_tf.training.run_folder import FORMAT_VERSION

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")


@pytest.mark.parametrize(("version", "name"), [(1, "run/model.keras"), (2, "registers.keras")])
def test_a_model_of_each_version_gives_its_stored_outputs(version, name):
    stored = STORED.with_name(f"v{version}")
    audio = 0.1 * np.sin(np.arange(2048, dtype=np.float32) / 5)
    model = countem_tf.load_model(stored / name)
    assert model.format_version == version
    outputs = model(audio[None])
    found = [outputs[name][0] for name in ("onset", "sustain", "velocity")]
    np.testing.assert_allclose(found, np.load(stored / "outputs.npy"), atol=1e-3)


def test_a_version_1_run_resumes_from_its_middle_to_its_stored_end(tmp_path, capsys):
    root = shutil.copytree(STORED, tmp_path / "stored")
    run, stored = root / "run", STORED / "run"
    max(run.glob("checkpoints/*.npz")).unlink()
    (run / "model.keras").unlink()
    shutil.rmtree(run / "labels")
    assert main(["train", *tiny_flags(root / "data", run, f"--eval_dir={root / 'test'}")]) == 0
    assert "at step 4" in capsys.readouterr().err
    start = weights_of(TINY_MODEL)
    assert np.corrcoef(weights_of(run) - start, weights_of(stored) - start)[0, 1] > 0.95
    for name in ("labels/first.mid", "labels/second.mid"):
        np.testing.assert_allclose(read_notes(run / name).rows(), read_notes(stored / name).rows())
    found, kept = (
        json.loads((f / "metrics.json").read_text())["iterations"] for f in (run, stored)
    )
    assert found[:2] == kept[:2]


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        ("cut.keras", lambda data: data[:5000], "not a whole"),
        (
            "flipped.keras",
            lambda data: data[:9000] + bytes([data[9000] ^ 1]) + data[9001:],
            "damaged",
        ),
        ("model.zip", lambda data: data, "Rename"),
        ("model.pt", lambda data: data, "import_torch"),
    ],
)
def test_a_bad_model_file_is_refused_by_name(name, damage, words, tmp_path):
    (tmp_path / name).write_bytes(damage((STORED / "run/model.keras").read_bytes()))
    with pytest.raises(countem_tf.InputError, match=f"{name}.*{words}"):
        countem_tf.load_model(tmp_path / name)


def test_a_model_that_is_saved_again_is_still_the_same_start(tmp_path):
    stored, again = STORED / "run/model.keras", tmp_path / "again.keras"
    save_model(countem_tf.load_model(stored), again)
    assert again.read_bytes() != stored.read_bytes()
    assert model_digest(again) == model_digest(stored) != model_digest(TINY_MODEL)


def test_a_model_of_a_later_format_is_refused(tmp_path):
    model = countem_tf.load_model(STORED / "run")
    model.format_version = 99
    model.save(tmp_path / "later.keras")
    with pytest.raises(countem_tf.InputError, match="newer"):
        countem_tf.load_model(tmp_path / "later.keras")


def copy_of(version, folder):
    """That format's run folder, and the words that name its inputs."""
    root = shutil.copytree(STORED.with_name(f"v{version}"), folder / "stored")
    words = [str(root / "data"), f"--run_dir={root / 'run'}", f"--init={TINY_MODEL}"]
    return root / "run", words + [f"--eval_dir={root / 'test'}"] * (version == 1)


def half_finished(version, folder):
    """As a crash after step 4 would have left it."""
    run, words = copy_of(version, folder)
    max(run.glob("checkpoints/*.npz")).unlink()
    (run / "model.keras").unlink()
    shutil.rmtree(run / "labels")
    return run, words


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_run_finishes_with_its_own_settings_and_recordings(version, tmp_path, capsys):
    run, flags = half_finished(version, tmp_path)
    begun = json.loads((run / "run.json").read_text())["settings"]
    (run.parent / "data/first take 2.mp4").write_bytes(b"never opened")
    assert main(["train", *flags]) == 0
    log = capsys.readouterr().err
    assert "at step 4" in log and "begun without first take 2" in log
    manifest = json.loads((run / "run.json").read_text())
    assert manifest["format_version"] == FORMAT_VERSION
    assert all(begun.get(name, value) == value for name, value in manifest["settings"].items())
    assert load_checkpoint(run / "checkpoints")["step"] == 6
    assert len(json.loads((run / "metrics.json").read_text())["iterations"]) == 3
    assert np.isfinite(weights_of(run)).all()
    assert {"first.mid", "second.mid"} <= {path.name for path in (run / "labels").iterdir()}


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_a_run_keeps_its_labels_and_what_it_held_out(version, tmp_path):
    run, flags = half_finished(version, tmp_path)
    stored = STORED.with_name(f"v{version}") / "run"
    assert main(["train", *flags]) == 0
    for path in (stored / "labels").iterdir():
        labels = read_notes(run / "labels" / path.name)
        np.testing.assert_allclose(labels.rows(), read_notes(path).rows())
    found, kept = (json.loads((f / "metrics.json").read_text()) for f in (run, stored))
    assert found["validation"]["held_out"] == kept["validation"]["held_out"] != []


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_finished_run_opens_with_its_own_flagfile_and_keeps_its_results(version, tmp_path):
    run, flags = copy_of(version, tmp_path)
    results = [run / "model.keras", run / "metrics.json", *(run / "labels").iterdir()]
    before = [path.read_bytes() for path in results]
    assert main(["train", f"--flagfile={run / 'flags.txt'}", *flags]) == 0
    assert [path.read_bytes() for path in results] == before
