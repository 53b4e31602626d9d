import re

import numpy as np
import pytest
import soundfile
from browser import LAPTOP, PHONE, SMALLEST_CONTROL, opened, table_of, until
from musicxml_text import musicxml
from plain_music import RATE_HZ, STRING, compose, play

import countem_tf
from countem_tf import Notes
from countem_tf.cli.main import main
from countem_tf.inference.activations import Activations
from countem_tf.notes import pitch_to_name
from countem_tf.report.page import write_notes_page
from countem_tf.scores.read import read_notes

NAME = "<img src=x onerror=alert(1)> <!--<script> Dvořák & 'co\""
TIME = "player.transport.time"
PITCHES = [60, 64, 67, 72, 71, 67, 62, 65, 69, 74, 72, 69, 64, 67, 71, 76]
PITCHES += [77, 74, 71, 67, 65, 62, 59, 55, 57, 60, 64, 69, 67, 64, 62, 60]
BASS = [60, 43, 50, 48, 41, 43, 45, 48]
SIDEWAYS = {"width": 740, "height": 360}


@pytest.fixture(scope="module")
def transcribed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    rows = np.array([[0.5 + i, 1.0 + i, 55 + 2 * i, 90] for i in range(12)])
    soundfile.write(folder / f"{NAME}.wav", play(rows, 13, STRING), RATE_HZ)
    assert main(["transcribe", str(folder), "--page", f"--output_dir={folder / 'out'}"]) == 0
    return folder / "out" / f"{NAME}.html"


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    """`etude` has F#4 for the G4 of bar 2, and skips the F5 of bar 5.

    `rubato` has a late note, an early one and an extra one. `duet` begins in unison.
    """
    data = tmp_path_factory.mktemp("pairs")
    rows = np.array([[0.5 + 0.4 * i, 0.85 + 0.4 * i, p, 90] for i, p in enumerate(PITCHES)])
    rows[5, 2] = 66
    for name in ("etude", "counted", "wrong"):
        soundfile.write(data / f"{name}.wav", play(np.delete(rows, 16, 0), 14, STRING), RATE_HZ)
    bars = [" ".join(map(pitch_to_name, PITCHES[i : i + 4])) for i in range(0, 32, 4)]
    (data / "etude.musicxml").write_text(musicxml(" | ".join(bars)))
    counts = "".join(f"{pitch},{PITCHES.count(pitch)}\n" for pitch in set(PITCHES))
    (data / "counted.counts.csv").write_text(f"pitch,count\n{counts}")
    countem_tf.write_midi(data / "wrong.mid", Notes.from_rows(compose(1, 20, [(25, 100, 0.3)])))
    rows[5, 2] = PITCHES[5]
    bass = np.array([[0.5 + 1.6 * i, 2 + 1.6 * i, p, 90] for i, p in enumerate(BASS)])
    soundfile.write(data / "duet.wav", play([*rows, *bass[1:]], 14, STRING), RATE_HZ)
    low = " | ".join(f"{pitch_to_name(pitch)}*4" for pitch in BASS)
    (data / "duet.musicxml").write_text(musicxml(" | ".join(bars), low, names=["Flute", "Cello"]))
    rows[[9, 22], :2] += [[0.2], [-0.2]]
    soundfile.write(data / "rubato.wav", play([*rows, [5.9, 6.2, 85, 90]], 14, STRING), RATE_HZ)
    (data / "rubato.musicxml").write_text(musicxml(" | ".join(bars)))
    folder = tmp_path_factory.mktemp("labels")
    assert main(["label", f"--data_dir={data}", f"--output_dir={folder}", "--page"]) == 0
    return folder


def test_names_stay_text_and_the_download_is_the_midi_file(browser, transcribed):
    with opened(browser, transcribed) as page:
        assert page.title() == page.inner_text("h1") == NAME
        assert page.locator("img").count() == 0
        with page.expect_download() as download:
            page.click(".download")
        assert download.value.path().read_bytes() == transcribed.with_suffix(".mid").read_bytes()


def test_a_name_that_is_not_utf_8_stays_text_in_the_page_and_in_its_data(browser, tmp_path):
    notes, midi = Notes.of([0.1], [0.5], [60]), tmp_path / f"{NAME}\udcff.mid"
    midi.write_bytes(b"MThd")
    soundfile.write(tmp_path / "a.wav", np.zeros(RATE_HZ), RATE_HZ)
    heard = Activations(512, np.zeros((32, 88), np.float32))
    write_notes_page(midi.with_suffix(".html"), tmp_path / "a.wav", notes, heard, midi)
    with opened(browser, midi.with_suffix(".html").rename(tmp_path / "a.html")) as page:
        assert page.title() == f"{NAME}?"
        assert page.inner_text("h1 + p") == "0:01 · 1 note heard · C4 to C4"
        assert page.get_attribute(".download", "download").startswith(NAME)


def test_space_plays_the_cursor_moves_and_a_click_seeks(browser, transcribed):
    with opened(browser, transcribed) as page:
        before = page.locator("canvas").screenshot()
        page.keyboard.press("Space")
        until(page, f"{TIME} > 0.6 && player.transport.synth.voices.size")
        page.keyboard.press("Space")
        until(page, "!player.transport.synth.voices.size && !player.frame")
        assert page.locator("canvas").screenshot() != before
        assert page.inner_text(".play") == "Play"
        box = page.locator("canvas").bounding_box()
        page.mouse.click(box["x"] + 36 + (box["width"] - 36) / 2, box["y"] + 100)
        assert page.evaluate(TIME) == pytest.approx(6.5, abs=0.05)
        page.keyboard.press("ArrowRight")
        assert page.evaluate(TIME) == pytest.approx(8.5, abs=0.05)
        page.keyboard.press("+")
        assert page.evaluate("player.roll.span") == pytest.approx(13 / 1.5, abs=0.05)


def test_a_dragged_loop_repeats_at_half_speed(browser, transcribed):
    with opened(browser, transcribed) as page:
        box = page.locator("canvas").bounding_box()
        left, right = (box["x"] + page.evaluate(f"player.roll.xOf({s})") for s in (2.4, 2.8))
        page.mouse.move(left, box["y"] + 100)
        page.mouse.down()
        page.mouse.move(right, box["y"] + 100)
        page.mouse.up()
        page.select_option(".speed", "0.5")
        page.click(".play")
        until(page, f"{TIME} > 2.6")
        until(page, f"{TIME} > 2.35 && {TIME} < 2.6")
        assert page.evaluate("player.transport.audio.playbackRate") == 0.5
        page.keyboard.press("l")
        until(page, f"{TIME} > 3")


def attacks_s(samples, rate_hz):
    """When the sound first passes a tenth of its peak in each second."""
    seconds = np.abs(samples[: 12 * rate_hz]).reshape(12, -1)
    return np.arange(12) + (seconds > 0.1 * seconds.max(1, keepdims=True)).argmax(1) / rate_hz


def test_the_synthesiser_and_the_recording_sound_at_their_times(browser, transcribed):
    notes = read_notes(transcribed.with_suffix(".mid"))
    assert len(notes) == 12
    with opened(browser, transcribed) as page:
        rendered, decoded = page.evaluate(
            """async () => {
                const { Synth } = await import("synth.js");
                const context = new OfflineAudioContext(1, 13 * 8000, 8000);
                const synth = new Synth(context, context.destination, []);
                for (const n of player.version.played.all) synth.play(n, n.onset, n.offset);
                const { audio } = JSON.parse(player.find("script").textContent);
                const mp3 = Uint8Array.from(atob(audio), (letter) => letter.charCodeAt(0));
                const both = [context.startRendering(), context.decodeAudioData(mp3.buffer)];
                return (await Promise.all(both)).map((b) => b.getChannelData(0).join());
            }"""
        )
    rendered, decoded = (np.array(text.split(","), float) for text in (rendered, decoded))
    # The half second before each note still holds the end of the one before.
    for samples in rendered, decoded:
        samples[: 12 * 8000].reshape(12, -1)[:, :3000] = 0
    assert attacks_s(rendered, 8000) == pytest.approx(notes.onset_s, abs=0.003)
    assert attacks_s(decoded, 8000) == pytest.approx(0.5 + np.arange(12), abs=0.003)
    spectrum = np.abs(np.fft.rfft(rendered[4000:8000], 8000))
    assert spectrum.argmax() == 196


def test_wrong_notes_are_listed_by_bar_and_can_be_played_on_a_phone(browser, labelled):
    phone = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "color_scheme": "dark"}
    with opened(browser, labelled / "etude.html", **phone) as page:
        assert table_of(page) == [["0:02", "2", "G4", "F#4"], ["0:06", "5", "F5", ""]]
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        played = "player.version.played.all.map((note) => note.pitch)"
        assert page.evaluate(played) == PITCHES
        page.tap("text=As heard")
        assert page.evaluate(played) == [*PITCHES[:5], 66, *PITCHES[6:16], *PITCHES[17:]]
        page.tap("button:text-is('0:06')")
        assert page.evaluate(TIME) > 5.7
        until(page, "player.transport.isPlaying")


def test_a_note_that_is_off_its_place_is_early_or_late_and_the_totals_agree(browser, labelled):
    with opened(browser, labelled / "rubato.html") as page:
        rows = [" ".join(x.split()[1:]) for x in page.locator("tbody tr").all_text_contents()]
        assert page.locator("th").all_inner_texts()[2:] == ["Not written", "Early or late"]
        found = [re.fullmatch(r"(\d) (\S+)(?: (.*) s (.*))?", row).groups() for row in rows]
        assert [(bar, name, side) for bar, name, _, side in found] == [
            ("3", "D5", "late"),
            ("4", "C#6", None),
            ("6", "B3", "early"),
        ]
        assert [float(found[row][2]) for row in (0, 2)] == pytest.approx([0.2, 0.2], abs=0.04)
        assert "33 notes heard" in page.inner_text("h1 + p")
        assert page.inner_text("h2 + p") == (
            "Of 32 notes written, 32 were heard, 2 of them early or late. "
            "Another 1 was heard but not written."
        )
        page.select_option(".differences select", label="Early or late (2)")
        assert page.locator("tbody tr:visible").count() == 2
        for key, name in [("n", "D5"), ("n", "B3"), ("n", "D5"), ("p", "B3")]:
            page.keyboard.press(key)
            until(page, f"player.find('.tip').textContent.startsWith('{name}')")
            assert name in page.inner_text("[aria-current]")


@pytest.mark.parametrize("screen", [LAPTOP, PHONE, {**PHONE, "viewport": SIDEWAYS}])
def test_the_roll_and_the_list_stay_in_view_and_a_double_click_hits_one_row(
    browser, labelled, screen
):
    with opened(browser, labelled / "wrong.html", **screen) as page:
        page.evaluate("scrollTo(0, 1e4); player.find('.scrolls').scrollTop = 1e4")
        button = page.locator("tbody button").last
        before = button.bounding_box()
        page.mouse.dblclick(before["x"] + 10, before["y"] + 10)
        assert button.bounding_box() == before
        assert page.get_attribute("tbody tr:last-child", "aria-current") == "true"
        due_s = float(page.get_attribute("tbody tr:last-child span", "data-time"))
        assert page.evaluate(TIME) > due_s - 3
        roll = page.locator("canvas").bounding_box()
        assert 0 <= roll["y"] <= screen["viewport"]["height"] - roll["height"]


def test_a_score_s_parts_are_shown_and_each_has_its_note_of_a_unison(browser, labelled):
    with opened(browser, labelled / "duet.html") as page:
        assert page.locator(".part bdi").all_inner_texts()[:2] == ["Flute", "Cello"]
        played = "player.version.played.all.map((note) => note.pitch)"
        for name, pitches in [("Flute", PITCHES), ("Cello", BASS)]:
            page.click(f"[aria-label='Solo {name}']")
            assert page.evaluate(played) == pitches
            page.click(f"[aria-label='Solo {name}']")


def test_on_a_phone_controls_are_44_px_and_gestures_are_named(browser, labelled):
    with opened(browser, labelled / "duet.html", **PHONE) as page:
        assert page.evaluate(SMALLEST_CONTROL) >= 44
        assert page.is_visible("text=pinch to zoom") and not page.is_visible(".keys")
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_counts_are_compared_by_pitch(browser, labelled):
    with opened(browser, labelled / "counted.html") as page:
        assert table_of(page) == [["F#4", "0", "1"], ["G4", "5", "4"], ["F5", "1", "0"]]


def test_a_wrong_score_gets_a_page_that_says_so_and_no_labels(browser, labelled):
    assert [path.suffix for path in labelled.glob("wrong.*")] == [".html"]
    with opened(browser, labelled / "wrong.html") as page:
        assert "mismatch" in page.inner_text("main > .notice")
        assert not page.is_visible(".download")


def test_a_recording_of_one_sample_has_a_page_that_plays(browser, tmp_path):
    soundfile.write(tmp_path / "a.wav", [0.5], 96_000)
    assert main(["transcribe", str(tmp_path), "--page", f"--output_dir={tmp_path / 'out'}"]) == 0
    with opened(browser, tmp_path / "out/a.html") as page:
        page.keyboard.press("Space")
        until(page, "player.transport.audio.ended")
        assert "0 notes" in page.inner_text("h1 + p")
