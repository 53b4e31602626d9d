"""Every shipped flagfile, on a constructed copy of its dataset's layout."""

import itertools
import json
from pathlib import Path

import pytest
from dataset_layouts import build_layout
from processes import ROOT
from tiny_runs import TINY_MODEL

from countem_tf.cli.common_flags import read_settings
from countem_tf.cli.main import main, parse_flags
from countem_tf.training.settings import PretrainSettings

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")

TEST_SETS = {
    "folder": set(),
    "gaps": {"test"},
    "guitarset": {"train"},
    "maestro": {"train", "test"},
    "maestro_noisy": {"train", "test"},
    "musicnet": {"maestro", "guitarset", "urmp"},
    "musicnet_piano": {"maestro", "guitarset", "urmp"},
}
STAGES = ["pretrain", "pretrain_2", "pretrain_3"]
SHORT = [
    f"--init={TINY_MODEL}",
    "--steps=2",
    "--em_iterations=1",
    "--batch_size=2",
    "--crop_seconds=1",
]


def test_no_flagfile_is_left_untested():
    shipped = {path.stem for path in (ROOT / "configs").glob("*.flags")}
    assert shipped == {*TEST_SETS, "paper", *STAGES, "pretrain_sy", "pretrain_kg", "pretrain_beats"}


@pytest.mark.parametrize("stages", list(itertools.pairwise(STAGES)))
def test_a_stage_goes_on_from_the_last_and_validates_on_instruments_within_its_sources(stages):
    earlier, settings = (
        read_settings(PretrainSettings, parse_flags("pretrain", [f"--flagfile={name}.flags"])[0])
        for name in stages
    )
    assert settings.init == earlier.run_dir != settings.run_dir
    assert settings.seed != earlier.seed
    held_out = [Path(name) for name in settings.validation_sources if "/" in name]
    assert held_out and all(str(path.parent) in settings.sound_sources for path in held_out)
    assert not {str(path) for path in held_out} & set(settings.sound_sources)


@pytest.mark.parametrize(
    ("name", "kind", "width"), [("sy", "OnsetsAndFrames", 64), ("kg", "Kong", 16)]
)
def test_the_papers_starts_have_its_width_and_train_at_a_small_one(
    name, kind, width, tmp_path, capsys
):
    flags = [f"--flagfile=pretrain_{name}.flags"]
    settings = read_settings(PretrainSettings, parse_flags("pretrain", flags)[0])
    assert f"width={width}" in settings.model_options
    flags += ["--model_options=width=2", "--sound_sources=additive", "--hours=0.004"]
    flags += ["--validation_sources=additive", "--validation_hours=0.004", "--validations=1"]
    flags += ["--steps=1", "--batch_size=2", "--crop_seconds=0.5", f"--run_dir={tmp_path}"]
    assert main(["pretrain", *flags]) == 0
    assert f"starting from new weights ({kind}" in capsys.readouterr().err


@pytest.mark.parametrize("name", TEST_SETS)
def test_it_trains_from_any_directory(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for dataset in ("folder", "gaps", "guitarset", "maestro", "musicnet", "urmp"):
        build_layout(dataset, tmp_path / "data" / dataset)
    own = ["--data_dir=data/folder", "--run_dir=runs/folder"] if name == "folder" else []
    assert main(["train", f"--flagfile=configs/{name}.flags", *SHORT, *own]) == 0
    metrics = json.loads((tmp_path / "runs" / name / "metrics.json").read_text())
    assert set(metrics["after"]) == TEST_SETS[name]
    assert metrics["iterations"][1]["labels"]["labelled_notes"] >= 4
    said = capsys.readouterr().err
    assert f"starting from {TINY_MODEL} (CompactTranscriber" in said
    assert ("not one of the paper's models" in said) == (name != "folder")


@pytest.mark.parametrize("name", sorted(TEST_SETS.keys() - {"folder"}))
def test_the_papers_flagfiles_have_its_settings(name):
    flags, _ = parse_flags("train", [f"--flagfile=configs/{name}.flags"])
    assert (flags.labeler, flags.batch_size, flags.em_iterations) == ("top_k", 16, 5)
    assert (flags.optimizer, flags.clip_norm) == ("adam", 3 * 88)
    assert not (flags.validation_share or flags.check_scores or flags.replay_share)
    assert flags.steps == (500_000 if "maestro" in name else 37_500)


def test_without_gaps_it_says_where_to_get_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["train", "--flagfile=configs/gaps.flags"]) == 1
    message = capsys.readouterr().err
    assert all(
        words in message for words in ("data/gaps", "xavriley/GAPS", "audio/", "countem demo")
    )
    assert not list(tmp_path.iterdir())


def test_a_flagfile_as_notepad_saves_it_and_a_later_flag(tmp_path):
    path = tmp_path / "mine.flags"
    path.write_text("# mine\r\n--flagfile=gaps.flags\r\n\r\n --seed=4 \r\n--steps=9", "utf-16")
    flags, _ = parse_flags("train", ["--flagfile", str(path), "--steps=7"])
    assert (flags.dataset, flags.seed, flags.steps) == ("gaps", 4, 7)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ('--run_dir="runs/my run"', "runs/my run"),
        ("--run_dir = 'a b'  # mine", "a b"),
        ("--run_dir \u201ca b\u201d", "a b"),
        ("--run_dir=Übung", "Übung"),
        ("--run_dir=Bob's #2", "Bob's #2"),
        ('--run_dir="C:\\new\\"', "C:\\new\\"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_quoted_values_and_windows_1252(tmp_path, line, value, encoding):
    (tmp_path / "a.flags").write_text(line, encoding)
    assert parse_flags("train", [f"--flagfile={tmp_path / 'a.flags'}"])[0].run_dir == value


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('--run_dir="a b', "line 2: a quotation mark"),
        ("--run_dir=a\0b", "line 2: is not text"),
        ("--flagfile=~nobody-here/" + "x" * 300, "no such file"),
    ],
)
def test_a_bad_line_of_a_flagfile(tmp_path, capsys, line, cause):
    (tmp_path / "a.flags").write_text(f"--seed=1\n{line}")
    assert main(["train", f"--flagfile={tmp_path / 'a.flags'}"]) == 1
    assert cause in capsys.readouterr().err
