"""What a release wrote, every later release must open. Never regenerate tests/stored."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from tiny_runs import STORED, TINY_MODEL, tiny_flags, weights_of

import countem_tf
from countem_tf.cli.common_flags import read_settings
from countem_tf.cli.main import main, parse_flags
from countem_tf.models.storage import model_digest, save_model
from countem_tf.scores.read import read_notes
from countem_tf.training.checkpoints import load_checkpoint
from countem_tf.training.run_folder import RunFolder

DEMO_STEPS = parse_flags("demo", [])[0].steps
RELEASED_SETTINGS = json.loads((STORED.parents[1] / "pinned/default_settings.json").read_text())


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
    np.testing.assert_allclose(weights_of(run), weights_of(stored), atol=1e-4)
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


@pytest.mark.parametrize("is_from_first_release", [True, False])
def test_a_run_keeps_a_value_that_a_shipped_flagfile_has_changed(tmp_path, is_from_first_release):
    root = shutil.copytree(STORED, tmp_path / "stored")
    run = root / "run"
    max(run.glob("checkpoints/*.npz")).unlink()
    (run / "model.keras").unlink()
    if not is_from_first_release:
        manifest = json.loads((run / "run.json").read_text()) | {"version": "0.2.0"}
        (run / "run.json").write_text(json.dumps(manifest))
    flags = tiny_flags(root / "data", run, f"--eval_dir={root / 'test'}", "--clip_norm=264")
    assert main(["train", *flags]) == (not is_from_first_release)
    if is_from_first_release:
        np.testing.assert_allclose(weights_of(run), weights_of(STORED / "run"), atol=1e-4)


@pytest.mark.parametrize(
    ("steps", "flags"),
    [(750, []), (750, ["--flagfile=folder.flags"]), (600, [f"--steps={DEMO_STEPS}"])],
)
def test_a_run_with_the_first_releases_defaults_keeps_them(tmp_path, steps, flags):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    words = [*flags, f"--data_dir={STORED / 'data'}", f"--run_dir={run}"]
    settings = read_settings(countem_tf.TrainSettings, parse_flags("train", words)[0])
    manifest = json.loads((run / "run.json").read_text())
    manifest["settings"] = RELEASED_SETTINGS | {"steps": steps}
    (run / "run.json").write_text(json.dumps(manifest))
    folder = RunFolder(settings, "train")
    with folder.held():
        kept = dataclasses.replace(settings, **folder.former_settings).values()
    assert {**kept, "command": "train"}.items() >= manifest["settings"].items()
    assert (kept["validation_share"], kept["key_margin_semitones"]) == (0, 88)


def test_a_run_is_finished_without_the_videos_that_its_release_did_not_see(tmp_path):
    root = shutil.copytree(STORED, tmp_path / "stored")
    max(root.glob("run/checkpoints/*.npz")).unlink()
    (root / "run/model.keras").unlink()
    (root / "data/first take 2.mp4").write_bytes(b"never opened")
    flags = tiny_flags(root / "data", root / "run", f"--eval_dir={root / 'test'}")
    assert main(["train", *flags]) == 0


def test_a_version_1_run_goes_on_without_the_defaults_that_came_later(tmp_path):
    root = shutil.copytree(STORED, tmp_path / "stored")
    max(root.glob("run/checkpoints/*.npz")).unlink()
    (root / "run/model.keras").unlink()
    flags = tiny_flags(root / "data", root / "run", f"--eval_dir={root / 'test'}")
    later = "validation_share", "replay_share", "own_threshold", "settle_below", "key_margin"
    flags = [flag for flag in flags if not any(name in flag for name in (*later, "optimizer"))]
    assert main(["train", *flags]) == 0
    np.testing.assert_allclose(weights_of(root / "run"), weights_of(STORED / "run"), atol=1e-4)
    assert json.loads((root / "run/metrics.json").read_text())["validation"] is None


def test_a_version_2_run_resumes_from_its_middle_to_its_stored_end(tmp_path, capsys):
    stored = STORED.with_name("v2")
    run = shutil.copytree(stored / "run", tmp_path / "run")
    max(run.glob("checkpoints/*.npz")).unlink()
    more = ["--validation_share=0.15", "--own_threshold", "--settle_below=0.02"]
    assert main(["train", *tiny_flags(stored / "data", run, *more)]) == 0
    assert "at step 4" in capsys.readouterr().err
    found, kept = (load_checkpoint(folder / "checkpoints") for folder in (run, stored / "run"))
    for name in ("names", "is_held_out", "agreements"):
        assert found["state"]["validation"][name] == kept["state"]["validation"][name]
    assert found["state"]["thresholds"] == kept["state"]["thresholds"]
    for ours, theirs in zip(found["variables"], kept["variables"], strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3)
