"""Correcting notes in Chromium. What the model has heard is given, so none is needed."""

import itertools

import pytest
from browser import LAPTOP, PHONE, SMALLEST_CONTROL, point, until
from studios import find_player, heard_as, studio, tab

from countem_tf.notes import Notes
from countem_tf.scores.corrections import Corrections, read_corrections, write_corrections

ODD = "<img src=x onerror=alert(1)> & 'co"
# The last passage has the only doubtful notes.
HEARD = Notes.of([1, 2, 3, 10, 18, 19], [1.8, 2.5, 4, 11, 18.5, 20], [60, 64, 64, 62, 65, 67])
HEIGHTS = [0.99, 0.99, 0.99, 0.99, 0.55, 0.9]
SHOWN = "player.notes.all.map((x) => [x.onset, x.offset, x.pitch])"
_numbers = itertools.count()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("songs")


@pytest.fixture(scope="module")
def running(folder):
    with studio(folder) as started:
        yield started


@pytest.fixture
def song(folder):
    """A new recording's page, and the path of its corrections."""
    name = f"{ODD} {next(_numbers)}"
    key = heard_as(folder, f"{name}.wav", HEARD, 22.5, heights=HEIGHTS)
    return f"correct?recording={key}", folder / f"{name}.corrections.json"


def at_the_start(page):
    find_player(page)
    page.evaluate("player.passages.goTo(player.passages.at(0)), player.draw()")


def drag(page, start, end):
    page.mouse.move(*point(page, *start))
    page.mouse.down()
    page.mouse.move(*point(page, *end), steps=3)
    page.mouse.up()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def saved(page):
    until(page, "!player.isUnsaved")
    return page.evaluate(SHOWN)


def assert_starts_with(page, *rows):
    assert saved(page)[: len(rows)] == [pytest.approx(row, abs=0.02) for row in rows]


def test_each_edit_with_the_mouse_is_saved_and_can_be_undone(browser, running, song):
    with tab(browser, running, song[0], **LAPTOP) as page:
        at_the_start(page)
        assert page.inner_text("h1").startswith(ODD)
        before = saved(page)
        drag(page, (1.4, 60), (1.1, 62))
        assert_starts_with(page, [0.7, 1.5, 62])
        drag(page, (1.49, 62), (1.79, 62))
        drag(page, (0.71, 62), (0.51, 62))
        page.mouse.dblclick(*point(page, 0.2, 57))
        page.mouse.click(*point(page, 3.25, 64))
        page.click("text=Split")
        rows = [0.2, 1.2, 57], [0.5, 1.8, 62], [2, 2.5, 64], [3, 3.25, 64], [3.25, 4, 64]
        assert_starts_with(page, *rows)
        drag(page, (1.9, 66), (3.1, 63))
        page.click("text=Join")
        page.mouse.click(*point(page, 3.6, 64))
        page.click("text=Delete")
        page.mouse.click(*point(page, 1, 62))
        page.select_option(".part-choice", label="New part…")
        page.keyboard.type(f"{ODD}\n")
        until(page, "player.selected.part")
        assert_starts_with(page, *rows[:2], [2, 3.25, 64], [10, 11, 62])
        after, kept = saved(page), read_corrections(song[1])
        assert (kept.notes.rows()[:, :3].tolist(), kept.checked_s) == (after[:3], 0)
        assert kept.notes.part.tolist() == ["", ODD, ""]
        assert page.locator("img").count() == 1

        press(page, *["Control+z"] * 8)
        assert (saved(page), song[1].exists()) == (before, False)
        press(page, *["Control+Shift+z"] * 8)
        assert saved(page) == after
        page.reload()
        find_player(page)
        assert saved(page) == after


def test_the_keyboard_alone_makes_each_edit_and_a_touched_note_sounds(browser, running, song):
    with tab(browser, running, song[0], **LAPTOP) as page:
        at_the_start(page)
        page.evaluate(
            """() => {
                window.sounded = [];
                const { start } = OscillatorNode.prototype;
                OscillatorNode.prototype.start = function (when) {
                    sounded.push(Math.round(this.frequency.value));
                    start.call(this, when);
                };
            }"""
        )
        press(page, "Shift+ArrowRight", "ArrowUp", "Shift+ArrowDown")
        assert page.evaluate("sounded") == [262, 277, 139]
        press(page, *["ArrowRight"] * 3, "Alt+ArrowLeft", "s")
        assert saved(page)[:2] == [[1.03, 1.42, 49], [1.42, 1.81, 49]]
        press(page, "Shift+ArrowRight", "j", "Shift+ArrowLeft", "Delete", "a", "p")
        page.keyboard.type("Alto\n")
        until(page, "player.selected.part")
        assert [row[0] for row in saved(page)[:3]] == [1.03, 1.42, 2]
        assert saved(page)[2] == [2, 4, 64]
        press(page, "Shift+ArrowRight", "p")
        saved(page)
        assert read_corrections(song[1]).notes.part.tolist() == ["", "Alto", "Alto"]


def test_one_key_checks_the_passage_and_goes_to_the_next_most_doubtful(browser, running, song):
    with tab(browser, running, song[0], **LAPTOP) as page:
        find_player(page)
        start_s, end_s = page.evaluate("Object.values(player.transport.loop)")
        assert start_s < 18 < 20 < end_s
        assert page.evaluate(
            "player.notes.all.filter((x) => x.isDoubtful).map((x) => x.pitch)"
        ) == [65]
        press(page, "Enter")
        saved(page)
        kept = read_corrections(song[1])
        assert (kept.checked.tolist(), kept.notes.pitch.tolist()) == ([[start_s, end_s]], [65, 67])
        until(page, "player.transport.isPlaying && player.transport.time < 8")
        # While the passage plays, its notes stay under the mouse.
        assert page.evaluate("player.seek(6), player.draw(), player.roll.start") == 0
        press(page, "Enter", "Space")
        # Out of sight, the last passage is only shown.
        page.evaluate("player.roll.scrollTo(99)")
        press(page, "Enter")
        assert page.evaluate("player.passages.checked.length") == 2
        press(page, "Enter")
        page.wait_for_selector("text=All of this recording is checked")
        page.click("text=Uncheck")
        saved(page)
        assert read_corrections(song[1]).checked_notes.pitch.tolist() == [60, 64, 64, 65, 67]


def test_a_tab_follows_changes_from_elsewhere_and_never_overwrites_them(browser, running, song):
    with tab(browser, running, song[0]) as one, tab(browser, running, song[0]) as other:
        for page in one, other:
            at_the_start(page)
        press(one, "Shift+ArrowRight", "Delete")
        until(other, "player.notes.all.length === 5")
        # From now on this tab hears of no change until it saves one.
        other.route("**/status?*", lambda _: None)
        other.wait_for_event("request", lambda asked: "status" in asked.url)
        write_corrections(song[1], Corrections([[0, 8]], Notes.of([5], [6], [70])))
        theirs = song[1].read_bytes()
        press(other, "Shift+ArrowRight", "ArrowUp")
        other.wait_for_selector("text=without your last change")
        assert (saved(other)[0], song[1].read_bytes()) == ([5, 6, 70], theirs)
        until(one, "player.notes.all[0].pitch === 70")


def test_damaged_corrections_are_named_and_kept(browser, running, song, folder):
    song[1].write_text('{"version": 1, "checked": [')
    with tab(browser, running, song[0]) as page:
        page.wait_for_selector("text=is not valid JSON")
        page.click(".set-aside")
        find_player(page)
    (kept,) = folder.glob(".countem/set-aside/*")
    assert kept.read_text() == '{"version": 1, "checked": ['


def test_a_killed_server_loses_no_saved_edit_and_the_page_says_so(browser, tmp_path):
    path = f"correct?recording={heard_as(tmp_path, 'a.wav', HEARD, 22.5)}"
    with studio(tmp_path) as first, tab(browser, first, path) as page:
        at_the_start(page)
        press(page, "Shift+ArrowRight", "ArrowUp")
        saved(page)
        press(page, "ArrowUp")
        first.kill()
        page.wait_for_selector(".gone")
        is_all_saved = "All your changes" in page.inner_text(".gone")
        press(page, "ArrowUp")
        assert page.evaluate(SHOWN)[0] == [1, 1.8, 62]
    with studio(tmp_path) as second, tab(browser, second, path) as page:
        find_player(page)
        assert second.root != first.root
        assert saved(page)[0][2] in ([62] if is_all_saved else [61, 62])


def test_a_finger_can_edit_on_a_phone(browser, running, song):
    with tab(browser, running, song[0], **PHONE) as page:
        at_the_start(page)
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.evaluate(SMALLEST_CONTROL) >= 44
        page.touchscreen.tap(*point(page, 3.5, 64))
        fingers = page.context.new_cdp_session(page)
        for kind, pitch in ("Start", 64), ("Move", 66), ("Move", 68), ("End", None):
            places = [dict(zip("xy", point(page, 3.5, pitch), strict=True))] if pitch else []
            fingers.send(
                "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": places}
            )
        until(page, "player.notes.all[2].pitch === 68")
        page.tap("button:text-is('Down')")
        assert saved(page)[2] == [3, 4, 67]
