"""`countem notate` and `countem_tf.notate`, from their inputs to their files."""

import numpy as np
import pretty_midi
import pytest
import soundfile
from browser import chromium, opened, until
from midi_tracks import track, write_tracks
from sheets import BEAT_S, FIRST_S, assert_valid, played, write_steady_beats, written

import countem_tf
from countem_tf import InputError, Notes
from countem_tf.cli.main import main
from countem_tf.notation.beats import read_beats
from countem_tf.scores.read import read_notes

WALTZ = played(
    "G4:2 B4:1 D5:2 B4:1 A4:2 F#4:1 G4:3 " * 3,
    "G2:1 B3+D3:1 B3+D3:1 " * 2 + "D2:1 A3+C3:1 A3+C3:1 G2:3 " + "G2:3 G2:3 D2:3 G2:3 " * 2,
)


@pytest.fixture(autouse=True)
def _waltz(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    countem_tf.write_midi(tmp_path / "waltz.mid", WALTZ)
    write_steady_beats(tmp_path / "taps.txt", 3, 36)


def test_a_midi_file_gives_three_files_and_says_what_was_chosen(tmp_path, capsys):
    assert main(["notate", "waltz.mid", "--beats_file=taps.txt"]) == 0
    said = capsys.readouterr().err
    assert "12 bars of 3/4 at 100 beats a minute; G major; keyboard" in said
    assert "--meter" in said
    assert_valid(sheet := tmp_path / "sheets/waltz.musicxml")
    assert written(sheet).endswith("G4:2 B4:4 | D5:2 B4:4 | A4:2 F#4:4 | G4:2.")
    assert sorted(read_notes(sheet).pitch) == sorted(WALTZ.pitch)
    np.testing.assert_allclose(read_notes("sheets/waltz.mid").rows(), WALTZ.rows(), atol=0.002)
    assert read_beats("sheets/waltz.beats").place.tolist() == [1, 2, 3] * 12
    downbeats_s = pretty_midi.PrettyMIDI("sheets/waltz.mid").get_downbeats()
    np.testing.assert_allclose(downbeats_s[1:12], FIRST_S + 3 * BEAT_S * np.arange(11), atol=0.002)


def test_the_users_choices_hold(capsys):
    flags = ["--meter=3/8", "--tempo=105", "--key=Em", "--instrument=guitar"]
    assert main(["notate", "waltz.mid", *flags]) == 0
    assert "of 3/8 at 100 beats a minute; E minor; guitar" in capsys.readouterr().err


@pytest.mark.parametrize("meter", [None, "6/8"])
def test_tapped_eighths_of_a_compound_metre_are_grouped(tmp_path, meter):
    taps = write_steady_beats(tmp_path / "six.txt", 6, 36)
    sheet = countem_tf.notate(WALTZ, None, meter=meter, beats_file=taps)
    assert str(sheet).startswith("6 bars of 6/8 at 33 beats")
    assert not (tmp_path / "sheets").exists()


def test_a_metre_overrules_the_bars_of_a_beats_file():
    sheet = countem_tf.notate(WALTZ, None, meter="4/4", beats_file="taps.txt")
    assert {str(bar.meter) for bar in sheet.bars} == {"4/4"}
    np.testing.assert_allclose(sheet.beats.time_s, read_beats("taps.txt").time_s)


def test_a_recording_is_transcribed_first(tmp_path):
    pitches, time_s = [67, 71, 74, 72, 69, 66, 67], np.arange(round(BEAT_S * 16_000)) / 16_000
    partials = np.arange(1, 6)[:, None]
    tones = [
        (np.sin(2 * np.pi * 440 * 2 ** ((pitch - 69) / 12) * partials * time_s) / partials**2).sum(
            0
        )
        for pitch in pitches
    ]
    sound = np.r_[np.zeros(16_000), (tones * np.exp(-5 * time_s)).ravel(), np.zeros(8000)]
    soundfile.write("tune.wav", 0.3 * sound, 16_000)
    assert main(["notate", "tune.wav", "--beats_file=taps.txt", "--monophonic", "--page"]) == 0
    sheet = written(tmp_path / "sheets/tune.musicxml")
    assert sheet.startswith("G4:4 B4:4 D5:4 | C5:4 A4:4 F#4:4 | G4:")
    assert (
        "recorded" in (tmp_path / "sheets/tune.html").read_text("utf-8").split("<section")[1][:40]
    )


def test_a_played_pedal_is_a_mark_and_lengthens_no_note(tmp_path):
    pedal = [(100, 64, 127), (1900, 64, 0)]
    write_tracks(tmp_path / "a.mid", track("", [(36, 72), 76, (43, 79), 84], controls=pedal))
    sheet = countem_tf.notate("a.mid", tempo=120)
    np.testing.assert_allclose(sheet.notes.offset_s - sheet.notes.onset_s, 400 / 960)
    np.testing.assert_allclose(sheet.notes.pedal_s, [[100 / 960, 1900 / 960]])
    assert "<pedal" in (tmp_path / "sheets/a.musicxml").read_text("utf-8")
    assert np.allclose(read_notes("sheets/a.mid").offset_s[:4], 1900 / 960, atol=0.002)


def test_one_note_has_no_pulse_and_is_written_all_the_same(tmp_path, caplog):
    sheet = countem_tf.notate(Notes.of([3], [5], [60]), name="one")
    assert "no pulse" in caplog.text
    assert not sheet.has_pulse
    assert_valid(tmp_path / "sheets/one.musicxml")
    assert written(tmp_path / "sheets/one.musicxml") == "C4:2 -:2"
    assert (tmp_path / "sheets/one.beats").read_text() == ""


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (Notes.of(), {}, "no notes"),
        (Notes.of([0], [1], [5]), {}, "no notes"),
        (Notes.of([np.nan], [1], [60]), {}, "no numbers"),
        (Notes.of([-1], [1], [60]), {}, "below zero"),
        (Notes.of([0, 1e9], [1, 1e9 + 1], [60, 62]), {}, "24"),
        ("absent.mid", {}, "absent.mid: no such file"),
        ([1, 2], {}, "one path or Notes"),
        (WALTZ, {"pedal_s": [[2, 1]]}, "pedal_s"),
        (WALTZ, {"meter": "3/5"}, "--meter=3/5"),
        (WALTZ, {"tempo": 0}, "--tempo=0"),
        (WALTZ, {"key": "X"}, "--key=X"),
        (WALTZ, {"instrument": "tuba"}, "--instrument=tuba"),
        (WALTZ, {"metre": "3/4"}, "no option metre"),
    ],
)
def test_mistakes_get_one_line(tmp_path, source, options, words):
    with pytest.raises(InputError, match=words):
        countem_tf.notate(source, **options)
    assert not (tmp_path / "sheets").exists()


def test_a_users_files_are_kept(tmp_path, capsys):
    command, sheet = (
        ["notate", "waltz.mid", "--beats_file=taps.txt"],
        tmp_path / "sheets/waltz.musicxml",
    )
    assert main(command) == main([*command, "--key=C"]) == 0
    sheet.write_text("corrected")
    assert main(command) == 1
    assert sheet.read_text() == "corrected"
    assert main([*command, "--overwrite"]) == 0
    assert main([*command, "-o", ".", "--overwrite"]) == 1
    assert "is one of the inputs" in capsys.readouterr().err


def test_a_score_beside_its_recording_is_never_replaced(tmp_path):
    soundfile.write("song.wav", np.zeros(16_000), 16_000)
    (tmp_path / "song.musicxml").write_text("mine")
    assert main(["notate", "song.wav", "-o", ".", "--overwrite"]) == 1
    assert (tmp_path / "song.musicxml").read_text() == "mine"


def test_beats_corrected_in_place_can_be_given_back(tmp_path, capsys):
    assert main(["notate", "waltz.mid", "--beats_file=taps.txt"]) == 0
    corrected = write_steady_beats(tmp_path / "sheets/waltz.beats", 2, 36).read_text()
    assert main(["notate", "waltz.mid", "--beats_file=sheets/waltz.beats"]) == 0
    assert "of 2/4" in capsys.readouterr().err
    assert (tmp_path / "sheets/waltz.beats").read_text() == corrected


def test_a_folder_is_finished_after_a_bad_file(tmp_path, capsys):
    (tmp_path / "bad.mid").write_text("no MIDI")
    for _ in range(2):
        assert main(["notate", "."]) == 1
    assert "bad.mid: is not a MIDI file" in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*.musicxml")] == ["waltz.musicxml"]


def test_the_page_follows_the_sound_and_prints_without_its_controls(tmp_path):
    name = "<img src=x onerror=alert(1)>"
    notes = Notes.merged([WALTZ.changed(part="Piano"), played("B5:3", part=name, program=73)])
    sheet = countem_tf.notate(notes, beats_file="taps.txt", page=True, name="a & b")
    with chromium() as browser, opened(browser, tmp_path / "sheets/a & b.html") as page:
        assert (page.inner_text("h1"), page.locator("img").count()) == ("a & b", 0)
        index = int(np.flatnonzero(sheet.notes.pitch == 66)[0])
        page.locator(f"#n{index} .notehead use").click()
        until(page, f"document.querySelector('#n{index}.sounding')")
        assert page.evaluate("player.transport.time") == pytest.approx(
            FIRST_S + 8 * BEAT_S, abs=0.01
        )
        head, cursor = (page.locator(x).bounding_box() for x in (f"#n{index} .notehead", ".cursor"))
        assert cursor["x"] < head["x"] < cursor["x"] + cursor["width"]
        page.click(".play")
        until(page, f"document.querySelector('#n{index + 1}.sounding')")
        page.emulate_media(media="print")
        shown = [page.locator(x).first.is_visible() for x in (".leaf", ".play", ".cursor")]
        assert shown == [True, False, False]
