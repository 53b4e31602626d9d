"""Each note's part, `--by_part` and `--parts`."""

import csv

import pytest
from midi_tracks import track, write_tracks
from musicxml_text import musicxml

from countem_tf import InputError, Notes, count
from countem_tf.alignment.repeats import scaled
from countem_tf.alignment.transposition import transposed
from countem_tf.cli.main import main
from countem_tf.scores.read import read_notes, read_score


def players(notes):
    columns = notes.pitch, notes.part, notes.program, notes.staff
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


@pytest.mark.parametrize(
    ("tracks", "expected"),
    [
        (
            [track("Flöte", [72], program=73), track("Flöte", [74], channel=1, program=73)],
            [(72, "Flöte", 73, 1), (74, "Flöte 2", 73, 1)],
        ),
        (
            [track("Piano", [72], program=0), track("", [48]), track("", [60], channel=1)],
            [(48, "Piano", 0, 2), (60, "Track 3", -1, 1), (72, "Piano", 0, 1)],
        ),
        (
            [track("Title", [72], program=40) + track("", [48], channel=4, program=42)],
            [(48, "Channel 5", 42, 1), (72, "Channel 1", 40, 1)],
        ),
        (  # a channel for each string
            [track("Guitar", [64], program=24) + track("", [59], channel=1, program=24)],
            [(59, "Guitar", 24, 1), (64, "Guitar", 24, 1)],
        ),
    ],
)
def test_midi(tmp_path, tracks, expected):
    assert players(read_notes(write_tracks(tmp_path / "a.mid", *tracks))) == expected


@pytest.fixture
def trio(tmp_path):
    entry = '<midi-instrument id="I"><midi-program>41</midi-program></midi-instrument>'
    parts = "|: E5 G4 :|", "G4 G4 <2 C3{<staff>2</staff>}", "A2"
    text = musicxml(*parts, names=["Violin,\n solo", "=Piano", ""], entry=entry)
    (path := tmp_path / "a.musicxml").write_text(text)
    return path


def test_musicxml_and_what_is_done_to_its_notes(trio):
    expected = {(76, "Violin, solo", 40, 1), (67, "Violin, solo", 40, 1), (45, "Part 3", -1, 1)}
    expected |= {(67, "=Piano", -1, 1), (48, "=Piano", -1, 2)}
    score = read_score(trio)
    halves = [score.written.select(slice(start, None, 2)) for start in (0, 1)]
    back = transposed(transposed(score, 5), -5)
    for notes in score.notes, Notes.merged(halves), back.written, back.unfoldings[0].notes:
        assert set(players(notes)) == expected
    assert Notes.merged([Notes.of([0], [1], [21]), score.notes]).part[0] == ""


def test_only_some_parts_on_every_way_through(trio):
    assert count(trio, parts="VIOLIN solo, part 3") == {45: 2, 67: 2, 76: 2}
    score = read_score(trio, parts=["Violin, solo"])
    assert [way.notes.pitch.tolist() for way in score.unfoldings] == [[76, 67], [76, 67] * 3]


def test_a_wrong_name_lists_the_right_ones(trio, tmp_path, capsys):
    assert main(["count", str(trio), "--parts=viola"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert all(name in line for name in ("'viola'", "Violin solo", "=Piano", "Part 3"))
    (table := tmp_path / "a.counts.csv").write_text("pitch,count\nC4,1")
    with pytest.raises(InputError, match="names no parts, so leave out --parts"):
        count(table, parts="viola")


@pytest.mark.parametrize("window", [0, 0.25])
def test_counts_by_part_read_back(trio, tmp_path, capsys, window):
    assert main(["count", str(trio), "--by_part", f"--window_seconds={window}"]) == 0
    (table := tmp_path / "a.counts.csv").write_text(text := capsys.readouterr().out)
    rows = list(csv.DictReader(text.splitlines()))
    assert {row["part"] for row in rows if row["pitch"]} == {"Violin, solo", "'=Piano", "Part 3"}
    counts = read_score(table)
    assert sorted(counts.parts) == ["=Piano", "Part 3", "Violin, solo"]
    # The violin and the piano each have the G4 that they play in unison.
    assert (count(table)[67], count(trio)[67]) == (6, 4)
    for name in counts.parts:
        assert count(table, parts=[name]) == count(trio, parts=[name])
    moved = scaled(transposed(counts, 2), 2)
    assert (moved.part_counts.sum(axis=0) == moved.counts).all() and moved.histogram()[
        69 - 21
    ] == 12


def test_typed_parts(tmp_path, capsys):
    rows = ["Part;Pitch;Count", "Alto;C4;2", "alto ;D4;1", "Alto;Total;3", "Bass;C4;4", "Total;;7"]
    (table := tmp_path / "a.counts.csv").write_text("\n".join(rows))
    assert main(["count", str(table), "--by_part"]) == 0
    expected = "pitch,name,count,part 60,C4,2,Alto 62,D4,1,Alto 60,C4,4,Bass"
    assert capsys.readouterr().out.split() == expected.split()
    (notes := tmp_path / "a.csv").write_text("onset,offset,note,part\n1,2,60,Alto\n0,1,48,Bass")
    assert read_notes(notes).part.tolist() == ["Bass", "Alto"]
    assert count(notes, parts="bass") == {48: 1}
