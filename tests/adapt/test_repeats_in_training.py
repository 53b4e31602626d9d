"""A repeat that is played, but neither written nor counted, must not look like false notes."""

import csv
import json

import numpy as np
import pytest
import soundfile
from plain_music import RATE_HZ, STRING, compose, play

import countem_tf
from countem_tf import Notes
from countem_tf.cli.main import main
from countem_tf.scores.counts import format_histogram

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")

ROWS = compose(0, 12, [(48, 60, 0.4), (64, 80, 0.25)])
ONCE = play(ROWS, 12, STRING)


def run_on(data, monkeypatch):
    """The validation and the verdicts of a run whose model stays the bundled one."""
    monkeypatch.setattr("countem_tf.em.algorithm.CountEM.train", lambda *_: None)
    monkeypatch.setattr("countem_tf.adapt.results._excerpts", lambda *_: [])
    run = data / "run"
    assert main(["train", f"--data_dir={data}", f"--run_dir={run}", "--em_iterations=1"]) == 0
    with (run / "scores.csv").open(encoding="utf-8-sig") as table:
        verdicts = [row["verdict"] for row in csv.DictReader(table)]
    return json.loads((run / "metrics.json").read_text()), verdicts


def write_counts(path):
    path.write_text(format_histogram(Notes.from_rows(ROWS).histogram()))


@pytest.mark.parametrize("verdict", ["repeats", "partial_score"])
def test_it_does_not_lower_the_agreement(verdict, tmp_path, monkeypatch):
    soundfile.write(tmp_path / "twice.flac", np.tile(ONCE, 2), RATE_HZ)
    if verdict == "repeats":
        write_counts(tmp_path / "twice.counts.csv")
    else:
        countem_tf.write_midi(tmp_path / "twice.mid", Notes.from_rows(ROWS))
    metrics, verdicts = run_on(tmp_path, monkeypatch)
    assert verdicts == [verdict]
    assert min(metrics["validation"]["passes"]) > 90  # two thirds, with the repeat


def test_takes_with_and_without_it_are_still_one_piece(tmp_path, monkeypatch):
    for name, times in ("once", 1), ("twice", 2):
        soundfile.write(tmp_path / f"{name}.flac", np.tile(ONCE, times), RATE_HZ)
        write_counts(tmp_path / f"{name}.counts.csv")
    offered = []
    monkeypatch.setattr(
        "countem_tf.adapt.run.choose_held_out", lambda *given, **_: offered.extend(given[0])
    )
    assert run_on(tmp_path, monkeypatch)[1] == ["ok", "repeats"]
    assert offered[0].is_same_piece(offered[1])
