"""A model that learns two players, and every way of using it."""

import json
import subprocess

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from plain_music import RATE_HZ, STRING, compose, play
from processes import ROOT

import countem_tf
from countem_tf import InputError, Notes
from countem_tf.cli.main import main
from countem_tf.inference.parts import who_plays
from countem_tf.models.onsets_frames import OnsetsAndFrames
from countem_tf.models.storage import save_model
from countem_tf.scores.counts import format_counts, score_to_counts
from countem_tf.scores.read import read_notes
from countem_tf.scores.score import Score
from countem_tf.scores.write import write_note_table

RUNTIMES = ROOT / ".venv-runtimes/bin/python"
REED = [(number, 1 / number, 30) for number in (1, 3, 5, 7)]
PLAYERS = {("harp", 46): STRING, ("reed", 71): REED}
SHORT = ["--steps=60", "--em_iterations=2", "--batch_size=2", "--crop_seconds=2"]


def duet(seed, seconds=20):
    """Both play in one range, so their pitches do not tell them apart."""
    audio, parts = 0, []
    for index, ((name, program), partials) in enumerate(PLAYERS.items()):
        rows = compose(2 * seed + index, seconds, [(55, 79, 0.37 + 0.08 * index)])
        audio += play(rows, seconds, partials)
        parts.append(Notes.from_rows(rows, part=name, program=program))
    return audio, Notes.merged(parts)


def lay_out(folder, as_counts=False):
    folder.mkdir()
    for seed in range(3):
        audio, notes = duet(seed)
        soundfile.write(folder / f"{seed}.wav", audio, RATE_HZ)
        if as_counts:
            table = format_counts(
                score_to_counts(Score(notes), 4, by_part=True), by_part=True, by_window=True
            )
            (folder / f"{seed}.counts.csv").write_text(table)
        else:
            slower = notes.changed(onset_s=1.2 * notes.onset_s, offset_s=1.2 * notes.offset_s)
            countem_tf.write_midi(folder / f"{seed}.mid", slower, separate=True)
    return folder


@pytest.fixture(scope="module")
def unheard(tmp_path_factory):
    """A folder with another duet and its true notes."""
    audio, notes = duet(9)
    soundfile.write((folder := tmp_path_factory.mktemp("test")) / "a.wav", audio, RATE_HZ, "FLOAT")
    write_note_table(folder / "a.tsv", notes, separate=True)
    return folder


def assert_same(found, expected, atol=1e-3):
    one, other = (
        x.select(np.lexsort((x.onset_s, x.pitch, x.part.astype(str)))) for x in (found, expected)
    )
    assert one.part.tolist() == other.part.tolist()
    np.testing.assert_allclose(one.rows()[:, [0, 2]], other.rows()[:, [0, 2]], atol=atol)


@pytest.mark.usefixtures("no_pictures", "one_other_instrument")
def test_it_learns_the_players_from_scores_and_every_interface_gives_them(
    unheard, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert main(["train", str(lay_out(tmp_path / "duets")), *SHORT]) == 0
    said, run, file = capsys.readouterr(), tmp_path / "runs/duets", unheard / "a.wav"
    assert "part 'reed': in 3 scores" in said.err and "It tells the parts apart" in said.out
    assert json.loads((run / "metrics.json").read_text())["validation"]["parts"].keys() == {
        "harp",
        "reed",
    }
    report = countem_tf.evaluate(unheard, model=run)
    assert min(report.parts[name].f for name, _ in PLAYERS) > 85
    assert "By part" in str(report) and "parts" in json.loads(report.to_json())

    plain, notes = (countem_tf.transcribe(file, model=run, separate=x) for x in (False, True))
    assert plain.part is None
    np.testing.assert_allclose(np.unique(notes.rows(), axis=0), plain.rows(), atol=1e-5)
    reed = countem_tf.transcribe(file, model=run, parts="Reed")
    assert_same(reed, notes.select(notes.part == "reed"))
    lines = countem_tf.transcribe(file, model=run, separate=True, monophonic=True, bends=True)
    assert len(lines) > 0.9 * len(notes) and len(lines.bends) == len(lines)
    for own in map(lines.select, lines.groups("part").values()):
        assert np.all(own.offset_s[:-1] <= own.onset_s[1:])
    with pytest.raises(InputError, match=r"no part 'oboe'.*(harp, reed|reed, harp)"):
        countem_tf.transcribe(file, model=run, parts="oboe")

    assert main(["transcribe", str(file), f"--model={run}", "--separate", "--csv", "--bends"]) == 0
    assert_same(read_notes("transcriptions/a.csv"), notes)
    assert_same(written := read_notes("transcriptions/a.mid"), notes)
    assert written.groups("part", "program").keys() == PLAYERS.keys()
    finished = countem_tf.evaluate(estimates="transcriptions/a.mid", references=unheard / "a.tsv")
    assert finished.parts["harp"].f == pytest.approx(report.parts["harp"].f)

    sheet = countem_tf.notate(file, None, model=run)
    assert {part.name for part in sheet.parts} == {"harp", "reed"}

    audio = soundfile.read(file, dtype="float32")[0]
    stream = countem_tf.Stream(RATE_HZ, run, separate=True)
    live = Notes.merged([*map(stream.feed, np.array_split(audio, 7)), stream.close()])
    assert all(
        x.f > 95 for x in countem_tf.evaluate(estimates=live, references=notes).parts.values()
    )
    assert set(live.part) == {"harp", "reed"}

    served = tf.saved_model.load(str(run / "saved_model"))(audio)
    note, part = np.nonzero(served["parts"])
    names = np.array([name.decode() for name in served["part_names"].numpy()])
    assert_same(Notes.from_rows(served["notes"].numpy()[note], part=names[part]), notes)
    for kind, suffix in [("litert", "tflite"), ("onnx", "onnx")] * RUNTIMES.exists():
        countem_tf.export(model=run, format=kind)
        script = ROOT / f"examples/transcribe_{kind}.py"
        subprocess.run(
            [RUNTIMES, "-E", script, f"{kind}/model.{suffix}", file, "x.mid"], check=True
        )
        assert_same(read_notes("x.mid"), notes, atol=3e-3)


@pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")
def test_it_learns_the_players_from_their_counts(unheard, tmp_path):
    data, run = lay_out(tmp_path / "duets", as_counts=True), tmp_path / "run"
    assert (
        main(["train", str(data), f"--run_dir={run}", *SHORT, "--steps=120", "--em_iterations=3"])
        == 0
    )
    parts = countem_tf.evaluate(unheard, model=run).parts
    assert min(parts[name].f for name, _ in PLAYERS) > 80
    assert len(json.loads((run / "metrics.json").read_text())["validation"]["parts"]) == 2


@pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")
def test_it_follows_one_player_through_the_mix(unheard, tmp_path):
    data, run = lay_out(tmp_path / "duets"), tmp_path / "run"
    assert main(["train", str(data), f"--run_dir={run}", "--parts=reed", *SHORT]) == 0
    true = read_notes(unheard / "a.tsv")
    before, after = (
        countem_tf.evaluate(
            estimates=countem_tf.transcribe(unheard / "a.wav", model=model),
            references=true.select(true.part == "reed"),
        ).mean
        for model in (None, run)
    )
    assert before.f < 70 and after.f > 85 and after.offset_f > 70
    assert set(read_notes(run / "labels/0.mid").pitch) <= set(range(55, 80))


@pytest.mark.usefixtures("no_export", "no_pictures", "one_other_instrument")
def test_a_run_that_fails_hands_back_a_model_that_claims_no_parts(tmp_path):
    flags = [f"--run_dir={tmp_path / 'run'}", "--learning_rate=1e9", "--replay_share=0", *SHORT]
    assert main(["train", str(lay_out(tmp_path / "duets")), *flags]) == 0
    assert not countem_tf.load_model(tmp_path / "run").parts
    assert (tmp_path / "run/report.html").exists()


def test_a_model_without_parts_says_how_to_get_them():
    for ask in countem_tf.transcribe, lambda _, *rest, **more: countem_tf.Stream(*rest, **more):
        with pytest.raises(InputError, match=r"knows no parts.*countem train FOLDER"):
            ask(np.zeros(4000), RATE_HZ, separate=True)


def test_a_part_head_changes_no_note_and_is_the_same_in_steps_as_in_one_pass():
    start = countem_tf.load_model()
    model, audio = start.with_parts(["a", "b", "c"], [0, 1, -1]), duet(0, 9)[0]
    rng = np.random.default_rng(0)
    model.part_head.set_weights([rng.normal(0, 0.05, w.shape) for w in model.part_head.weights])
    model.chunk_frames, model.target_rms, start.target_rms = 150, None, None
    before, after = (
        countem_tf.predict(audio, RATE_HZ, model=x, tuning_cents=0) for x in (start, model)
    )
    np.testing.assert_allclose(after.onset, before.onset, atol=1e-4)
    whole = tf.sigmoid(model(audio[None])["part"][0]).numpy()
    assert whole.std() > 0.01
    np.testing.assert_allclose(after.part, whole, atol=1e-4)
    assert model.with_parts(["c", "a"], [0, 0]) is model
    assert (start.format_version, model.format_version) == (2, 3)


def test_a_line_keeps_its_part_through_a_doubtful_note_and_a_unison_goes_to_both():
    rows = [(0, 1, 60, 80), (0, 1, 72, 80), (1, 2, 61, 80), (1, 2, 71, 80), (9, 10, 61, 80)]
    evidence = [(0.9, 0.1), (0.1, 0.9), (0.45, 0.55), (0.55, 0.45), (0.45, 0.55)]
    played = who_plays(tf.constant([*rows, (11, 12, 66, 80)]), tf.constant([*evidence, (0.9, 0.8)]))
    assert played.numpy().tolist() == [[1, 0], [0, 1], [1, 0], [0, 1], [0, 1], [1, 1]]
    assert who_plays(tf.zeros([0, 4]), tf.zeros([0, 2])).shape == (0, 2)


def test_the_instrument_outputs_of_onsets_and_frames_are_its_parts(tmp_path):
    model = OnsetsAndFrames(width=2, instruments=3, programs=[40, 71])
    last = model.onset_stack.layers[-1]
    bias = np.full((3, 88), -9.0)
    bias[[1, 2], 60 - 21] = 3
    last.set_weights([0 * last.get_weights()[0], bias.ravel()])
    save_model(model, tmp_path / "model.keras")
    notes = countem_tf.transcribe(np.zeros(9000), RATE_HZ, model=tmp_path, separate=True)
    assert list(notes.groups("part", "program")) == [("Clarinet", 71)]
    assert OnsetsAndFrames(width=2, instruments=3).parts == ("Part 1", "Part 2")
