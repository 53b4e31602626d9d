"""Doubtful pairs are checked again as the model learns."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from dataset_layouts import build_layout
from tiny_runs import tiny_flags, weights_of

from countem_tf import Notes
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.cli.main import main
from countem_tf.scores.score import Score

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")


@pytest.mark.parametrize(
    ("earlier", "later", "overturns"),
    [
        (("mismatch", 0), ("ok", 0), True),
        (("mismatch", 0), ("unsure", 0), True),
        (("transposed", -1), ("ok", 0), True),
        (("unsure", 0), ("mismatch", 0), True),
        (("transposed", 12), ("unsure", 0), False),
        (("transposed", 2), ("transposed", 2), False),
    ],
)
def test_which_second_check_counts(earlier, later, overturns):
    old, new = (
        Verdict(
            None if word == "mismatch" else Score(Notes.of()),
            {Finding(word): ""},
            0,
            0,
            0.4,
            semitones,
        )
        for word, semitones in (earlier, later)
    )
    assert old.is_doubtful
    assert new.overturns(old) == overturns
    assert not replace(old, findings={Finding.TRANSPOSED: ""}, confidence=0.9).is_doubtful


def test_a_pair_that_was_left_out_is_taken_back(tmp_path, monkeypatch, capsys):
    checks = {"first": [Finding.MISMATCH, Finding.OK], "second": [Finding.OK]}

    def check(pair):
        finding = checks[pair.name].pop(0)
        return Verdict(None if finding == Finding.MISMATCH else pair.score, {finding: ""})

    monkeypatch.setattr("countem_tf.labeling.labelers._check", check)
    run, data = tmp_path / "run", build_layout("folder", tmp_path / "data")
    assert main(["train", *tiny_flags(data, run, "--em_iterations=3")]) == 0
    assert checks == {"first": [], "second": []}
    log = capsys.readouterr().err
    assert log.index("in 1 recording\n") < log.index("first: checked again") < log.index("in 2 rec")
    with (run / "scores.csv").open(encoding="utf-8-sig") as table:
        assert [row["verdict"] for row in csv.DictReader(table)] == ["ok", "ok"]
    assert (run / "labels/first.mid").exists()


def test_the_last_check_changes_only_the_verdicts_and_is_made_again_after_a_stop(
    tmp_path, monkeypatch
):
    def check(pair):
        finding = findings[pair.name].pop(0)
        if finding is None:
            raise KeyboardInterrupt
        return Verdict(None if finding == Finding.MISMATCH else pair.score, {finding: ""})

    monkeypatch.setattr("countem_tf.labeling.labelers._check", check)
    data, unsure, wrong = (
        build_layout("folder", tmp_path / "data"),
        Finding.UNSURE,
        Finding.MISMATCH,
    )
    same, other = (tiny_flags(data, tmp_path / name, "--em_iterations=1") for name in "ab")
    findings = {"first": [unsure, unsure], "second": [wrong, wrong]}
    assert main(["train", *same]) == 0
    findings = {"first": [unsure, None, Finding.OK], "second": [wrong, Finding.OK]}
    assert [main(["train", *other]) for _ in range(2)] == [130, 0]
    assert findings == {"first": [], "second": []}

    np.testing.assert_array_equal(weights_of(tmp_path / "a"), weights_of(tmp_path / "b"))
    labels = [{p.name: p.read_bytes() for p in tmp_path.glob(f"{run}/labels/*")} for run in "ab"]
    assert labels[0] == labels[1] and list(labels[0]) == ["first.mid"]
    with (tmp_path / "b/scores.csv").open(encoding="utf-8-sig") as table:
        first, second = csv.DictReader(table)
    assert (first["verdict"], first["detail"]) == ("ok", "")
    assert (second["verdict"], second["used_notes"]) == ("ok", "0")
    assert second["detail"] == "training left it out on an earlier verdict, mismatch"
    before, after = ((tmp_path / run / "report.html").read_text("utf-8") for run in "ab")
    assert "<td>unsure" in before and "Go to its labels" in before
    assert "<td>unsure" not in after and "1 of 2 recordings were used" in after
