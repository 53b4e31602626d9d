import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from processes import ROOT

from countem_tf import InputError, Notes, evaluate, write_midi

TRUE = Notes.of([0, 1, 2, 3], [0.5, 1.5, 2.5, 3.5], [60, 62, 64, 60])
ONE = TRUE.select(slice(1))


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, notes in {"ref/a": TRUE, "ref/b": TRUE, "est/a": TRUE, "est/b": ONE}.items():
        write_midi(tmp_path / f"{path}.mid", notes)


@pytest.mark.parametrize(
    ("estimates", "references", "expected"),
    [
        (ONE, TRUE, {"notes": 40}),
        (Notes.of(), TRUE, {"notes": 0}),
        (ONE, "ref/a.mid", {"a": 40}),
        ("est/b.mid", TRUE, {"b": 40}),
        ({"b": ONE, "a": TRUE}, {"a": TRUE, "b": TRUE}, {"a": 100, "b": 40}),
        ({"b": ONE, "a": TRUE}, "ref", {"a": 100, "b": 40}),
        ("est", {"b": TRUE}, {"b": 40}),
        ([TRUE, ONE], (TRUE, "ref/b.mid"), {"0": 100, "1": 40}),
    ],
)
def test_notes_files_and_folders_mix(estimates, references, expected):
    report = evaluate(estimates=estimates, references=references)
    assert {name: track.f for name, track in report.tracks.items()} == expected


def test_notes_out_of_order_measure_the_same():
    report = evaluate(estimates=TRUE.select(slice(None, None, -1)), references=TRUE)
    assert report.mean.frame_f == report.mean.f == 100


@pytest.mark.parametrize(
    ("estimates", "references", "message"),
    [
        (TRUE, Notes.of(), "references: has no notes"),
        ({"a": TRUE}, {"a": Notes.of()}, r"references\['a'\]: has no notes"),
        ({"a": TRUE}, "ref", "no estimate for b"),
        ([], [], "references is empty"),
        ([TRUE], [TRUE, TRUE], "two lists of one length"),
        ([TRUE, TRUE], "ref", "names on both sides"),
        (TRUE, "ref", "one track each"),
        (TRUE.rows(), TRUE, "estimates is a ndarray"),
        (Notes.of([0], [1], [440]), TRUE, "MIDI pitches"),
        (Notes.of([2], [1], [60]), TRUE, "note at 2 s"),
        (TRUE, replace(TRUE, offset_s=np.full(4, np.inf)), "references: the note at 0 s"),
        (TRUE, None, "both"),
    ],
)
def test_a_mistake_is_named(estimates, references, message):
    with pytest.raises(InputError, match=message):
        evaluate(estimates=estimates, references=references)


def test_tensorflow_is_not_imported():
    script = """
import sys
from countem_tf import Notes, evaluate
notes = Notes.of([0, 1], [1, 2], [60, 62], [40, 90])
assert evaluate(estimates=notes, references=notes).mean.velocity_f == 100
sys.exit(" ".join({"tensorflow", "keras"} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True)
    assert (result.returncode, result.stderr) == (0, b"")
