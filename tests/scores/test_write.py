import csv

import mido
import numpy as np
import pretty_midi
import pytest
from hypothesis import given
from hypothesis import strategies as st

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes
from countem_tf.scores.write import write_midi, write_note_table, write_table

_rows = st.tuples(st.floats(0, 3), st.floats(0, 2), st.integers(60, 62), st.integers(1, 127))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("write") / "out.mid"


def by_pretty_midi(path):
    (instrument,) = pretty_midi.PrettyMIDI(str(path)).instruments
    return Notes.from_rows([(n.start, n.end, n.pitch, n.velocity) for n in instrument.notes])


@given(st.lists(_rows, min_size=1, max_size=12), st.floats(4, 1000))
def test_no_note_is_lost_or_moved_however_they_overlap(path, rows, tempo_bpm):
    notes = Notes.from_rows([(on, on + length, *rest) for on, length, *rest in rows])
    write_midi(path, notes, tempo_bpm=tempo_bpm)
    for back in (by_pretty_midi(path), read_notes(path)):
        assert sorted(back.velocity) == sorted(notes.velocity)
        for pitch in (60, 61, 62):
            onsets_s = notes.onset_s[notes.pitch == pitch]
            assert back.onset_s[back.pitch == pitch] == pytest.approx(onsets_s, abs=3e-4)


@pytest.mark.parametrize("pitches", [[60, 60, 64], [1, 1, 0], [126, 126, 127]])
def test_a_note_ends_where_its_own_key_is_struck_again(path, pitches):
    write_midi(path, Notes.of([0, 1, 1.5], [3, 2, 4], pitches))
    assert by_pretty_midi(path).offset_s == pytest.approx([1, 2, 4])


def test_the_last_note_of_three_hours_is_as_exact_as_the_first(path):
    onsets_s = np.linspace(0.1234, 3 * 3600, 2000)
    write_midi(path, Notes.of(onsets_s, onsets_s + 0.3, [60] * 2000), tempo_bpm=97)
    assert np.abs(read_notes(path).onset_s - onsets_s).max() < 6e-4
    assert sum(event.time for event in mido.MidiFile(path).tracks[0]) < pretty_midi.MAX_TICK


@pytest.mark.parametrize(("stem", "name"), [("Étude 月", "Étude 月"), ("caf\udce9", "caf\\udce9")])
def test_a_files_name_is_written_as_utf_8(tmp_path, stem, name):
    write_midi(midi := tmp_path / f"{stem}.mid", Notes.of([1], [2], [60]))
    assert mido.MidiFile(midi, charset="utf-8").tracks[0].name == name
    write_table(table := tmp_path / "verdicts.csv", ["recording"], [[stem]])
    assert table.read_bytes().decode() == f"recording\n{name}\n"


def test_one_track_with_the_program_and_tempo(path):
    write_midi(path, Notes.of([1], [2], [60]), program=24, tempo_bpm=75)
    song = pretty_midi.PrettyMIDI(str(path))
    assert len(mido.MidiFile(path).tracks) == 1
    assert song.instruments[0].program == 24
    assert song.get_tempo_changes()[1] == pytest.approx([75])


@pytest.mark.parametrize("options", [{"program": 128}, {"tempo_bpm": 0}, {"tempo_bpm": np.nan}])
def test_impossible_options_are_refused(path, options):
    with pytest.raises(InputError, match=r"--program|--tempo"):
        write_midi(path, Notes.of(), **options)


@pytest.mark.parametrize(
    ("name", "write"),
    [("a.mid", write_midi), ("a.csv", write_note_table), ("a.tsv", write_note_table)],
)
def test_round_trip(tmp_path, name, write):
    for notes in (Notes.of(), Notes.of([0.125, 1], [0.5, 1.25], [21, 108], [1, 127])):
        write(tmp_path / name, notes)
        back = read_notes(tmp_path / name, allow_empty=True)
        np.testing.assert_allclose(back.rows(), notes.rows())


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    cells = ["=1+1", "@a", "-take", " +b", "\tc", "a;=1", 'é, "x"', -2, "-0.5"]
    write_table(tmp_path / "t.csv", ["name"], [[cell] for cell in cells])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as stream:
        back = [row["name"] for row in csv.DictReader(stream)]
    assert back == ["'=1+1", "'@a", "'-take", "' +b", "'\tc", "a;'=1", 'é, "x"', "-2", "-0.5"]


@pytest.mark.parametrize("pitch", [-1, 128])
def test_a_pitch_that_midi_lacks_is_refused(tmp_path, pitch):
    with pytest.raises(ValueError, match=f"no pitch {pitch}"):
        write_midi(tmp_path / "out.mid", Notes.of([0], [1], [pitch]))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("separate", "pedalled"), [(False, ["a"]), (True, ["keyboard"])])
def test_the_pedal_is_controller_64_and_no_singer_gets_it(tmp_path, separate, pedalled):
    players = {"part": ["keyboard", "voice"], "program": [0, 53]}
    notes = Notes.of([0, 1], [0.5, 2], [48, 72], pedal_s=np.array([[0.25, 3]]), **players)
    write_midi(tmp_path / "a.mid", notes.select(notes.pitch > 0), separate=separate)
    tracks = pretty_midi.PrettyMIDI(str(tmp_path / "a.mid")).instruments
    changes = {x.name: [(c.number, c.value, c.time) for c in x.control_changes] for x in tracks}
    expected = [(64, 127, 0.25), (64, 0, 3)]
    assert {name: x for name, x in changes.items() if x} == dict.fromkeys(pedalled, expected)
