import json
import shutil
from dataclasses import replace
from pathlib import Path

import mir_eval
import numpy as np
import pytest
import soundfile
from browser import chromium, opened, until
from hypothesis import given
from hypothesis import strategies as st
from plain_music import BELL, RATE_HZ, compose, play
from tiny_runs import TINY_MODEL, weights_of

import countem_tf
from countem_tf import Notes
from countem_tf.alignment.verdicts import Verdict
from countem_tf.cli.main import main
from countem_tf.datasets.track import Track
from countem_tf.em import driver, measuring, results
from countem_tf.em.holdout import Candidate, choose_held_out
from countem_tf.em.validation import Validation
from countem_tf.evaluation.agreement import (
    Agreement,
    agrees_by_chance,
    counts_agree_by_chance,
    measure_agreement,
)
from countem_tf.evaluation.metrics import count_onset_matches
from countem_tf.report.run import EXCERPT_S, Excerpt, RunSummary, write_run_report
from countem_tf.scores.counts import format_histogram
from countem_tf.scores.score import Counts, Score
from countem_tf.training import loop

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")

VOICES = [(52, 64, 0.3), (65, 75, 0.25), (76, 86, 0.2)]
GRID = 1000, 512


def piece(seed, seconds=28):
    return Notes.from_rows(compose(seed, seconds, VOICES))


@given(*[st.lists(st.tuples(st.integers(0, 30), st.integers(60, 62)), min_size=1)] * 2)
def test_onset_matches_are_those_of_mir_eval(one, other):
    sides = [Notes.from_rows([(t / 31, 2, p, 80) for t, p in side]) for side in (one, other)]
    given = [x for n in sides for x in (n.rows()[:, :2], mir_eval.util.midi_to_hz(n.pitch))]
    pairs = mir_eval.transcription.match_notes(*given, onset_tolerance=0.1, offset_ratio=None)
    assert count_onset_matches(*sides, 0.1) == len(pairs)


def test_agreement_counts_wrong_and_missing_notes_at_any_tempo():
    true = piece(0)
    score = Score(Notes.from_rows(true.rows() * [0.6, 0.6, 1, 1]))
    rows = true.rows()[np.arange(len(true)) % 10 > 0]
    rows[::20, 2] = 30
    heard, right = Notes.from_rows(rows), int(np.sum(rows[:, 2] > 30))
    assert measure_agreement(heard, score, *GRID) == (len(true), len(heard), right)
    counts = Counts(np.zeros(1), np.full(1, np.inf), true.histogram()[None])
    assert measure_agreement(heard, counts, *GRID) == (len(true), len(heard), right)
    assert measure_agreement(piece(1), score, *GRID).percent < 40
    assert measure_agreement(Notes.of(), score, *GRID).percent == 0


def test_a_trill_that_is_heard_does_not_lower_the_agreement():
    onset_s, pitch = np.arange(25.0) + 1, 50 + np.arange(25) * 7 % 24
    written = Notes.of(onset_s, onset_s + 0.9, pitch, is_ornamented=onset_s == 11)
    trill = Notes.of([11.2, 11.4, 11.6], [11.4, 11.6, 11.8], pitch[10] + np.array([2, 0, 2]))
    assert measure_agreement(Notes.merged([written, trill]), Score(written), *GRID) == (24, 24, 24)


def candidate(name, notes, file=None, verdict="ok", **more):
    track, score = Track(name, Path(f"{name}.wav"), Path(file or name)), Score(notes)
    return Candidate(track, Verdict(score, verdict, "", **more), score, 28.0)


def test_takes_copies_and_parts_of_one_piece_stay_together():
    whole = piece(0)
    same = [
        candidate("take 1", whole, "etude"),
        candidate("take 2", piece(50), "etude", "repeats"),
        candidate("slower, higher", Notes.from_rows(whole.rows() * [2, 2, 1, 1] + [0, 0, 3, 0])),
        candidate("bass part", whole.select(whole.pitch < 65)),
    ]
    album = [candidate(f"track {i}", piece(i), "album", movement=f"{i}") for i in range(1, 9)]
    names = {c.track.name for c in same}
    chosen = [set(choose_held_out(same + album, 0.15, seed)) for seed in range(12)]
    assert {len(held & names) for held in chosen} == {0, 4}
    assert all(2 <= len(held) <= 4 for held in chosen)
    assert choose_held_out(same + album[:1], 0.15, 0) == ["track 1"]
    assert choose_held_out(album[:2], 0.15, 0) == []
    assert choose_held_out([candidate(f"{i}", piece(i, 5)) for i in range(9)], 0.15, 0) == []


def test_scores_that_may_be_wrong_have_a_piece_held_out_however_short():
    pieces = [candidate(f"{i}", piece(i, 5)) for i in range(4)]
    takes = [candidate(f"take {i}", piece(0, 5), "etude") for i in range(2)]
    for some, held in [(pieces, 2), (pieces[:2], 1), (pieces[:1], 0), (takes, 0)]:
        assert len(choose_held_out(some, 0.15, 0, may_be_wrong=True)) == held


def test_a_piece_with_a_pair_that_may_be_taken_back_is_not_held_out():
    others = [candidate(f"{i}", piece(i)) for i in range(1, 5)]
    take = candidate("take 2", piece(1), verdict="mismatch")
    take = replace(take, verdict=replace(take.verdict, score=None))
    moved = candidate("moved", piece(9), verdict="transposed", semitones=1, confidence=0.3)
    chosen = {n for seed in range(12) for n in choose_held_out([*others, take, moved], 0.15, seed)}
    assert chosen == {"2", "3", "4"}


@pytest.mark.parametrize(
    ("is_held_out", "shared", "best", "words"),
    [
        (True, [50, 70, 80, 75], 2, "rose from 50.0 % to 80.0 %"),
        # The standard error of a difference is 1.8 points at 80 %.
        (True, [50, 80, 79, 78], 2, "rose from 50.0 % to 79.0 %"),
        (True, [79, 80, 79], 1, "rose from 79.0 % to 80.0 %"),
        (True, [50, 50, 40], 0, "starting model is handed back"),
        (False, [50, 70, 60], 2, "too little data"),
        (False, [50, 70, 10], 1, "the model of pass 1 is handed back"),
    ],
)
def test_which_pass_is_handed_back(is_held_out, shared, best, words):
    validation = Validation(["a"], is_held_out, [{"a": [1000, 1000, 10 * n]} for n in shared])
    assert validation.best == best
    assert words in validation.outcome("scores")
    assert "score" not in validation.outcome("counts")


@pytest.mark.parametrize(
    ("shared", "best"), [([240, 241, 215], 0), ([240, 300, 215], 1), ([900, 901, 850], 1)]
)
def test_a_rise_within_chance_counts_only_where_most_notes_agree(shared, best):
    agreements = [{"a": [1000, 1000, notes]} for notes in shared]
    assert Validation(["a"], True, agreements).best == best


@pytest.mark.parametrize("seed", range(4))
def test_a_weak_listener_is_told_from_a_wrong_score(seed):
    true, rng = piece(seed), np.random.default_rng(seed)
    rows = true.rows()
    misheard = rng.random(len(rows)) < 0.6
    rows[misheard, 2] += rng.choice([-12, 7, 12], misheard.sum())
    heard, right, wrong = Notes.from_rows(rows), Score(true), Score(piece(seed + 10))
    counts = Counts(np.zeros(1), np.full(1, np.inf), wrong.histogram()[None])
    assert measure_agreement(heard, right, *GRID).percent < 50

    def by_chance(notes, *scores):
        return agrees_by_chance([(notes, score, GRID[0]) for score in scores], GRID[1])

    assert by_chance(heard, wrong) and by_chance(true, wrong) and by_chance(Notes.of(), right)
    assert not by_chance(heard, right) and not by_chance(heard, right, counts)
    assert not by_chance(heard, counts)


def notes_of(**by_name):
    pitches = [60 + "cdefg".index(name) for name, times in by_name.items() for _ in range(times)]
    return Notes.of(np.arange(len(pitches)), np.arange(len(pitches)) + 1, pitches)


def counts_of(notes, end_s=np.inf):
    return Counts(np.zeros(1), np.full(1, end_s), notes.histogram()[None])


# The pieces share half of their notes, so the true notes lead the other piece by 50 points.
OWN, OTHER = counts_of(notes_of(c=50, d=50)), Score(notes_of(d=5, e=5))


@pytest.mark.parametrize(
    ("heard", "by_chance"),
    [
        (notes_of(c=50, d=50), False),
        (notes_of(c=5, d=5), False),
        (notes_of(c=17, d=50, f=33), False),
        (notes_of(c=16, d=50, f=34), True),
        (notes_of(c=40, d=30, e=30), True),
        (notes_of(), True),
    ],
)
def test_counts_must_fit_better_than_another_piece_s(heard, by_chance):
    assert counts_agree_by_chance([(heard, OWN, 0)], [OWN, OTHER]) == by_chance


def test_counts_are_doubted_only_on_evidence():
    wrong, take = (notes_of(d=50, e=50), OWN, 0), counts_of(notes_of(c=45, d=45, e=10))
    assert counts_agree_by_chance([wrong], [OWN, take, OTHER])
    assert not counts_agree_by_chance([wrong], [OWN, take])
    long = Score(notes_of(g=101))
    assert not counts_agree_by_chance([wrong, (long.notes, long, 0)], [OWN, OTHER, long])
    # Nothing is known of what is played after the last window.
    window = counts_of(notes_of(c=50, d=50), end_s=100)
    assert not counts_agree_by_chance([(notes_of(c=50, d=50, e=900), window, 0)], [window, OTHER])


@pytest.mark.parametrize(
    ("is_held_out", "shared", "by_chance", "best", "warns"),
    [
        (True, [240, 244, 216, 278], [0, 1, 2, 3], 0, True),
        (True, [100, 450], [0], 1, False),
        (True, [441, 550, 622], [1, 2], 0, True),
        # Only the best pass's weights are kept, so a later one must not make an earlier the best.
        (True, [100, 350, 450], [0, 2], 1, False),
        (True, [900, 100], [1], 0, False),
        (False, [100, 600], [0], 1, True),
        (False, [400, 600], [], 1, False),
    ],
)
def test_a_pass_that_agrees_by_chance_is_not_the_best(is_held_out, shared, by_chance, best, warns):
    agreements = [{"a": [1000, 1000, notes]} for notes in shared]
    validation = Validation(["a"], is_held_out, agreements, by_chance=by_chance)
    assert validation.best == best
    assert ("another piece" in validation.outcome("scores")) == warns
    assert "score" not in validation.outcome("counts")


@pytest.mark.parametrize(
    ("shared", "by_chance", "cleared_in", "best", "words"),
    [
        ([600, 610, 605], [0], 0, 0, "did not help"),
        ([300, 600, 700], [0, 1, 2], 0, 0, "--validation_share=0"),
        ([300, 900, 990], [0], 1, 2, "90.0 %. After pass 1, every recording was trained on."),
        ([300, 500, 900, 990], [0, 1], 2, 3, "30.0 % to 90.0 %. After pass 2"),
        ([300, 900, 600], [0], 1, 1, "90.0 %. The model is that of pass 1 of 2"),
    ],
)
def test_a_trial_ends_with_the_first_pass_beyond_chance(shared, by_chance, cleared_in, best, words):
    validation = Validation(["a"], True, by_chance=by_chance, is_trial=True)
    for notes in shared:
        validation.agreements.append({"a": [1000, 1000, notes]})
        validation.end_trial_if_won()
    assert (validation.cleared_in, validation.best) == (cleared_in, best)
    assert validation.is_held_out == (not cleared_in)
    assert words in validation.outcome("scores")
    assert "score" not in validation.outcome("counts")


@pytest.fixture(scope="module")
def flags(tmp_path_factory):
    data = tmp_path_factory.mktemp("bells")
    for seed, name in enumerate(["<b>one", "<b>two", "<b>three"]):
        rows = piece(seed).rows()
        soundfile.write(data / f"{name}.flac", play(rows, 28, BELL), RATE_HZ)
        countem_tf.write_midi(data / f"{name}.mid", Notes.from_rows(rows * [0.8, 0.8, 1, 1]))
    short = [
        "--batch_size=2",
        "--crop_seconds=2",
        "--replay_below_seconds=0",
        "--replay_share=0",
        "--convergence=0",
    ]
    return [
        "train",
        f"--data_dir={data}",
        *short,
        "--nocheck_scores",
        "--steps=8",
        "--learning_rate=3e-3",
        "--em_iterations=2",
    ]


@pytest.fixture(scope="module")
def helped(flags, tmp_path_factory):
    run, trained_on, crops = tmp_path_factory.mktemp("helped"), set(), driver.Crops

    def watched(model, recordings, *others):
        trained_on.update(audio.key for audio, _ in recordings)
        return crops(model, recordings, *others)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "Crops", watched)
        patch.setattr("countem_tf.em.results.export_model", lambda *_: None)
        patch.setattr("countem_tf.em.other_instruments._SCENES", ("piano",))
        assert main([*flags, f"--run_dir={run}"]) == 0
    return run, trained_on


def validation_of(run):
    return json.loads((run / "metrics.json").read_text())["validation"]


def test_a_run_that_helps_says_so_and_resumes_exactly(helped, flags, tmp_path, monkeypatch, capsys):
    run, trained_on = helped
    found = validation_of(run)
    assert found["after"] == max(found["passes"]) > found["before"] + 5
    (held,) = found["held_out"]
    digests = json.loads((run / "run.json").read_text())["data"]
    assert len(trained_on) == 2 and digests[f"recording {held}"] not in trained_on
    assert (run / "labels" / f"{held}.mid").exists()

    def interrupted(*arguments):
        if next(calls) == 1:
            raise KeyboardInterrupt
        return measure_agreement(*arguments)

    calls = iter(range(9))
    monkeypatch.setattr(measuring, "measure_agreement", interrupted)
    again = [*flags, f"--run_dir={tmp_path}", "--checkpoint_seconds=0"]
    assert [main(again), main(again)] == [130, 0]
    np.testing.assert_array_equal(weights_of(tmp_path), weights_of(run))
    assert validation_of(tmp_path) == found
    printed = capsys.readouterr().out
    assert "Training helped" in printed and "other instruments" in printed
    assert printed.endswith(f" {tmp_path / 'report.html'}\n")


def test_a_ruinous_run_stops_and_hands_back_the_start_also_without_a_report(
    flags, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(results, "write_run_report", lambda *_: 1 / 0)
    ruinous = ["--learning_rate=0.1", "--em_iterations=3", "--patience=1", f"--run_dir={tmp_path}"]
    assert main([*flags, *ruinous]) == 0
    found, printed = validation_of(tmp_path), capsys.readouterr()
    assert len(found["passes"]) == 2
    assert found["after"] == found["before"] > max(found["passes"][1:])
    np.testing.assert_array_equal(weights_of(tmp_path), weights_of(None))
    assert "starting model is handed back" in printed.out
    assert "not report.html" in printed.err and "report.html" not in printed.out


def copy_of_data(flags, folder, pieces):
    left_out = shutil.ignore_patterns(*["*three*"] * (3 - pieces))
    return shutil.copytree(flags[1].removeprefix("--data_dir="), folder, ignore=left_out)


@pytest.mark.parametrize(("are_counts", "pieces"), [(False, 3), (True, 3), (True, 2)])
def test_wrong_scores_hand_back_the_start_though_agreement_with_them_rises(
    flags, tmp_path, monkeypatch, capsys, are_counts, pieces
):
    data = copy_of_data(flags, tmp_path / "data", pieces)
    for seed, path in enumerate(sorted(data.glob("*.mid")), 10):
        if are_counts:
            path.with_suffix(".counts.csv").write_text(format_histogram(piece(seed).histogram()))
            path.unlink()
        else:
            countem_tf.write_midi(path, piece(seed))
    # On real recordings it drifts up, but only after hundreds of steps.
    run, shared = tmp_path / "run", iter([440, 620] if are_counts else [240, 400])
    validate = measuring.Measurer.validate

    def drifting(self, iteration):
        found = Agreement(1000, 1000, next(shared, 0))
        monkeypatch.setattr(measuring, "measure_agreement", lambda *_: found)
        validate(self, iteration)

    monkeypatch.setattr(measuring.Measurer, "validate", drifting)
    short = [f"--data_dir={data}", f"--run_dir={run}", "--steps=1", "--em_iterations=1"]
    for _ in range(2):  # the second time, from the checkpoint
        assert main([*flags, *short]) == 0
        assert validation_of(run)["best_pass"] == 0
        assert "another piece" in capsys.readouterr().out
    np.testing.assert_array_equal(weights_of(run), weights_of(None))


@pytest.fixture
def learning(flags, monkeypatch):
    """The flags of a tiny model whose agreement is chance's at first, and rises with each step."""

    def agreements(self, found):
        return {name: [1000, 1000, 300 + 50 * self._loop.step] for name in found}

    monkeypatch.setattr(measuring.Measurer, "_agreements", agreements)
    monkeypatch.setattr(measuring.Measurer, "_is_chance", lambda self, *_: not self._loop.step)
    return [*flags, f"--init={TINY_MODEL}", "--checkpoint_seconds=0"]


@pytest.mark.parametrize(
    ("counted", "kinds"), [(0, "scores"), (1, "scores and counts"), (3, "counts")]
)
def test_a_run_speaks_of_what_it_was_given(learning, tmp_path, monkeypatch, capsys, counted, kinds):
    monkeypatch.setattr(results, "export_model", lambda *_: None)
    monkeypatch.setattr("countem_tf.em.other_instruments._SCENES", ("piano",))
    data, run = copy_of_data(learning, tmp_path / "data", 3), tmp_path / "run"
    for seed, name in enumerate(["<b>one", "<b>two", "<b>three"][:counted]):
        (data / f"{name}.counts.csv").write_text(format_histogram(piece(seed).histogram()))
        (data / f"{name}.mid").unlink()
    short = [f"--data_dir={data}", f"--run_dir={run}", "--steps=2", "--em_iterations=1"]
    assert main([*learning, *short]) == 0
    printed, page = capsys.readouterr(), (run / "report.html").read_text(encoding="utf-8")
    assert f"agreement with the held-out {kinds}: 30.0 %" in printed.err
    for text in (printed.out, page):
        assert f"agreement with the {kinds} rose" in text
    assert f"<h2>{kinds.capitalize()}</h2>" in page
    assert ("mistakes can cancel" in page) == bool(counted)


def test_right_scores_on_trial_are_all_trained_on_once_cleared_and_resume_exactly(
    learning, tmp_path, monkeypatch, capsys
):
    data, crops, trained_on = copy_of_data(learning, tmp_path / "data", 2), driver.Crops, []
    runs = tmp_path / "whole", tmp_path / "resumed"

    def watched(model, recordings, *others):
        trained_on.append(len(recordings))
        if len(trained_on) == 2:
            shutil.copytree(*runs)  # as a crash would leave it
        return crops(model, recordings, *others)

    monkeypatch.setattr(driver, "Crops", watched)
    assert [main([*learning, f"--data_dir={data}", f"--run_dir={run}"]) for run in runs] == [0, 0]
    assert trained_on == [1, 2, 2]
    np.testing.assert_array_equal(weights_of(runs[0]), weights_of(runs[1]))
    found = validation_of(runs[0])
    assert found == validation_of(runs[1])
    assert (found["held_out_until_pass"], found["best_pass"]) == (1, 2)
    assert capsys.readouterr().out.count("After pass 1, every recording was trained on") == 2


@pytest.mark.parametrize(("step", "kept"), [(2, "the starting model"), (6, "the model of pass 1")])
def test_a_run_that_diverges_hands_back_the_best_so_far(
    learning, tmp_path, monkeypatch, capsys, step, kept
):
    rate = loop.learning_rate
    monkeypatch.setattr(loop, "learning_rate", lambda *at: 1e30 if at[1] == step - 2 else rate(*at))
    assert main([*learning, f"--run_dir={tmp_path}"]) == 0
    assert f"diverged at step {step}, so {kept} is handed back" in capsys.readouterr().out
    assert "diverged" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert np.abs(weights_of(tmp_path) - weights_of(TINY_MODEL)).max() < 0.1
    assert np.array_equal(weights_of(tmp_path), weights_of(TINY_MODEL)) == (step == 2)
    assert len(validation_of(tmp_path)["passes"]) == 1 + step // 4

    # The same command again takes no step, and says the same.
    monkeypatch.setattr(loop, "learning_rate", lambda *_: 1 / 0)
    assert main([*learning, f"--run_dir={tmp_path}"]) == 0
    assert f"diverged at step {step}, so {kept} is handed back" in capsys.readouterr().out


def test_the_report_plays_the_held_out_recording_before_and_after(helped):
    found = validation_of(helped[0])
    with chromium() as browser, opened(browser, helped[0] / "report.html") as page:
        assert page.inner_text("h1 + p").startswith("Training helped")
        assert f"{found['after']:.1f}" in page.inner_text("[aria-label=Passes]")
        assert page.locator("h3").all_inner_texts() == found["held_out"]
        after = page.evaluate("player.version.played.all.length")
        page.click("button:text-is('Before')")
        assert page.evaluate("player.version.played.all.length") != after
        page.keyboard.press("Space")
        until(page, "player.transport.time > 0.2")


def test_the_report_of_a_huge_run_is_small_and_has_the_worst_pair_first(tmp_path):
    noise = np.random.default_rng(0).standard_normal(EXCERPT_S * RATE_HZ, np.float32)
    notes = Notes.of(np.linspace(0, 44, 60_000), np.linspace(1, 45, 60_000), [100] * 60_000)
    verdicts = {f"{i}{'&' * 999}": Verdict(None, "excerpt", "&" * 999) for i in range(5000)}
    verdicts["the worst"] = Verdict(None, "mismatch", "another piece")
    excerpts = [Excerpt("a", 0, noise, 0, notes, notes)] * results.MOST_EXCERPTS
    write_run_report(tmp_path / "a.html", RunSummary("", True, excerpts, verdicts, 0, [], [{}], {}))
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert len(text.encode()) < 20e6
    assert "<tbody><tr><td>the worst<" in text
