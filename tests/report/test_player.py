"""The player, on pages of given notes. No model is needed."""

import io

import numpy as np
import pytest
import soundfile
from browser import FIND_PLAYERS, PHONE, opened, point, until
from matplotlib.image import imread

from countem_tf.audio.encode import samples_to_mp3
from countem_tf.inference.activations import Activations
from countem_tf.notes import Notes
from countem_tf.report.page import write_notes_page
from countem_tf.report.player import player_data, version
from countem_tf.report.templates import write_page

TIME = "player.transport.time"
PLAYED = "player.version.played.all.map((note) => note.pitch)"
ODD = "<img src=x onerror=alert(1)></script> & 'co\""
TRIO = Notes.of(
    [1.25, 2, 2, 3], [1.75, 2.5, 3, 4], [73, 48, 60, 72], part=[ODD, "Bass", "Alto", ODD]
)


def page_of(folder, notes):
    soundfile.write(folder / "a.wav", np.zeros(40 * 8000), 8000)
    grid = Activations(512, np.zeros((1250, 88), np.float32))
    write_notes_page(folder / "a.html", folder / "a.wav", notes, grid, None)
    return folder / "a.html"


@pytest.fixture(scope="module")
def trio(tmp_path_factory):
    return page_of(tmp_path_factory.mktemp("trio"), TRIO)


def drawn(page, selector):
    until(page, "!player.frame")
    return page.inner_text(selector)


def test_a_note_is_named_for_the_mouse_and_the_keyboard(browser, trio):
    with opened(browser, trio) as page:
        page.mouse.move(*point(page, 1.5, 73))
        assert drawn(page, ".tip") == f"C#5 at 0:01.25 for 0.50 s · {ODD}"
        page.mouse.move(*point(page, 1.5, 66))
        assert drawn(page, ".tip") == ""
        for key, name in [("Right", "C#5"), ("Right", "C3"), ("Right", "C4"), ("Left", "C3")]:
            page.keyboard.press(f"Shift+Arrow{key}")
            assert drawn(page, ".tip").startswith(f"{name} at ")
        assert page.inner_text(".clock") == "0:02.00 / 0:40"
        assert page.locator("img").count() == 0


def test_a_finger_names_a_note_that_it_nearly_hits_and_mutes_a_part(browser, trio):
    with opened(browser, trio, **PHONE) as page:
        page.touchscreen.tap(*point(page, 2.5, 61))
        assert drawn(page, ".tip") == "C4 at 0:02.00 for 1.00 s · Alto"
        page.tap("[aria-label='Mute Alto']")
        assert page.evaluate(PLAYED) == [73, 48, 72]
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_parts_are_muted_and_soloed_by_mouse_and_keyboard(browser, trio):
    with opened(browser, trio) as page:
        assert page.locator(".part bdi").all_inner_texts() == [ODD, "Alto", "Bass"]
        page.click("[aria-label='Solo Bass']")
        assert page.evaluate(PLAYED) == [48]
        page.keyboard.press("Shift+Digit2")
        assert page.evaluate(PLAYED) == [48, 60]
        page.keyboard.press("3")
        assert page.evaluate(PLAYED) == [60]
        page.focus("[aria-label='Solo Alto']")
        page.keyboard.press("Space")
        assert page.evaluate(PLAYED) == [73, 60, 72]
        assert page.get_attribute("[aria-pressed=true]", "aria-label") == "Mute Bass"
        page.evaluate("player.seek(1.8), player.play()")
        until(page, "player.transport.synth.voices.size")
        voices = "[...player.transport.synth.voices].map((v) => v.oscillator.frequency.value)"
        assert min(page.evaluate(voices)) == pytest.approx(261.6, abs=0.1)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_parts_differ_in_colour_and_in_shape(browser, trio, scheme):
    with opened(browser, trio, color_scheme=scheme, device_scale_factor=2) as page:
        pixels, colours, shapes = imread(io.BytesIO(page.screenshot()))[..., :3], [], []
        for time_s, pitch in [(3, 72), (2, 60), (2, 48)]:
            x, y = (round(2 * at) for at in point(page, time_s, pitch))
            colours.append(pixels[y, x + 6])
            shapes.append(
                np.abs(pixels[y - 16 : y + 16, x - 10 : x + 22] - colours[-1]).max(2) < 0.1
            )
    for one, other in [(0, 1), (0, 2), (1, 2)]:
        assert np.abs(colours[one] - colours[other]).max() > 0.2
        assert (shapes[one] != shapes[other]).sum() > 40


def test_one_part_gives_the_page_of_no_parts(browser, tmp_path):
    plain = page_of(tmp_path, TRIO.changed(part=None)).read_bytes()
    path = page_of(tmp_path, TRIO.changed(part=["Oboe", "Oboe", "", ""]))
    assert path.read_bytes() == plain
    with opened(browser, path) as page:
        assert not page.is_visible(".parts") and "mute" not in page.inner_text("main").lower()


def test_the_shortcuts_work_after_the_speed_and_the_fader(browser, trio):
    def choose_speed():
        page.focus(".speed")
        page.keyboard.press("ArrowDown")

    with opened(browser, trio) as page:
        for use, speed in [(choose_speed, 0.75), (lambda: page.click(".fader"), 0.75)]:
            page.evaluate("player.seek(0)")
            use()
            span_s = page.evaluate("player.roll.span")
            for key in ["ArrowRight", "+", "l"]:
                page.keyboard.press(key)
            assert page.evaluate(f"[{TIME}, player.loopStart]") == [2, 2]
            assert page.evaluate("player.roll.span") == pytest.approx(span_s / 1.5)
            page.keyboard.press("Space")
            assert page.evaluate("player.transport.isPlaying")
            assert page.evaluate("player.transport.audio.playbackRate") == speed
            page.evaluate("player.transport.pause(), player.loopStart = null")
        # Reached by the keyboard, the fader keeps its arrows.
        page.focus(".fader")
        page.keyboard.press("ArrowRight")
        assert page.evaluate("player.transport.balance") == 0.55


def test_after_back_the_controls_and_the_sound_agree(browser, trio):
    with opened(browser, trio) as page:
        page.select_option(".speed", "0.5")
        page.fill(".fader", "80")
        page.goto("about:blank")
        page.go_back()
        page.evaluate(FIND_PLAYERS)
        page.click(".play")
        sound = page.evaluate("[player.transport.audio.playbackRate, player.transport.balance]")
        assert sound == [float(page.input_value(".speed")), int(page.input_value(".fader")) / 100]


def test_the_roll_follows_a_new_loop_at_once(browser, trio):
    with opened(browser, trio) as page:
        # With the clock stopped, a roll that waits would wait for ever.
        page.evaluate("performance.now = () => 0; player.zoom(5); player.seek(10)")
        page.click(".loop")
        page.evaluate("player.seek(20), player.play()")
        page.click(".loop")
        until(page, f"{TIME} < 15 && player.roll.start < {TIME}")


def test_the_recording_plays_outside_the_graph_and_the_silent_switch_is_overruled(browser, trio):
    with opened(browser, trio) as page:
        page.evaluate("navigator.audioSession = {}")
        page.evaluate("delete AudioContext.prototype.createMediaElementSource")
        page.keyboard.press("Space")
        until(page, f"{TIME} > 0")
        assert page.evaluate("navigator.audioSession.type") == "playback"
        level = "[player.transport.audio.volume, player.transport.audio.muted]"
        for percent, volume in [(0, 1), (50, 0.5**0.5), (100, 0)]:
            page.fill(".fader", str(percent))
            assert page.evaluate(level) == [pytest.approx(volume), percent == 100]


def test_a_narrow_upbeat_loses_its_label_and_bar_1_keeps_its_own(browser, tmp_path):
    bars = [(0.2, 0), *((0.6 + 1.5 * number, number + 1) for number in range(20))]
    mp3 = samples_to_mp3(np.zeros(16_000, np.float32), 16_000)
    player = player_data(mp3, 31, [], [version("Notes", TRIO)], bars=bars)
    facts = {"title": "a", "heard": TRIO, "range_cents": (0, 0)}
    write_page(tmp_path / "a.html", "recording.html", player=player, **facts)
    labels = "player.roll.marksInView().map((mark) => mark.label).slice(0, 3)"
    with opened(browser, tmp_path / "a.html", **PHONE) as page:
        assert page.evaluate(labels) == ["", "bar 1", "bar 2"]
        page.evaluate("player.zoom(0.01, 0)")
        assert page.evaluate(labels) == ["bar 1", "bar 5", "bar 9"]
        page.evaluate("player.zoom(12, 0)")
        assert page.evaluate(labels)[:2] == ["", "bar 1"]
        page.evaluate("player.zoom(2, 0)")
        assert page.evaluate(labels)[:2] == ["bar 0", "bar 1"]


def test_a_search_finds_what_sounds_and_looks_at_few_others_even_under_a_drone(browser, trio):
    rng = np.random.default_rng(0)
    onset_s = np.r_[0, rng.integers(0, 4000, 5000) / 2]
    offset_s = onset_s + np.r_[2000, rng.integers(1, 20, 5000) / 2]
    spans_s = [[0, 0], [3.5, 4], [4, 4], [1000, 1012], [1901.3, 1901.3], [2100, 2200]]
    with opened(browser, trio) as page:
        found, looked_at = page.evaluate(
            """async ([rows, spans]) => {
                const list = new (await import("notes.js")).NoteList(rows);
                const seen = new Set();
                for (const note of list.all) {
                    const { offset } = note;
                    Object.defineProperty(note, "offset", { get: () => seen.add(note) && offset });
                }
                return [spans.map((span) => list.soundingIn(...span).length), seen.size];
            }""",
            [np.c_[onset_s, offset_s].tolist(), spans_s],
        )
    assert found == [np.sum((onset_s < end) & (offset_s > start)) for start, end in spans_s]
    assert looked_at < 200
