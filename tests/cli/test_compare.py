import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from processes import command_line
from tiny_runs import STORED, TINY_MODEL, snapshot

import countem_tf
from countem_tf.cli.main import main
from countem_tf.models.storage import BUNDLED_MODEL

MANIFEST = json.loads((STORED.with_name("v3") / "run/run.json").read_text())


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_run(name, metrics, data, settings, flags=""):
    run = Path("runs", name)
    run.mkdir(parents=True)
    data = {name: digest for name, digest in data.items() if digest}
    manifest = {**MANIFEST, "version": countem_tf.__version__, "data": data}
    manifest["settings"] = MANIFEST["settings"] | settings
    (run / "run.json").write_text(json.dumps(manifest))
    (run / "metrics.json").write_text(json.dumps(metrics))
    (run / "flags.txt").write_text(f"--data_dir=takes\n--init=start.keras\n--eval_dir=t\n{flags}")
    (run / "model.keras").touch()
    return run


def trained(name, f=90, *, data=None, notes=5, flags="", **settings):
    """A finished run, whose F on a test set went from 80 to `f`."""
    before, after = ({"test": {"f": x, "recall": x - 1, "reference_notes": notes}} for x in (80, f))
    metrics = {"before": before, "after": after, "iterations": [{}, {}]}
    data = {**MANIFEST["data"], "test recording a": "1", **(data or {})}
    return write_run(name, metrics, data, settings, flags)


def pretrained(name, f, *, step=6, flags="", seed):
    metrics = {"validation": [{"step": 1, "f": 0}, {"step": step, "f": f, "velocity_f": None}]}
    data = {"the rendered audio": f"follows seed {seed}"}
    return write_run(name, metrics, data, {"command": "pretrain", "seed": seed}, flags)


def rows():
    return [(row.name, row.seeds) for row in countem_tf.compare("runs").rows]


def test_seeds_share_a_row_that_is_named_by_what_differs(capsys):
    trained("a0", 90, seed=0, window_seconds=30)
    trained("a1", 91, seed=1, window_seconds=30.0, flags="--data_dir=moved")
    trained("a2", 95, seed=2, window_seconds=30.0)
    trained("b", 85)
    assert main(["compare", "runs/b", "runs"]) == 0
    assert capsys.readouterr().out.replace("\\", "/").splitlines() == [
        "                              test F      test F",
        "settings           seeds      before       after  runs",
        "window_seconds=0       1        80.0        85.0  runs/b",
        "window_seconds=30      3  80.0 ± 0.0  92.0 ± 2.6  runs/a0, runs/a1, runs/a2",
    ]
    assert main(["compare", "runs", "--json"]) == 0
    row = json.loads(capsys.readouterr().out)["rows"][0]
    assert (row["settings"], row["seeds"]) == ({"window_seconds": 30}, [0, 1, 2])
    assert row["after"]["test"]["recall"] == {"mean": 91, "std": pytest.approx(7**0.5)}
    assert main(["compare", "runs/b", "--metrics=recall,frame_f"]) == 0
    assert capsys.readouterr().out.split()[-5:-1] == ["79.0", "84.0", "n/a", "n/a"]


@pytest.mark.parametrize(
    ("change", "start"),
    [
        ({"data": {"--init": "other"}}, "init=start.keras#"),
        ({"data": {"--init": None}}, "init=bundled"),
        ({"data": {"recording first": "other"}}, "data_dir=takes#"),
        ({"data": {"score first": "other"}, "flags": "--data_dir=mended"}, "data_dir=mended"),
        ({"data": {"recording fourth": "new"}}, "data_dir=takes#"),
        ({"data": {"test recording a": "other"}}, "test_set=t#"),
        ({"notes": 6}, "test_set=t#"),
    ],
)
def test_other_data_or_another_start_is_no_seed(change, start):
    trained("a", seed=0)
    trained("b", seed=1, **change)
    (first, _), (second, _) = rows()
    assert second.startswith(start) and second != first


def test_the_bundled_model_is_told_by_its_weights():
    for seed, start in enumerate([BUNDLED_MODEL, TINY_MODEL, None]):
        run = trained(f"{seed}", seed=seed, data={"--init": None})
        if start:
            (run / "checkpoints").mkdir()
            shutil.copy(start, run / "checkpoints/initial.keras")
    assert [seeds for _, seeds in rows()] == [[0, 2], [1]]


def test_a_copy_is_no_seed():
    shutil.copytree(trained("a"), "runs/b")
    assert rows() == [("train", [0]), ("train", [0])]


def test_pre_training_runs_pool_although_the_seed_changes_their_audio():
    pretrained("a", 70, seed=0)
    pretrained("b", 72, seed=1)
    pretrained("c", 50, seed=2, step=3)
    pretrained("d", 60, seed=3, flags="--midi_dir=mine")
    pooled, going, other = countem_tf.compare(["runs"]).rows
    assert str(pooled.after["validation"]["f"]) == "71.0 ± 1.4"
    assert (going.unfinished, going.after) == ("unfinished: step 3 of 6", {})
    assert (other.name, other.seeds) == ("midi_dir=mine", [3])


def test_a_run_without_figures_says_why():
    trained("a", seed=0)
    (trained("b", 10, seed=1) / "model.keras").unlink()
    (trained("c", seed=2) / "metrics.json").unlink()
    write_run("d", {"validation": None, "before": {}, "after": {}}, MANIFEST["data"], {})
    with pytest.raises(countem_tf.InputError, match=r"metrics\.json: cannot be read"):
        countem_tf.compare("runs")
    Path("runs/c/model.keras").unlink()
    finished, going, begun, blind = str(countem_tf.compare("runs")).splitlines()[2:]
    assert finished.split()[1:4] == ["1", "80.0", "90.0"]
    assert going.endswith("(unfinished: 1 of 2 passes)") and "10.0" not in going
    assert begun.endswith("(unfinished: 0 of 2 passes)")
    assert blind.endswith("(had no test set and held nothing out)")


def test_one_odd_run_does_not_lengthen_every_name():
    trained("a")
    trained("b", labeler="matched")
    odd = {"optimizer": "muon", "keep_times_within_seconds": 1, "pitch_shift_semitones": 0}
    trained("c", steps=99, clip_norm=9, **odd)
    table, usual = str(countem_tf.compare("runs")).split("\n\n")
    assert [line.split()[0] for line in table.splitlines()[2:]] == [
        "usual",
        "labeler=matched",
        "steps=99",
        "keep_times_within_seconds=1",
    ]
    assert {"usual:", "steps=6", "labeler=top_k"} < set(usual.split())


def test_every_stored_format_is_read_without_tensorflow_and_left_alone():
    before = snapshot(STORED.parent)
    command = command_line("compare", *sorted(STORED.parent.glob("v[123]/run")), "--json")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *command[1:]], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert not {"tensorflow", "keras"} & set(done.stderr.split())
    found = [(row["settings"]["version"], *row["after"]) for row in json.loads(done.stdout)["rows"]]
    assert found == [("0.1.0", "test"), ("0.2.0", "held-out"), ("0.3.0", "held-out")]
    assert snapshot(STORED.parent) == before


def test_held_out_agreement_alone_is_shown():
    validation = {"before": 60.0, "after": 75.0, "held_out": ["first"]}
    write_run("a", {"validation": validation, "before": {}, "after": {}}, MANIFEST["data"], {})
    heading, _, row = str(countem_tf.compare("runs")).splitlines()
    assert (heading.split(), row.split()[2:4]) == (["held-out", "agreement"] * 2, ["60.0", "75.0"])


@pytest.mark.parametrize(
    ("words", "files", "message"),
    [
        ([], {}, "no runs"),
        (["runs/a", "gone"], {}, "gone: no such folder"),
        (["runs/a/model.keras"], {}, "is a file"),
        (["runs/a", str(STORED / "data")], {}, "data: is not a run folder"),
        (["runs", "--metrics=F1"], {}, "Choose from precision"),
        (["runs"], {"run.json": "[]"}, "run.json: is damaged"),
        (["runs"], {"run.json": '{"format_version": 99}'}, "newer countem-tf"),
        (["runs"], {"metrics.json": '{"before": {"te'}, "metrics.json: is damaged"),
        (["runs"], {"metrics.json": "{}"}, "metrics.json: is damaged"),
    ],
)
def test_mistakes_get_one_line(capsys, words, files, message):
    run = trained("a")
    for name, text in files.items():
        (run / name).write_text(text)
    assert main(["compare", *words]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
