import json

import pytest
from tone_model import TUNE, record, tone_model_file  # noqa: F401

from countem_tf.cli.main import main
from countem_tf.notes import Notes
from countem_tf.scores.write import write_midi, write_note_table
from countem_tf.system import runtime

FILES = ["evaluate", "--estimates=est", "--references=ref"]


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    """Estimate `a` is right, and `b` has one note of four."""
    monkeypatch.chdir(tmp_path)
    for name, estimate in {"a": TUNE, "b": TUNE.select(slice(1))}.items():
        write_note_table(record(tmp_path / f"ref/{name}.wav").with_suffix(".tsv"), TUNE)
        write_midi(tmp_path / f"est/{name}.mid", estimate)


def f_by_track(text):
    return {name: track["f"] for name, track in json.loads(text)["tracks"].items()}


def test_a_table_and_a_json_file(tmp_path, capsys):
    for words in (["--json=out/scores.json"], ["--json", "out/scores.json"]):
        assert main([*FILES, *words]) == 0
        last_line = capsys.readouterr().out.splitlines()[-1]
        assert last_line.split()[:8] == ["mean", "100.0", "62.5", "70.0", "70.0", "70.0", "8", "5"]
        # The one note of `b` has 39 of 169 frames, for an F of 37.5.
        assert last_line.split()[8:] == ["68.8", "n/a", "n/a"]
        assert f_by_track((tmp_path / "out/scores.json").read_text()) == {"a": 100, "b": 40}


@pytest.mark.parametrize("flag", ["--json", "--json=-"])
def test_json_alone_on_standard_output(capsys, flag):
    assert main(["evaluate", flag, *FILES[1:]]) == 0
    assert f_by_track(capsys.readouterr().out) == {"a": 100, "b": 40}


@pytest.mark.parametrize(
    ("estimates", "references", "expected"),
    [
        ("est/b.mid", "ref/a.tsv", {"a": 40}),
        ("est/b.mid", "ref", {"b": 40}),
        ("est", "ref/a.tsv", {"a": 100}),
        ("est", ".", {"ref/a": 100, "ref/b": 40}),
    ],
)
def test_files_and_folders_mix(capsys, estimates, references, expected):
    main(["evaluate", f"--estimates={estimates}", f"--references={references}", "--json"])
    assert f_by_track(capsys.readouterr().out) == expected


def test_a_model_scores_as_its_transcriptions_do(tone_model_file, tmp_path, capsys):  # noqa: F811
    write_note_table(tmp_path / "ref/b.tsv", TUNE.select(slice(1)))
    model = f"--model={tone_model_file}"
    assert main(["evaluate", model, "--data_dir=ref", "--json"]) == 0
    direct = capsys.readouterr().out
    assert f_by_track(direct) == {"a": 100, "b": 40}
    main(["transcribe", model, "ref", "--output_dir=est", "--overwrite"])
    main([*FILES, "--json"])
    assert capsys.readouterr().out == direct


@pytest.mark.parametrize("references", ["ref", "."])
def test_the_two_files_of_a_transcription_are_one_estimate(tone_model_file, capsys, references):  # noqa: F811
    flags = [f"--model={tone_model_file}", "--output_dir=est", "--overwrite", "--csv", "--bends"]
    assert main(["transcribe", "ref", *flags]) == 0
    capsys.readouterr()
    assert main([*FILES, f"--references={references}"]) == 0
    assert "warning" not in capsys.readouterr().err


def test_a_table_that_differs_from_its_midi_file_is_warned_about(tmp_path, capsys):
    write_note_table(tmp_path / "est/a.csv", TUNE)
    write_note_table(tmp_path / "est/b.csv", TUNE)
    (tmp_path / "est/verdicts.csv").write_text("recording,verdict\na,ok\n")
    assert main(FILES) == 0
    (warning,) = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert warning.endswith("one is used: b.mid; and not b.csv")


def test_a_reference_without_velocities_is_named(tmp_path, capsys):
    played = Notes.of(TUNE.onset_s, TUNE.offset_s, TUNE.pitch, [30, 50, 70, 90])
    write_note_table(tmp_path / "ref/a.tsv", played)
    write_midi(tmp_path / "est/a.mid", played)
    assert main([*FILES, "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["mean"]["velocity_f"] == 100
    assert "no F with velocity for b: " in err and "mean is over the other tracks" in err


def test_odd_estimates_are_scored_and_explained(tmp_path, capsys):
    write_midi(tmp_path / "est/a.mid", Notes.of())
    write_midi(tmp_path / "est/b.mid", Notes.of(TUNE.onset_s * 2, TUNE.offset_s * 2, TUNE.pitch))
    write_midi(tmp_path / "est/stray.mid", TUNE)
    assert main([*FILES, "--json"]) == 0
    out, err = capsys.readouterr()
    assert f_by_track(out) == {"a": 0, "b": 0}
    assert "lack of a reference: stray" in err
    assert "the times do not in b." in err


def test_an_empty_reference_is_refused_by_name(tone_model_file, tmp_path, capsys, monkeypatch):  # noqa: F811
    monkeypatch.setattr(runtime, "require_tensorflow", pytest.fail)
    write_note_table(tmp_path / "ref/b.tsv", Notes.of())
    for words in (FILES, ["evaluate", "--data_dir=ref", f"--model={tone_model_file}"]):
        assert main(words) == 1
        assert "b.tsv: has no notes" in capsys.readouterr().err


def test_a_missing_estimate_is_not_averaged_away(tmp_path, capsys):
    (tmp_path / "est/b.mid").unlink()
    assert main(FILES) == 1
    assert "no estimate for b" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["evaluate"], "--data_dir"),
        (["evaluate", "ref", "more"], "takes one folder"),
        (["evaluate", "--estimates=est"], "--references"),
        (["evaluate", "--data_dir=ref", "--model=gone"], "gone"),
        (["evaluate", "--data_dir=ref", "--split=tset"], "--split"),
        ([*FILES, "--model=m.keras"], "--model"),
        ([*FILES, "--estimates=gone"], "gone"),
        ([*FILES, "--estimates=ref"], "both"),
        ([*FILES, "--json=ref/a.tsv"], "not an earlier report"),
        ([*FILES, "--json=ref"], "not an earlier report"),
    ],
)
def test_mistakes_get_one_line(capsys, words, message):
    assert main(words) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
