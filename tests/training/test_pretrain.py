import json

import numpy as np
import pytest
from dataset_layouts import build_layout
from processes import run_command
from tiny_runs import TINY_MODEL

from countem_tf.cli.main import main
from countem_tf.errors import InputError
from countem_tf.models.storage import load_model, save_model
from countem_tf.pretraining.network import first_network, read_options
from countem_tf.synthesis import sources
from countem_tf.training.settings import PretrainSettings

TINY = [
    "--flagfile=configs/pretrain.flags",
    "--sound_sources=additive",
    "--validation_sources=additive",
    "--hours=0.01",
    "--validation_hours=0.004",
    "--model_options=channels=6,blocks=1,parts=1,pedal=1",
    "--mixed_precision=off",
    "--crop_seconds=1",
    "--steps=60",
    "--validations=2",
]


def test_the_shipped_flagfile_pretrains_on_a_users_midi_files(tmp_path):
    midi_dir = build_layout("folder", tmp_path / "midi")
    (midi_dir / "broken.mid").write_bytes(b"not MIDI")
    run = tmp_path / "run"
    done = run_command(
        "pretrain",
        *TINY,
        f"--midi_dir={midi_dir}",
        "--midi_share=1",
        f"--run_dir={run}",
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert "broken.mid" in done.stderr
    assert [
        row["step"] for row in json.loads((run / "metrics.json").read_text())["validation"]
    ] == [30, 60]
    (clips,) = (
        paths
        for folder in (run / "cache").iterdir()
        if len(paths := list(folder.glob("*.npz"))) == 3
    )
    assert set(np.concatenate([np.load(path)["rows"][:, 2] for path in clips])) <= {
        52,
        55,
        57,
        60,
        62,
        64,
        67,
        69,
    }
    # The first thing that it learns is that onsets are rare.
    noise = np.random.default_rng(0).normal(0, 0.1, (1, 8000)).astype(np.float32)
    first, last = (load_model(path)(noise) for path in (run / "checkpoints/initial.keras", run))
    assert np.mean(last["onset"]) < np.mean(first["onset"]) - 0.5
    # These files are played on a piano with no pedal.
    assert np.mean(last["pedal"]) < -1
    assert load_model(run).parts[np.argmax(np.mean(last["part"], (0, 1, 2)))] == "keyboard"


def test_a_missing_soundfont_gets_its_install_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(
        sources.DEBIAN_SOURCES, "fluidr3", (tmp_path / "no.sf2", "fluid-soundfont-gm")
    )
    assert (
        main(["pretrain", *TINY, "--sound_sources=fluidr3", f"--run_dir={tmp_path / 'run'}"]) == 1
    )
    assert "sudo apt-get install fluidsynth fluid-soundfont-gm" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--model_options=chanels=8", "has no chanels"),
        ("--model_options=channels=wide", "NAME=NUMBER"),
        ("--model_options=blocks=0", "makes no network"),
        ("--sound_sources=nowhere.sf2", "nowhere.sf2"),
        ("--midi_dir=nowhere", "--midi_dir=nowhere"),
    ],
)
def test_a_mistake_is_named_before_rendering(flag, words, tmp_path, capsys):
    assert main(["pretrain", *TINY, flag, f"--run_dir={tmp_path}"]) == 1
    assert words in capsys.readouterr().err
    assert not list(tmp_path.rglob("*.pcm"))


def test_a_model_that_gains_registers_hears_as_before_until_they_are_trained(tmp_path):
    def start(*options, init=TINY_MODEL):
        settings = PretrainSettings(run_dir=tmp_path, init=init, init_options=options)
        return first_network(settings, read_options(settings))

    noise = np.random.default_rng(0).normal(0, 0.1, (1, 4096)).astype(np.float32)
    grown, before = start("registers=2", "onset_threshold=0.7"), load_model(TINY_MODEL)(noise)
    np.testing.assert_array_equal(grown(noise)["onset"], before["onset"])
    grown.stem.by_register.assign(grown.stem.by_register + 1)
    save_model(grown, tmp_path / "grown.keras")
    again = start("registers=2", init=tmp_path / "grown.keras")
    assert (again.format_version, again.onset_threshold) == (2, 0.7)
    assert start("onset_threshold=0.7").format_version == 1
    np.testing.assert_array_equal(again(noise)["onset"], grown(noise)["onset"])
    assert not np.allclose(again(noise)["onset"], before["onset"])
    for option, init in ("channels=9", TINY_MODEL), ("registers=3", tmp_path / "grown.keras"):
        with pytest.raises(InputError, match="--init_options cannot change"):
            start(option, init=init)
