"""Guitar Pro files, against pitches worked out from string and fret."""

from contextlib import suppress

import guitarpro as gp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from countem_tf import InputError, count
from countem_tf.notes import pitch_to_name
from countem_tf.scores.read import read_score


def note(string, fret, kind="normal", **effects):
    return {
        "string": string,
        "value": fret,
        "type": gp.NoteType[kind],
        "effect": gp.NoteEffect(**effects),
    }


def write(path, *tracks, headers=None):
    """A track is its bars, each a list of quarter notes, and its attributes."""
    headers = headers or [{}] * len(tracks[0][0])
    song = gp.Song(tempo=60, tracks=[], measureHeaders=[gp.MeasureHeader(**h) for h in headers])
    for number, (bars, attributes) in enumerate(tracks, 1):
        channel = gp.MidiChannel(channel=2 * number, effectChannel=2 * number + 1, instrument=27)
        song.tracks.append(track := gp.Track(song, number, **{"channel": channel, **attributes}))
        for measure, notes in zip(track.measures, bars, strict=True):
            for fields in notes:
                beat = gp.Beat(measure.voices[0], status=gp.BeatStatus.normal)
                beat.notes.append(gp.Note(beat, **fields))
                measure.voices[0].beats.append(beat)
    gp.write(song, str(path))
    return path


def names(path):
    return " ".join(map(pitch_to_name, read_score(path).notes.pitch))


def artificial(name, octave):
    return gp.ArtificialHarmonic(gp.PitchClass(name), gp.Octave(octave))


def bend(*quarter_tones):
    points = [gp.BendPoint(6 * n, value) for n, value in enumerate(quarter_tones)]
    return gp.BendEffect(gp.BendType.bend, 100, points)


NATURAL = gp.NaturalHarmonic()


@pytest.mark.parametrize("version", "345")
def test_capo_ties_dead_notes_and_tempo(tmp_path, caplog, version):
    bars = [[note(6, 0), note(5, 2, "dead"), note(2, 1)], [note(2, 1, "tie"), note(2, 1)]]
    path = write(tmp_path / f"a.gp{version}", (bars, {"offset": 3, "name": "Guitarra é"}))
    notes = read_score(path).notes
    assert notes.rows()[:, :3].tolist() == [[0, 1, 43], [2, 5, 63], [5, 6, 63]]
    assert (notes.part[0], notes.program[0]) == ("Guitarra é", 27)
    assert "dead notes of 'Guitarra é'" in caplog.text


@pytest.mark.parametrize(
    ("notes", "capo", "expected"),
    [
        ([note(1, fret, harmonic=NATURAL) for fret in (12, 7, 5, 4)], 0, "E5 B5 E6 G#6"),
        ([note(6, 7, harmonic=NATURAL), note(6, 7, "tie")], 2, "C#4"),
        (
            [note(5, 3, harmonic=artificial(*a)) for a in (("C", 1), ("G", 1), ("C", 2))],
            0,
            "C4 G4 C5",
        ),
        ([note(5, 3, harmonic=artificial(name, 1)) for name in "CD"], 2, "D4 D4"),
        ([note(5, 3, harmonic=gp.TappedHarmonic(10))], 0, "G4"),
        ([note(3, 5, bend=bend(4, 0)), note(3, 5, bend=bend(0, 4))], 0, "D4 C4"),
        ([note(1, 0), note(1, 3, grace=gp.GraceEffect(fret=1))], 0, "E4 F4 G4"),
        ([note(1, 0, tremoloPicking=gp.TremoloPickingEffect(gp.Duration(16)))], 0, "E4 E4 E4 E4"),
    ],
)
def test_what_sounds(tmp_path, notes, capo, expected):
    assert names(write(tmp_path / "a.gp5", ([notes], {"offset": capo}))) == expected


def sign(name):
    return {"fromDirection" if name.startswith("Da") else "direction": gp.DirectionSign(name)}


@pytest.mark.parametrize(
    ("headers", "order"),
    [
        ([sign("Fine"), {}, sign("Da Capo al Fine")], "0120"),
        ([{}, sign("Segno"), sign("Da Coda"), sign("Da Segno al Coda"), sign("Coda")], "0123124"),
        (
            [
                sign(s)
                for s in (
                    "Da Coda",
                    "Da Double Coda",
                    "Da Capo al Double Coda",
                    "Coda",
                    "Double Coda",
                )
            ],
            "012014",
        ),
        ([{}, {"isRepeatOpen": True, "repeatClose": 2}], "0111"),
        (
            [
                {},
                {"repeatAlternative": 3},
                {"repeatAlternative": 3, "repeatClose": 2},
                {"repeatAlternative": 4},
            ],
            "01201203",
        ),
    ],
)
def test_repeats_and_jumps(tmp_path, headers, order):
    bars = [[note(6, fret)] for fret in range(len(headers))]
    path = write(tmp_path / "a.gp5", (bars, {}), headers=headers)
    assert "".join(map(str, read_score(path).notes.pitch - 40)) == order


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({"isMute": True}, "muted"),
        ({"isPercussionTrack": True, "channel": gp.MidiChannel(9)}, "drums"),
    ],
)
def test_a_track_that_is_left_out(tmp_path, caplog, attributes, cause):
    other = [[note(1, 5)]], {"name": "Other", **attributes}
    path = write(tmp_path / "a.gp5", ([[note(6, 0)]], {"name": "Lead"}), other)
    assert count(path) == {40: 1} and cause in caplog.text and "--parts=Lead,Other" in caplog.text
    assert count(path, parts="Other") == {69: 1}


@pytest.mark.parametrize("suffix", [".gp", ".gpx", ".gp5"])
def test_later_versions_are_refused_with_the_remedy(tmp_path, suffix):
    (path := tmp_path / f"a{suffix}").write_bytes(b"BCFZ" + bytes(99))
    with pytest.raises(InputError, match=r"Guitar Pro.*export it as MusicXML or MIDI"):
        count(path)


@pytest.fixture(scope="module")
def song(tmp_path_factory):
    notes = [
        note(5, 3, harmonic=artificial("C", 1)),
        note(5, 3, "tie"),
        note(3, 5, bend=bend(4, 0)),
    ]
    path = write(tmp_path_factory.mktemp("tabs") / "a.gp5", ([notes] * 2, {}))
    return path, path.read_bytes()


@given(st.lists(st.tuples(st.integers(1, 420), st.integers(0, 255)), min_size=1, max_size=2))
def test_damage_gives_sound_notes_or_a_message(song, changes):
    path, data = song[0], bytearray(song[1])
    for from_end, value in changes:
        data[-from_end] = value
    path.write_bytes(data)
    with suppress(InputError):
        notes = read_score(path).notes
        assert (notes.offset_s > notes.onset_s).all()
