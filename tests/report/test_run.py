import subprocess
import sys

import numpy as np
from browser import chromium, opened
from plain_music import RATE_HZ

from countem_tf import Notes
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.report.run import EXCERPT_S, MOST_EXCERPTS, Excerpt, RunSummary, write_run_report


def test_the_report_of_a_huge_run_is_small_and_has_the_worst_pair_first(tmp_path):
    noise = np.random.default_rng(0).standard_normal(EXCERPT_S * RATE_HZ, np.float32)
    notes = Notes.of(np.linspace(0, 44, 60_000), np.linspace(1, 45, 60_000), [100] * 60_000)
    verdicts = {f"{i}{'&' * 999}": Verdict(None, {Finding.EXCERPT: "&" * 999}) for i in range(5000)}
    verdicts["the worst"] = Verdict(None, {Finding.MISMATCH: "another piece"})
    excerpts = [Excerpt("a", 0, noise, 0, notes, notes)] * MOST_EXCERPTS
    write_run_report(tmp_path / "a.html", RunSummary("", True, excerpts, verdicts, 0, [], [{}], {}))
    text = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert len(text.encode()) < 20e6
    assert "<tbody><tr><td>the worst<" in text


def test_every_table_is_filled_and_names_stay_text(tmp_path):
    name, shown = "<i>{{ 1 }} & \udcff", "<i>{{ 1 }} & ?"
    notes = Notes.of([0.1], [0.5], [60])
    run = RunSummary(
        outcome=f"{name} 5 %",
        is_held_out=True,
        excerpts=[Excerpt(name, 61, np.zeros(RATE_HZ, np.float32), 0, notes, notes)],
        verdicts={name: Verdict(None, {Finding.MOVEMENT: f"see {name}"}, confidence=0)},
        best=1,
        agreements=[50, 60],
        test_sets=[{name: compare_notes(notes, notes)}] * 2,
        other_instruments={"before": {name: 90}, "after": {name: 88.5}},
    )
    write_run_report(tmp_path / "a.html", run)
    with chromium() as browser, opened(browser, tmp_path / "a.html") as page:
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


def test_jinja_is_not_imported_until_a_page_is_written():
    modules = "sys, countem_tf.report.files, countem_tf.report.page, countem_tf.report.run"
    code = f"import {modules}; assert 'jinja2' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
