import subprocess
import sys

import numpy as np
import pytest
from browser import LAPTOP, PHONE, SMALLEST_CONTROL, opened, table_of, until
from plain_music import RATE_HZ

from countem_tf import Notes
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.report.run import EXCERPT_S, MOST_EXCERPTS, Excerpt, RunSummary, write_run_report
from countem_tf.scores.score import Counts


def test_the_report_of_a_huge_run_is_small_and_has_the_worst_pair_first(tmp_path):
    noise = np.random.default_rng(0).standard_normal(EXCERPT_S * RATE_HZ, np.float32)
    notes = Notes.of(np.linspace(0, 44, 60_000), np.linspace(1, 45, 60_000), [100] * 60_000)
    verdicts = {f"{i}{'&' * 999}": Verdict(None, {Finding.EXCERPT: "&" * 999}) for i in range(5000)}
    verdicts["the worst"] = Verdict(None, {Finding.MISMATCH: "another piece"})
    excerpts = [Excerpt("a", 0, noise, [], notes, notes, notes)] * MOST_EXCERPTS
    run = RunSummary("", True, excerpts, verdicts, 0, [], [{}], {}, unsure=excerpts)
    write_run_report(tmp_path / "a.html", run)
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert len(text.encode()) < 20e6
    assert "<tbody><tr><td>the worst<" in text


def test_every_table_is_filled_and_names_stay_text(browser, tmp_path):
    name, shown = "<i>{{ 1 }} & \udcff", "<i>{{ 1 }} & ?"
    notes = Notes.of([0.1], [0.5], [60])
    run = RunSummary(
        outcome=f"{name} 5 %",
        is_held_out=True,
        excerpts=[Excerpt(name, 61, np.zeros(RATE_HZ, np.float32), [], notes, notes)],
        verdicts={name: Verdict(None, {Finding.MOVEMENT: f"see {name}"}, confidence=0)},
        best=1,
        agreements=[50, 60],
        test_sets=[{name: compare_notes(notes, notes)}] * 2,
        other_instruments={"before": {name: 90}, "after": {name: 88.5}},
    )
    write_run_report(tmp_path / "a.html", run)
    with opened(browser, tmp_path / "a.html") as page:
        assert page.locator("i:not(.legend i)").count() == 0
        assert page.inner_text("h1 + p") == f"{shown} 5\N{NO-BREAK SPACE}%"
        assert page.inner_text("h3") == f"{shown}, from 1:01"
        assert [row.locator("th, td").all_inner_texts() for row in page.locator("tr").all()] == [
            ["Recording", "Verdict (confidence)", "What to do"],
            [shown, "movement (0.00)", f"See {shown}. Nothing to do."],
            ["Pass", "Agreement, held out", f"F on {shown}"],
            ["start", "50.0", "100.0"],
            ["1, handed back", "60.0", "100.0"],
            ["Instrument", "Before", "After", "Change"],
            [shown, "90.0", "88.5", "-1.5"],
        ]


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Of a run from counts, in which the last model has other verdicts on three pairs."""
    counts = Counts(np.zeros(1), np.ones(1), np.ones((1, 88), int))
    ok, wrong = Verdict(counts), Verdict(None, {Finding.MISMATCH: "another piece"})
    unsure = Verdict(counts, {Finding.UNSURE: "the model hears no clear notes"})
    notes, labels = Notes.of([0.1, 1], [0.5, 2], [60, 48]), Notes.of([0.2], [0.6], [72])
    duet, silence = notes.changed(part=["Oboe", "Horn"]), np.zeros(9 * RATE_HZ, np.float32)
    run = RunSummary(
        outcome="Training helped.",
        is_held_out=True,
        excerpts=[Excerpt(name, 0, silence, [], notes, duet) for name in "abcd"],
        verdicts={"a": unsure, "b": unsure, "c #1?": unsure, "d": wrong, "e": unsure},
        best=1,
        agreements=[50, 60],
        test_sets=[{}],
        other_instruments={"before": {"x": 95.54, "y": 95.44}, "after": {"x": 95.46, "y": 95.46}},
        kinds="counts",
        last_verdicts={"a": ok, "b": unsure, "c #1?": unsure, "d": ok, "e": wrong},
        unsure=[Excerpt("b", 0, silence, [], notes, notes, labels)],
    )
    path = tmp_path_factory.mktemp("runs") / "run" / "report.html"
    write_run_report(path, run)
    return path


def test_verdicts_are_the_last_model_s_and_their_advice_can_be_followed(browser, report):
    with opened(browser, report) as page:
        rows = {name: rest for name, *rest in table_of(page)}
        assert rows["a"] == ["ok", "Nothing to do."]
        assert rows["d"][0] == "ok" and "left it out" in rows["d"][1] and "--init" in rows["d"][1]
        assert rows["e"][0] == "mismatch" and "Training used it" in rows["e"][1]
        assert "4 of 5 recordings were used" in page.inner_text("main")
        assert "counts were used" in rows["b"][1] and "score" not in page.inner_text("main")
        link = page.locator("a:text('c #1?')").evaluate("(link) => link.href")
        assert link == (report.parent / "labels" / "c #1?.mid").as_uri()
        page.click("text=Go to its labels")
        page.keyboard.press("Space")
        until(page, "players[4].transport.isPlaying")
        assert page.evaluate("players[4].version.played.all.map((note) => note.pitch)") == [72]


def test_space_plays_the_player_that_is_in_view(browser, report):
    playing = "players.map((one) => +one.transport.isPlaying).join('')"
    with opened(browser, report, **LAPTOP) as page:
        page.click(".play")
        page.evaluate("players[2].element.scrollIntoView()")
        page.keyboard.press("Space")
        until(page, f"{playing} === '00100'")
        page.keyboard.press("Space")
        until(page, f"{playing} === '00000'")


def test_a_version_without_parts_is_heard_whole_whatever_is_solo(browser, report):
    with opened(browser, report) as page:
        page.click("[aria-label='Solo Horn']")
        for name, count, has_parts in [("Before", 2, False), ("After", 1, True)]:
            page.click(f"button:text-is('{name}')")
            assert page.evaluate("player.version.played.all.length") == count
            assert page.is_visible(".parts") == has_parts


def test_the_report_adds_up_explains_itself_and_can_be_read_on_a_phone(browser, report):
    with opened(browser, report, **PHONE) as page:
        assert page.title() == "Training report: run"
        assert table_of(page)[-2:] == [["x", "95.5", "95.5", "0.0"], ["y", "95.4", "95.5", "+0.1"]]
        assert page.is_visible("text=F rates a transcription")
        assert page.locator(".prose td").nth(2).bounding_box()["width"] > 300
        assert page.evaluate(SMALLEST_CONTROL) >= 44
        assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_jinja_is_not_imported_until_a_page_is_written():
    modules = "sys, countem_tf.report.files, countem_tf.report.page, countem_tf.report.run"
    code = f"import {modules}; assert 'jinja2' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
