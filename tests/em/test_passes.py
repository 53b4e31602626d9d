"""What a pass decides besides labels: a threshold, a second check, and what has settled."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from dataset_layouts import build_layout
from tiny_runs import tiny_flags

import countem_tf
from countem_tf import Notes
from countem_tf.alignment.verdicts import Verdict
from countem_tf.cli.main import main
from countem_tf.em import driver, measuring
from countem_tf.em.threshold import Onsets, choose_threshold, with_ornaments
from countem_tf.labeling.pair import Pair
from countem_tf.scores.score import Counts, Score

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")


@pytest.mark.parametrize(
    ("true", "false", "best"), [(0.97, 0.78, 0.8), (0.42, 0.1, 0.4), (0.9, 0.2, 0.65)]
)
def test_the_threshold_parts_the_counted_notes_from_the_rest(true, false, best):
    onsets = Onsets(np.arange(40.0), np.resize([60, 62], 40), np.repeat([true, false], 20))
    written = Notes.of(np.arange(20), np.arange(20) + 1, np.resize([60, 62], 20))
    for score in Score(written), Counts(np.zeros(1), np.full(1, 99), written.histogram()[None]):
        assert choose_threshold([(onsets, score)], 0.65) == best


@pytest.mark.parametrize(("false_notes", "best"), [(10, 0.65), (40, 0.85)])
def test_a_few_notes_do_not_move_the_threshold_on_trained_recordings(false_notes, best):
    probability = np.repeat([0.99, 0.82], [700, false_notes])
    onsets = Onsets(np.arange(len(probability)), np.full(len(probability), 60), probability)
    pairs = [(onsets, Score(Notes.of(np.arange(700), np.arange(700) + 1, np.full(700, 60))))]
    assert choose_threshold(pairs, 0.65) == 0.85
    assert choose_threshold(pairs, 0.65, is_held_out=False) == best


@pytest.mark.parametrize(
    ("height", "counted", "best"),
    [(0.72, 50, 0.65), (0.72, 41, 0.65), (0.72, 38, 0.75), (0.58, 50, 0.65), (0.58, 52, 0.55)],
)
def test_the_threshold_rises_only_for_a_gain_beyond_chance(height, counted, best):
    # Of 100 tosses of a coin, 40 to 60 are heads, at two standard errors.
    pitch = np.repeat([60, 62], [counted, 100 - counted])
    onsets = Onsets(np.arange(100.0), pitch, np.full(100, height))
    score = Score(Notes.of(np.arange(counted), np.arange(counted) + 1, pitch[:counted]))
    assert choose_threshold([(onsets, score)], 0.65) == best


def test_a_trills_notes_do_not_raise_the_threshold():
    played = Notes.of(np.arange(21), np.arange(21) + 1, np.resize([60, 62], 21))
    onsets = Onsets(played.onset_s, played.pitch, np.r_[0.95, np.full(20, 0.72)])
    score = Score(Notes.of([0], [21], [60], is_ornamented=np.array([True])))
    assert choose_threshold([(onsets, score)], 0.65) == 0.75
    assert choose_threshold([(onsets, with_ornaments(score, played))], 0.65) == 0.65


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
        Verdict(None if word == "mismatch" else Score(Notes.of()), word, "", 0, 0, 0.4, semitones)
        for word, semitones in (earlier, later)
    )
    assert old.is_doubtful
    assert new.overturns(old) == overturns
    assert not replace(old, verdict="transposed", confidence=0.9).is_doubtful


def test_a_pair_is_taken_back_a_settled_one_rests_and_the_threshold_is_saved(tmp_path, monkeypatch):
    checks, labelled, label_pair = (
        {"first": ["mismatch", "ok"], "second": ["ok"]},
        [],
        driver.label_pair,
    )

    def check(pair, is_first):
        assert is_first == (pair.name == "second" or len(checks["first"]) == 2)
        word = checks[pair.name].pop(0)
        return Verdict(None if word == "mismatch" else pair.score, word, "")

    def watched(pair):
        labelled.append(pair.name)
        return label_pair(pair)

    monkeypatch.setattr(Pair, "check", check)
    monkeypatch.setattr(driver, "label_pair", watched)
    monkeypatch.setattr(measuring, "choose_threshold", lambda *_, **__: 0.35)
    run = tmp_path / "run"
    more = ["--em_iterations=3", "--settle_below=0.02", "--learning_rate=1e-9", "--own_threshold"]
    flags = tiny_flags(build_layout("folder", tmp_path / "data"), run, *more, "--convergence=0.001")
    assert main(["train", *flags]) == 0
    # The pair that came back raised the summed distance, and that did not end the run.
    assert sorted(labelled) == ["first", "first", "second", "second"]
    with (run / "scores.csv").open(encoding="utf-8-sig") as table:
        assert [row["verdict"] for row in csv.DictReader(table)] == ["ok", "ok"]
    assert (run / "labels/first.mid").exists()
    assert countem_tf.load_model(run).onset_threshold == 0.35
    assert json.loads((run / "metrics.json").read_text())["onset_threshold"] == 0.35


@pytest.mark.parametrize(
    ("flag", "agreements", "looks_wrong", "passes"),
    [
        ("--seed=0", [40, 95, 95, 95], False, 1),
        # The piece that was held out on trial is owed a pass.
        ("--seed=0", [40, 95, 95, 95], True, 2),
        ("--seed=0", [40, 60, 95, 95], False, 2),
        ("--seed=0", [40, 50, 60, 70], False, 3),
        ("--validation_share=0", [], False, 3),
        ("--settle_below=0", [40, 95, 95, 95], False, 3),
        ("--convergence=0", [40, 95, 95, 95], False, 3),
    ],
)
def test_with_too_little_to_hold_out_settled_labels_are_trained_on_until_they_are_learnt(
    flag, agreements, looks_wrong, passes, tmp_path, monkeypatch
):
    trained, falling = [], iter(range(99, 0, -1))
    so_far = property(lambda validation: agreements[: len(validation.agreements)])
    monkeypatch.setattr("countem_tf.em.validation.Validation.percents", so_far)
    monkeypatch.setattr(driver, "histogram_distance", lambda _: float(next(falling)))
    monkeypatch.setattr(driver.CountEM, "_train", lambda _, cycle: trained.append(cycle))
    monkeypatch.setattr(driver.Measurer, "_is_chance", lambda *_: looks_wrong and not trained)
    more = ["--em_iterations=3", "--settle_below=0.02", "--convergence=0.001"]
    data = build_layout("folder", tmp_path / "data")
    flags = tiny_flags(data, tmp_path / "run", *more, "--validation_share=0.15", flag)
    assert main(["train", *flags]) == 0
    assert trained == [range(2), range(2, 4), range(4, 6)][:passes]
    # The same command again stops at the same place.
    assert main(["train", *flags]) == 0
    assert trained[passes:] == trained[:passes]
