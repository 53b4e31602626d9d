"""Worked cases: what is played, and what a musician would write for it."""

from xml.etree import ElementTree

import numpy as np
import pytest
from sheets import BEAT_S, FIRST_S, assert_valid, played, written

from countem_tf.errors import InputError
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.keys import Key, parse_key
from countem_tf.notation.musicxml import to_musicxml
from countem_tf.notation.sheet import to_sheet
from countem_tf.notes import Notes

TUNE = "C4:1 E4:1 G4:1 E4:1 F4:1 A4:1 D4:1 F4:1 G4:1 B3:1 D4:1 G4:1 C4:4 "


def steady(count=4, **signs):
    index = np.arange(400)
    return Beats(FIRST_S + BEAT_S * index, index % count + 1, **signs)


@pytest.fixture
def write(tmp_path):
    def write(notes, beats=None, **options):
        path = tmp_path / "sheet.musicxml"
        path.write_bytes(to_musicxml(to_sheet(notes, beats or steady(), **options), "sheet"))
        assert_valid(path)
        return path

    return write


def texts(path, query):
    return [element.text for element in ElementTree.parse(path).iterfind(f".//{query}")]


@pytest.mark.parametrize(
    ("music", "wanted"),
    [
        ("C5:3/4 D5:1/4 E5:3/2 F5:1/2 G5:1", "C5:8. D5:16 E5:4~ E5:8 F5:8 G5:4"),
        ("C5:1/2 D5:1 E5:1/2 F5:3/2 G5:1/2", "C5:8 D5:4 E5:8 F5:4. G5:8"),
        ("C5:1/3 D5:1/3 E5:1/3 F5:1/2 E5:1/2 C5:2", "C5:8t D5:8t E5:8t F5:8 E5:8 C5:2"),
        ("C5:1 -:2 G5:3 -:2 -:4 C5:4", "C5:4 -:4 -:4 G5:4~ | G5:2 -:2 | -:bar | C5:1"),
        ("-:7/2 G4:1/2 C5:4", "G4:8 | C5:1"),
        ("C5:3 D5:1/2 E5:5/2", "C5:2. D5:8 E5:8~ | E5:2 -:2"),
        ("-:1/2 G4:1/2 C5:3", "-:8 G4:8 C5:2."),
        ("C5:1 -:11/12 D5:1/12 C5:1 G4:1", "C5:4 -:4 D5:8g C5:4 G4:4"),
    ],
)
def test_rhythms(write, music, wanted):
    assert written(write(played(music, jitter_s=0.008), key=Key(0))) == wanted


def test_uneven_runs_stay_sixteenths_and_detached_notes_fill_their_time(write):
    run = " ".join(f"{name}5:1/4" for name in "CDEFGFED" * 8)
    bars = written(write(played(run, jitter_s=0.025, legato=0.4))).split(" | ")
    assert bars == [" ".join(f"{name}5:16" for name in "CDEFGFED" * 2)] * 4


def test_a_rolled_chord_is_a_chord(write):
    notes = played("C4+E4+G4+C5:4")
    rolled = notes.changed(onset_s=notes.onset_s + 0.04 * np.arange(-2, 2))
    assert written(write(rolled, instrument="guitar")) == "C4+E4+G4+C5:1"


def test_beats_in_three_make_a_compound_metre_unless_one_is_given(write):
    jig = played("C5:1/3 D5:1/3 E5:1/3 G5:2/3 E5:1/3 " * 4)
    assert written(write(jig, steady(2))).startswith("C5:8 D5:8 E5:8 G5:4 E5:8 |")
    assert texts(write(jig, steady(2)), "time/*") == ["6", "8"]
    given = write(jig, steady(2, meters={0: Meter(2, 4)}))
    assert written(given).startswith("C5:8t D5:8t E5:8t G5:4t E5:8t |")


def test_the_metre_changes_with_the_bars_and_not_at_either_end(write):
    place = np.array([2, 1, 2, 1, 2, 3, 4, 1, 2, 3, 4, 1, 2, 3, 1])
    path = write(played("C5:1 " * 15), Beats(steady().time_s[:15], place))
    assert texts(path, "time/beats") == ["2", "4", "3"]


def test_hands_voices_and_beams(write):
    moving = " ".join(f"{name}4:1/2" for name in "EFGAGFEF")
    path = write(played("C5:4", moving, "C2+C3:2 G2+G3:2"))
    assert written(path, voice="1") == "C5:1"
    assert written(path, voice="2") == " ".join(f"{name}4:8" for name in "EFGAGFEF")
    assert written(path, "2") == "C2+C3:2 G2+G3:2"
    assert texts(path, "beam") == ["begin", "continue", "continue", "end"] * 2


def test_an_alberti_bass_above_middle_c_is_the_left_hands(write):
    path = write(played("C5:2 E5:1 G5:1 " * 4, "C4:1/2 G4:1/2 E4:1/2 G4:1/2 " * 8))
    assert written(path) == " | ".join(["C5:2 E5:4 G5:4"] * 4)
    assert texts(path, "clef/sign") == ["G", "G"]


def test_a_chord_has_no_two_notes_on_one_line(write):
    assert written(write(played("F4+F#4:4"), key=Key(0), instrument="guitar")) == "F4+Gb4:1"


def test_a_hand_keeps_its_line_across_middle_c(write):
    path = write(played("E4:1 D4:1 C4:1 B3:1 C4:4", "C2:1 G2:1 E2:1 G2:1 C2:4"))
    assert written(path) == "E4:4 D4:4 C4:4 B3:4 | C4:1"


@pytest.mark.parametrize(("semitones", "sharps"), [(0, 0), (2, 2), (3, -3), (5, -1), (11, 5)])
def test_a_tune_needs_no_accidentals_in_its_key(write, semitones, sharps):
    notes = played(TUNE * 2)
    path = write(notes.changed(pitch=notes.pitch + semitones))
    assert (texts(path, "fifths"), texts(path, "accidental")) == ([str(sharps)], [])


def test_a_minor_key_has_its_leading_note_and_accidentals_last_a_bar(write):
    path = write(played("D4:1 F4:1 A4:1 Bb4:1 A4:1 C#4:1 E4:1 C#4:1 G4:1 C#4:1 C4:1 F4:1 D4:4"))
    assert "Bb4:4 | A4:4 C#4:4 E4:4 C#4:4" in written(path)
    assert texts(path, "fifths") == ["-1"]
    assert texts(path, "accidental") == ["sharp", "sharp", "natural"]


def test_the_signature_changes_for_a_distant_key_or_where_the_beats_say(write):
    notes = played(TUNE * 40)
    moved = notes.changed(pitch=notes.pitch + 4 * (np.arange(len(notes)) >= len(notes) / 2))
    assert texts(write(moved), "fifths") == ["0", "4"]
    assert texts(write(played(TUNE), steady(keys={0: -2, 8: 1})), "fifths") == ["-2", "1"]


@pytest.mark.parametrize(
    ("music", "clefs"),
    [
        ("G3:1 D4:1 A4:1 E5:1 G3+D4+B4:4", ["G"]),
        ("C2:1 G2:1 D3:1 A3:1", ["F"]),
        ("E2+B2+E3+G#3+B3+E4:2 A2+E3+A3+C#4+E4:2", ["G", "-1"]),
        ("C2+E5:2 G2+G5:2 " * 4 + "E4+E6:1 G4+G6:1 " * 8, ["G", "F", "G"]),
    ],
)
def test_clefs_suit_the_instrument(write, music, clefs):
    assert [x for x in texts(write(played(music)), "clef/*") if x not in "24"] == clefs


def test_each_part_has_a_staff_and_a_keyboard_two(write):
    parts = [
        played("C3+E5:2 G2+D5:2", part="Piano", program=0),
        played("C3:4", part="Cello", program=42),
        played("E4:4", part="Viola", program=41),
    ]
    path = write(Notes.merged(parts))
    assert texts(path, "part-name") == ["Viola", "Cello", "Piano"]
    assert texts(path, "midi-program") == ["42", "43", "1"]
    assert texts(path, "clef/sign") == ["C", "F", "G", "F"]


@pytest.mark.parametrize("hands", [({"staff": 1}, {"staff": 2}), ({"part": "R"}, {"part": "L"})])
def test_known_hands_are_kept(write, hands):
    right, left = (played(x, program=0, **c) for x, c in zip(["G3:4", "C3:4"], hands, strict=True))
    path = write(Notes.merged([right, left]))
    assert (written(path), written(path, "2")) == ("G3:1", "C3:1")


def test_the_pedal_is_marked_at_the_chords_that_it_holds(write):
    pedal_s = FIRST_S + BEAT_S * np.array([[0.2, 2.05], [2.2, 3.9]])
    path = write(played("C2+E5:1 C3+G5:1 G2+D5:1 G3+G5:1").changed(pedal_s=pedal_s))
    marks = [
        element.get("type") or element.text
        for element in ElementTree.parse(path).iter()
        if element.tag in ("pedal", "step")
    ]
    assert marks[4:] == ["start", "C", "C", "stop", "start", "G", "G", "stop"]


def test_key_names():
    names = {"Bb": -2, "b": 5, "bm": 2, "bbm": -5, "F♯ minor": 3, "E-flat Major": -3, "CM": 0}
    assert {name: parse_key(name).sharps for name in names} == names
    assert [str(parse_key(name)) for name in ("Cb", "a#m")] == ["Cb major", "A# minor"]
    for name in ("H", "G#", "", "3"):
        with pytest.raises(InputError, match="--key"):
            parse_key(name)
