"""Notes that are written and not played, or marked as silent and played: the likelier reading."""

import pytest
from midi_tracks import track, write_tracks
from musicxml_text import SEGNO, musicxml

from countem_tf import InputError, count
from countem_tf.notes import pitch_to_name
from countem_tf.scores.read import read_notes, read_score

TUNE = [67, 69, 71, 72, 74, 72]
LEAD = track("Lead", TUNE)
BEAT = [(36, 42), 42, (38, 42), 42] * 2
SMALL, LOWER = "{<cue/>}", "{<staff>2</staff><voice>2</voice>}"
SLASH, NO_HEAD = "{<notehead>slash</notehead>}", "{<notehead>none</notehead>}"
SIZE = '<staff-details number="1"><staff-size>65</staff-size></staff-details>'
SMALL_STAFF = f"{{<attributes>{SIZE}</attributes>}}"
NEGATIVE = "{<note><pitch><step>D</step><octave>4</octave></pitch><duration>-3</duration></note>}"


def style(sign, kind, inside=""):
    sign = f'<{sign} type="{kind}">{inside}</{sign}>'
    return f"{{<attributes><measure-style>{sign}</measure-style></attributes>}}"


AGAIN = style("beat-repeat", "start")


def bent(alter, place="", mark="<pre-bend/>"):
    bend = f"<bend><bend-alter>{alter}</bend-alter>{mark}</bend>"
    return f"{{<notations><technical>{bend}{place}</technical></notations>}}"


def verses(number):
    return "{" + "<lyric><text>la</text></lyric>" * number + "}"


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (track("Drums", [48, 50]), "drums or a click"),
        (track("Schlagzeug_2", [48, 50], channel=3), "drums or a click"),
        (track("Loop", BEAT, channel=3), "drums or a click"),
        (track("Metronome", [84, 85], channel=1), "drums or a click"),
        (track("Guide", [76, 77], channel=1, program=115), "drums or a click"),
        (track("Groove", [48, 50], channel=9, program=42), "set to play drums"),
        (track("Demo", [50, 52], channel=1, controls=[(0, 7, 100), (0, 7, 0)]), "muted"),
        (track("Bass", [36, 36], channel=9), "set to play drums"),
        (track("Demo", [50, 52], channel=1, controls=[(0, 11, 0)]), "muted"),
        (track("Pad", TUNE, channel=1, late=20), "layer"),
    ],
)
def test_a_track_that_nobody_plays_is_named_and_can_be_kept(tmp_path, caplog, other, cause):
    path, name = write_tracks(tmp_path / "a.mid", LEAD, other), other[0][1].name
    assert read_score(path).notes.pitch.tolist() == TUNE
    assert all(words in caplog.text for words in (f"'{name}'", cause, f"--parts=Lead,{name}"))
    num_notes = sum(message.type == "note_on" for _, message in other)
    assert sum(count(path, parts=["Lead", name]).values()) == len(TUNE) + num_notes
    assert sum(count(path, parts=name).values()) == num_notes


@pytest.mark.parametrize(
    "other",
    [
        track("Violoncello", [36, 43], channel=9, program=42),
        track("Steel drums", [48, 50], channel=1),
        track("Percussion", [48, 50], channel=1, program=12),
        track("", [36, 38, 42, 43, 45, 38], channel=1),  # a bass line in D
        track("Fade in", [48, 50], channel=1, controls=[(0, 7, 0), (100, 7, 90)]),
        track("Fade out", [48, 50], channel=1, controls=[(0, 7, 90), (900, 7, 0)]),
        track("Canon", TUNE, channel=1, late=120),
        track("Pedals", [24, 26], channel=1, program=19),
        track("Little Drummer", [48, 50], channel=1),
        track("Harp", [60], channel=1) + track("", range(62, 100, 4), channel=1, length=20),
    ],
)
def test_a_track_that_is_played_is_counted(tmp_path, other):
    path = write_tracks(tmp_path / "a.mid", LEAD, other)
    assert sum(count(path).values()) == sum(m.type == "note_on" for _, m in LEAD + other)


@pytest.mark.parametrize("only", [track("Drum song", TUNE), track("", TUNE, controls=[(0, 7, 0)])])
def test_a_guess_never_leaves_out_a_whole_file(tmp_path, only):
    path = write_tracks(tmp_path / "a.mid", only)
    assert read_score(path).notes.pitch.tolist() == read_notes(path).pitch.tolist() == TUNE


@pytest.mark.parametrize(
    "switches",
    [
        track("", [24, 26, 25], length=8),
        track("", [12, 96], velocity=1),
        track("", [24, 28], program=40),
    ],
)
def test_key_switches(tmp_path, caplog, switches):
    assert (
        read_score(write_tracks(tmp_path / "a.mid", switches + LEAD)).notes.pitch.tolist() == TUNE
    )
    assert "key switches" in caplog.text and "88 keys" not in caplog.text


@pytest.mark.parametrize(
    ("parts", "expected", "said"),
    [
        (
            [f"C4 | D4{SMALL} E4{SMALL} | F4"],
            "C4 D4 E4 F4",
            "counted, though they are printed small",
        ),
        ([f"D4{SMALL} E4{SMALL} <2 r*2 | F4"], "F4", "a cue"),
        ([f"C4 +A4{SMALL} D4"], "C4 D4", "an ossia"),
        ([f'"cue:_oboe" D4{SMALL} | E4{SMALL} | F4 | G4{SMALL}'], "F4 G4", "a cue"),
        ([f"D4{SMALL} | F4", "D5 | r"], "D5 F4", "a cue"),
        ([f"C5*2 <2 r D4{SMALL} <2 C3*2{LOWER}"], "C3 C5 D4", "printed small"),  # at a piano
        ([f"gD4{SMALL} C4"], "D4 C4", "ornament"),
        ([f"{SMALL_STAFF} r <1 C4{LOWER} | E5 <1 E4{LOWER}"], "C4 E4", "an ossia"),
        ([f'r <1 C4{LOWER} | "Ossia" E5 <1 E4{LOWER}'], "C4 E4", "an ossia"),
        (['r | "oppure" E5', "C4 | E4"], "C4 E4", "an ossia"),
        ([f"r <1 C4{LOWER} | E5 <1 E4{LOWER}"], "C4 E4 E5", ""),
        ([f'"cue" A5{SMALL} | E5 | r | r', "C4 | C4 | C4 | C4"], "C4 C4 E5 C4 C4", "a cue"),
        (
            [f'E5 | "ossia" E5 +G5{SMALL} | r | r', "C4 | C4 | C4 | C4"],
            "C4 E5 C4 E5 C4 C4",
            "ossia",
        ),
        ([f"{SMALL_STAFF} r | r | E5", "C4 | D4 | E4"], "C4 D4 E4 E5", ""),  # a soloist
        (
            [f"C4 | {style('slash', 'start')} B4 B4 | B4 | {style('slash', 'stop')} D4"],
            "C4 D4",
            "slashes",
        ),
        (
            [f"{style('slash', 'start', '<except-voice>2</except-voice>')} B4 <1 C4{LOWER}"],
            "C4",
            "slashes",
        ),
        ([f"D3{SLASH} +F3{NO_HEAD} +A3{NO_HEAD}"], "D3 F3 A3", "slashes"),
        (
            [f"C4*0.5 E4*0.5 {AGAIN} r | r*2 | {style('beat-repeat', 'stop')} r G4"],
            "C4 E4 C4 E4 C4 E4 C4 E4 G4",
            "beat-repeat",
        ),
        ([f"C4 | {AGAIN} r*4"], "C4 C4 C4 C4 C4", "beat-repeat"),
        (
            ['|: "2nd_time_only" A5 | B5 :| | G5', "C4 | D4 | r"],
            "C4 D4 C4 A5 D4 B5 G5",
            "another pass",
        ),
        (['|: "tacet_1st_x" A5 | [1 r :| | [2 B5 ]', "C4 | r | r"], "C4 C4 A5 B5", "another pass"),
        (['|: "(solo_la_prima_volta)" A5 :|', "C4"], "C4 A5 C4", "another pass"),
        (['|: "rit._2nd_time_only" A5 :|', "C4"], "C4 A5 C4 A5", ""),
        (['|: "1._solo" A5 :|', "C4"], "C4 A5 C4 A5", ""),
        (['|: "2nd_time_only" A5 :|'], "A5 A5", "not followed"),
        ([f"G3{bent(2)} A3{bent(1, mark='')}"], "A3 A3", ""),
        ([f"G3~{bent(2)} ~G3"], "A3", ""),
        ([f"C4{bent(-2, '<string>3</string><fret>5</fret>')}"], "D4", ""),
        ([f"D4{bent(2, '<string>3</string><fret>5</fret>')}"], "D4", ""),  # written as it sounds
        ([f"C4 {NEGATIVE} | E4"], "C4 D4 E4", "negative"),
        ([f'G3 | {SEGNO} A3 | [1,2,3 B3 "D.S." ] | [4 C4 ]'], "G3 A3 B3 A3 B3 A3 B3 A3 C4", ""),
        (['A3 | [1 B3 "D.C." ] | [2 C4 "D.C." ] | [3 D4 ]'], "A3 B3 A3 C4 A3 D4", ""),
        ([f"|: C4{verses(4)} :|"], "C4 C4", "4 verses"),
        ([f"|: C4{verses(2)} :|"], "C4 C4", ""),
    ],
)
def test_printed_scores(tmp_path, caplog, parts, expected, said):
    (path := tmp_path / "a.musicxml").write_text(musicxml(*parts, names=["Guitar"]))
    assert " ".join(map(pitch_to_name, read_score(path).notes.pitch)) == expected
    assert said in caplog.text and bool(said) == bool(caplog.text)


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("Click", ""),
        ("Ossia", ""),
        ("Guide", '<midi-instrument id="I"><volume>0</volume></midi-instrument>'),
    ],
)
def test_a_printed_part_that_nobody_plays(tmp_path, caplog, name, entry):
    (path := tmp_path / "a.musicxml").write_text(
        musicxml("E5", "C4", names=[name, "Oboe"], entry=entry)
    )
    assert count(path) == {60: 1} and f"--parts=Oboe,{name}" in caplog.text
    assert read_score(path, parts=[name]).notes.pitch.tolist() == [76]


def test_slashes_alone_are_no_score(tmp_path):
    (path := tmp_path / "a.musicxml").write_text(musicxml(f"B4{SLASH} B4{SLASH}"))
    with pytest.raises(InputError, match="has no notes"):
        count(path)
