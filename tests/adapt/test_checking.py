"""Doubtful pairs are checked again as the model learns."""

import csv
from dataclasses import replace

import pytest
from dataset_layouts import build_layout
from tiny_runs import tiny_flags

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
