"""Which pass is handed back, and what is said of it."""

import json
import shutil

import numpy as np
import pytest
import soundfile
from browser import chromium, opened, until
from plain_music import BELL, RATE_HZ, compose, play
from tiny_runs import weights_of
from tone_model import ToneTranscriber

import countem_tf
from countem_tf import Notes
from countem_tf.adapt import judging, results
from countem_tf.adapt.judging import HeldOut
from countem_tf.adapt.validation import Validation
from countem_tf.alignment.fit import Fit
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.audio.cache import store_audio
from countem_tf.cli.main import main
from countem_tf.inference.activations import Activations
from countem_tf.labeling.labels import Labels
from countem_tf.scores.counts import format_histogram
from countem_tf.scores.score import Counts
from countem_tf.training import loop
from countem_tf.training.pipeline import Crops

pytestmark = pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")


def piece(seed):
    return Notes.from_rows(compose(seed, 28, [(52, 64, 0.3), (65, 75, 0.25), (76, 86, 0.2)]))


def validation_after(shared, unfit=()):
    """Of 1,000 notes on 100 keys, each pass hears the right number, and so many rightly."""
    validation = Validation({"a": 0.0})
    for number, total in enumerate(shared):
        by_key = np.bincount(np.arange(total) % 100, minlength=100)
        tally = np.column_stack([np.full((100, 2), 10), by_key])
        validation.add(number, tally, fits=number not in unfit)
    return validation


@pytest.mark.parametrize(
    ("shared", "best", "words"),
    [
        ([500, 700, 800, 750], 2, "Training helped: on 1 held-out recording"),
        ([500, 800, 799, 797], 3, "rose from 50.0 % to 79.7 %"),
        # A gain of n notes on n keys is sqrt(n) standard errors.
        ([900, 900], 1, "no measurable change"),
        ([900, 904], 1, "90.4 %, which in 1,000 notes may be chance"),
        ([900, 905], 1, "Training helped"),
        ([900, 896], 1, "went from 90.0 % to 89.6 %"),
        ([900, 895], 0, "Training did harm, so the starting model is handed back"),
        ([900, 897, 894], 1, "pass 1 of 2"),
    ],
)
def test_which_pass_is_handed_back(shared, best, words):
    validation = validation_after(shared)
    assert validation.best == best
    assert words in validation.outcome("scores")
    assert "score" not in validation.outcome("counts")


def test_a_pass_counts_only_if_the_scores_fit_what_it_hears():
    assert "another piece" in validation_after([200, 400], unfit=[1]).outcome("scores")
    assert validation_after([200, 400, 350], unfit=[1]).best == 2


@pytest.mark.parametrize(
    ("shared", "share", "stops"),
    [
        ([500, 600, 590], 0.01, False),
        ([500, 503], 0.01, False),
        ([500, 400], 0.01, True),
        ([950, 953], 0.01, True),
        ([950, 970], 0.01, False),
        ([950, 970], 0.3, True),
        ([500, 400], 0, False),
    ],
)
def test_training_goes_on_only_while_it_helps(shared, share, stops):
    assert validation_after(shared).has_converged(share) == stops


def test_faint_peaks_on_every_key_do_not_make_unchecked_counts_fit(tmp_path):
    model, onset = ToneTranscriber(), np.zeros((1000, 88), np.float32)
    counted = np.zeros((1, 88), int)
    counted[0, 40:50] = 20
    verdict = Verdict(
        Counts(np.zeros(1), np.full(1, np.inf), counted), {Finding.UNCHECKED: ""}, 200
    )
    settings = countem_tf.TrainSettings(
        data_dir=tmp_path, run_dir=tmp_path, pitch_shift_semitones=0
    )
    audio = store_audio(tmp_path / "a", np.ones(512_000))
    held_out = HeldOut(audio, 0.0, Labels(Notes.of()), verdict, settings)

    def is_believed():
        return Fit(*held_out.measure(model, Activations(512, onset))[1]).is_believed

    onset[25::50, 40:50], onset[25::50, 40:44] = 0.4, 0.9
    assert not is_believed()
    onset[25::50, 40:50] = 0.9
    assert is_believed()


@pytest.fixture(scope="module")
def flags(tmp_path_factory):
    data = tmp_path_factory.mktemp("bells")
    for seed, name in enumerate(["<b>one", "<b>two", "<b>three"]):
        rows = piece(seed).rows()
        soundfile.write(data / f"{name}.flac", play(rows, 28, BELL), RATE_HZ)
        countem_tf.write_midi(data / f"{name}.mid", Notes.from_rows(rows * [0.8, 0.8, 1, 1]))
    short = ["--batch_size=2", "--crop_seconds=2", "--replay_share=0", "--convergence=0"]
    short += ["--steps=8", "--learning_rate=3e-3", "--em_iterations=2"]
    return ["train", f"--data_dir={data}", *short]


def watch_crops(patch):
    """Gives the length in samples of each recording that is trained on, by its key."""
    trained_on = {}

    def watched(model, recordings, *others):
        trained_on.update((audio.key, audio.num_samples) for audio, _ in recordings)
        return Crops(model, recordings, *others)

    patch.setattr("countem_tf.adapt.run.Crops", watched)
    return trained_on


@pytest.fixture(scope="module")
def helped(flags, tmp_path_factory):
    run = tmp_path_factory.mktemp("helped")
    with pytest.MonkeyPatch.context() as patch:
        trained_on = watch_crops(patch)
        patch.setattr("countem_tf.adapt.results.export_model", lambda *_: None)
        patch.setattr("countem_tf.adapt.other_instruments._SCENES", ("piano",))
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
        if next(calls) in (0, 2):
            raise KeyboardInterrupt
        return tally(*arguments)

    calls, tally = iter(range(9)), judging.tally
    monkeypatch.setattr(judging, "tally", interrupted)
    again = [*flags, f"--run_dir={tmp_path}", "--checkpoint_seconds=0"]
    assert [main(again) for _ in range(3)] == [130, 130, 0]
    np.testing.assert_array_equal(weights_of(tmp_path), weights_of(run))
    assert validation_of(tmp_path) == found
    printed = capsys.readouterr().out
    assert "Training helped" in printed and "other instruments" in printed
    assert f" {tmp_path / 'report.html'}\n" in printed


def test_a_ruinous_run_stops_and_hands_back_the_start_also_without_a_report(
    flags, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(results, "write_run_report", lambda *_: 1 / 0)
    ruinous = ["--learning_rate=0.1", "--em_iterations=3", "--convergence=0.001"]
    assert main([*flags, *ruinous, f"--run_dir={tmp_path}"]) == 0
    found, printed = validation_of(tmp_path), capsys.readouterr()
    assert len(found["passes"]) == 2
    assert found["after"] == found["before"] > found["passes"][1]
    np.testing.assert_array_equal(weights_of(tmp_path), weights_of(None))
    assert "starting model is handed back" in printed.out
    assert "not report.html" in printed.err and "report.html" not in printed.out


def copy_of_data(flags, folder, pieces):
    left_out = shutil.ignore_patterns(*["*three*", "*two*"][: 3 - pieces])
    return shutil.copytree(flags[1].removeprefix("--data_dir="), folder, ignore=left_out)


def test_a_single_recording_is_trained_on_only_up_to_its_held_out_passage(
    flags, tmp_path, monkeypatch, capsys
):
    data, trained_on = copy_of_data(flags, tmp_path / "data", 1), watch_crops(monkeypatch)
    assert main([*flags, f"--data_dir={data}", f"--run_dir={tmp_path / 'run'}"]) == 0
    (from_s,) = validation_of(tmp_path / "run")["held_out_from_seconds"].values()
    assert 21 < from_s < 25
    assert list(trained_on.values()) == [round(from_s * RATE_HZ)]
    assert "Training helped: on 1 held-out passage" in capsys.readouterr().out


@pytest.mark.parametrize("are_counts", [False, True])
def test_unchecked_wrong_scores_hand_back_the_start(flags, tmp_path, capsys, are_counts):
    data, run = copy_of_data(flags, tmp_path / "data", 3), tmp_path / "run"
    for seed, path in enumerate(sorted(data.glob("*.mid")), 10):
        other = Notes.from_rows(compose(seed, 28, [(40, 46, 0.2), (60, 64, 0.2), (88, 92, 0.2)]))
        if are_counts:
            path.with_suffix(".counts.csv").write_text(format_histogram(other.histogram()))
            path.unlink()
        else:
            countem_tf.write_midi(path, other)
    for _ in range(2):  # the second time, it has finished
        assert main([*flags, f"--data_dir={data}", f"--run_dir={run}", "--nocheck_scores"]) == 0
        assert validation_of(run)["best_pass"] == 0
        assert "another piece" in capsys.readouterr().out
    np.testing.assert_array_equal(weights_of(run), weights_of(None))


@pytest.mark.parametrize(("counted", "kinds"), [(1, "scores and counts"), (3, "counts")])
def test_a_run_speaks_of_what_it_was_given(flags, tmp_path, capsys, counted, kinds):
    data, run = copy_of_data(flags, tmp_path / "data", 3), tmp_path / "run"
    for seed, name in enumerate(["<b>one", "<b>two", "<b>three"][:counted]):
        (data / f"{name}.counts.csv").write_text(format_histogram(piece(seed).histogram()))
        (data / f"{name}.mid").unlink()
    short = [f"--data_dir={data}", f"--run_dir={run}", "--steps=2", "--em_iterations=1"]
    assert main([*flags, *short]) == 0
    printed, page = capsys.readouterr(), (run / "report.html").read_text(encoding="utf-8")
    assert f"before training, agreement with the held-out {kinds} is" in printed.err
    for text in (printed.out, page):
        assert f"agreement with the {kinds}" in text
    assert f"<h2>{kinds.capitalize()}</h2>" in page
    assert "mistakes can cancel" in page


@pytest.mark.parametrize(("step", "kept"), [(2, "the starting model"), (6, "the model of pass 1")])
def test_a_run_that_diverges_hands_back_the_best_so_far(
    flags, tmp_path, monkeypatch, capsys, step, kept
):
    rate = loop.learning_rate
    monkeypatch.setattr(loop, "learning_rate", lambda *at: 1e30 if at[1] == step - 2 else rate(*at))
    assert main([*flags, f"--run_dir={tmp_path}"]) == 0
    assert f"diverged at step {step}, so {kept} is handed back" in capsys.readouterr().out
    assert "diverged" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert np.abs(weights_of(tmp_path) - weights_of(None)).max() < 0.1
    assert np.array_equal(weights_of(tmp_path), weights_of(None)) == (step == 2)
    assert len(validation_of(tmp_path)["passes"]) == 1 + step // 4

    # The same command again takes no step, and says the same.
    monkeypatch.setattr(loop, "learning_rate", lambda *_: 1 / 0)
    assert main([*flags, f"--run_dir={tmp_path}"]) == 0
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
