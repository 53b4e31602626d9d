"""A new user's first runs."""

import shlex
import shutil

import numpy as np
import pytest
from dataset_layouts import build_layout
from tiny_runs import TINY_MODEL, snapshot, weights_of

from countem_tf.cli.main import main, parse_flags

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")
SHORT = ["--steps=2", "--em-iterations=1", "--crop_seconds=1", "--replay_share=0"]


def test_a_folder_is_enough_and_each_suggested_command_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = build_layout("folder", tmp_path / "my takes")
    assert main(["train", "my takes", *SHORT]) == 0
    program, *words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert (program, words[0], words[-1]) == ("countem", "transcribe", "--model=runs/my takes")
    assert main(words) == 0
    assert list(tmp_path.glob("transcriptions/*.mid"))

    first = snapshot(tmp_path / "runs/my takes")
    for suffix in (".wav", ".mid"):
        shutil.copy(data / f"first{suffix}", data / f"third{suffix}")
    assert main(["train", "my takes"]) == 1
    message = capsys.readouterr().err.splitlines()[-1]
    assert "begun without third" in message
    assert main(shlex.split(message.partition("run: countem ")[2])) == 0
    assert snapshot(tmp_path / "runs/my takes") == first
    second = tmp_path / "runs/my takes-2"
    assert (second / "labels/third.mid").exists()
    assert "--steps=2\n" in (second / "flags.txt").read_text()
    np.testing.assert_array_equal(
        weights_of(second / "checkpoints/initial.keras"), weights_of(tmp_path / "runs/my takes")
    )


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("train", "run_dir"),
        ("label", "output_dir"),
        ("transcribe", "output_dir"),
        ("listen", "output"),
    ],
)
def test_dash_o_says_where_the_results_go(command, flag):
    for words in (["-o", "a-b"], ["-o=a-b"]):
        assert parse_flags(command, words)[0][flag].value == "a-b"


def test_dashes_stand_for_underscores_only_in_a_flags_name():
    words = ["--data-dir", "a-b", "--no-check-scores", "--run-dir=c-d", "--", "--eval-dir"]
    flags, arguments = parse_flags("train", words)
    assert (flags.data_dir, flags.check_scores, flags.run_dir) == ("a-b", False, "c-d")
    assert arguments == ["--eval-dir"]


def test_help_shows_eight_flags_and_helpfull_the_rest(capsys):
    def flags_in(word):
        assert main(["train", word]) == 0
        lines = capsys.readouterr().out.splitlines()
        return {line.split()[0][2:].removeprefix("[no]") for line in lines if line[:4] == "  --"}

    assert len(flags_in("--help")) == 8
    assert flags_in("--helpfull") == set(parse_flags("train", [])[0])


def test_label_and_evaluate_take_the_folder_too(tmp_path, capsys):
    data = build_layout("folder", tmp_path / "data")
    assert main(["label", str(data), "-o", str(tmp_path / "labels"), "--nopicture"]) == 0
    assert (tmp_path / "labels/first.mid").exists()
    assert main(["evaluate", "--json", str(data), f"--model={TINY_MODEL}"]) == 0
    assert '"first"' in capsys.readouterr().out
    assert main(["evaluate", str(data), "--json", str(tmp_path / "a.json")]) == 0
    assert '"first"' in (tmp_path / "a.json").read_text()
    assert main(["label", str(data), "more"]) == 1
    assert "more: this command takes one folder" in capsys.readouterr().err
