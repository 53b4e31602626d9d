import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.corrections import (
    Corrections,
    corrections_path,
    read_corrections,
    write_corrections,
)
from countem_tf.spans import is_within, merge_spans, other_spans

NOTE = {"onset": 1.0, "offset": 1.5, "pitch": 60}


def text(note=None, **keys):
    notes = [NOTE | (note or {})]
    return json.dumps({"version": 1, "checked": [[0, 2]], "notes": notes, **keys})


def test_the_file_lies_beside_its_recording():
    assert corrections_path(Path("a/op. 5.wav")) == Path("a/op. 5.corrections.json")


def test_everything_is_read_as_it_was_written(tmp_path):
    notes = Notes.of([0.5, 9], [1.25, 9.5], [60, 72], [80, 33], part=['Flûte "1"', ""])
    write_corrections(path := tmp_path / "a.json", Corrections([[4, 6], [0, 4]], notes, [[8, 10]]))
    assert json.loads(path.read_bytes()) == {
        "version": 1,
        "checked": [[0, 6]],
        "edited": [[8, 10]],
        "notes": [
            {"onset": 0.5, "offset": 1.25, "pitch": 60, "part": 'Flûte "1"'},
            {"onset": 9, "offset": 9.5, "pitch": 72, "velocity": 33},
        ],
    }
    found = read_corrections(path)
    assert found.notes.rows().tolist() == notes.rows().tolist()
    assert found.notes.part.tolist() == notes.part.tolist()
    assert found.edited.tolist() == [[8, 10]]
    assert (found.checked_s, found.checked_notes.pitch.tolist()) == (6, [60])
    write_corrections(path, Corrections())
    assert json.loads(path.read_bytes()) == {"version": 1, "checked": [], "notes": []}


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12))))
def test_spans_cover_the_seconds_that_they_were_given(spans):
    covered = [any(start <= second < end for start, end in spans) for second in range(10)]
    merged = merge_spans(spans)
    assert np.all(np.diff(merged.ravel()) > 0)
    assert is_within(merged, np.arange(10)).tolist() == covered
    assert (~is_within(other_spans(merged, 10), np.arange(10))).tolist() == covered


def test_what_lies_past_the_end_is_cut():
    found = Corrections([[1, 5], [7, 8]], Notes.of([2, 7], [6, 8], [60, 62]), [[3, 9]]).until(4)
    assert (found.checked.tolist(), found.edited.tolist()) == ([[1, 4]], [[3, 4]])
    assert found.notes.rows().tolist() == [[2, 4, 60, 80]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_editor_may_have_saved_it(tmp_path, encoding):
    content = text({"part": "FLUTE", "pitch": 60.0, "velocity": None, "colour": 3}, by="me")
    (path := tmp_path / "a.json").write_text(content.replace("FLUTE", "Flûte"), encoding)
    notes = read_corrections(path).notes
    assert (notes.rows().tolist(), notes.part.tolist()) == ([[1, 1.5, 60, 80]], ["Flûte"])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (text()[:-9], "not valid JSON at line 1"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "holds no corrections"),
        ('{"version": 1, "notes": []}', "holds no corrections"),
        (text(version=2), "newer countem-tf"),
        (text(version="1"), 'the version is "1"'),
        (text(checked=[0, 2]), "span 1 of checked is not a pair"),
        (text(checked=[[0, 1], [3, 2]]), "span 2 of checked ends before it starts"),
        (text(edited=[[-1, 2]]), "the start of span 1 of edited is -1"),
        (text(checked=[[0, float("inf")]]), "is Infinity"),
        (text(checked=[[0, 1]] * 100_001), "more than 100,000"),
        (text(notes={}), '"notes" is not a list'),
        (text(notes=[{"onset": 1}]), "note 1 is incomplete"),
        (text({"onset": float("nan")}), "the start of note 1 is NaN"),
        (text({"offset": 0.5}), "note 1 ends before it starts"),
        (text({"offset": 10**400}), "the end of note 1 is 1000"),
        (text({"pitch": 60.5}), "Give a whole number from 0 to 127"),
        (text({"pitch": True}), "the pitch of note 1 is true"),
        (text({"velocity": 0.5}), "the velocity of note 1 is 0.5"),
        (text({"part": 2}), "the part of note 1 is not a name"),
        (text({"part": "\ud800"}), "the part of note 1 is not a name"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_gets_one_line(tmp_path, content, words):
    (path := tmp_path / "a.json").write_text(content)
    with pytest.raises(InputError) as error:
        read_corrections(path)
    assert str(error.value).startswith(f"{path}: ")
    assert words in str(error.value)
    assert "\n" not in str(error.value)


def test_what_could_not_be_read_does_not_replace_the_file(tmp_path):
    (path := tmp_path / "a.json").write_text(text())
    with pytest.raises(InputError, match="NaN"):
        write_corrections(path, Corrections([[0, 2]], Notes.of([np.nan], [1], [60])))
    assert path.read_text() == text()
