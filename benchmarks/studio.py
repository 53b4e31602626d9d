#!/usr/bin/env python3
"""The studio in Chromium: a folder of 500 recordings, and edits among 20,000 notes.

What the model has heard is made up, so that no transcribing competes for the cores.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests")]

from browser import LAPTOP, chromium  # noqa: E402
from studios import find_player, heard_as, studio, tab  # noqa: E402

from countem_tf.notes import Notes  # noqa: E402
from countem_tf.scores.corrections import Corrections, write_corrections  # noqa: E402
from countem_tf.scores.write import write_midi  # noqa: E402

# From a key's own time to the end of the frame that shows its edit, and to the edit being saved.
TIME_EDITS = """() => {
    window.times = [];
    addEventListener("keydown", async ({ timeStamp, key }) => {
        if (key === "Control") return;
        await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
        const shownMs = performance.now() - timeStamp;
        await player.draft.saving;
        times.push([shownMs, performance.now() - timeStamp]);
    });
}"""
PAINTED_MS = """async () => {
    const last = () => document.querySelector(".list li:nth-child(500)");
    while (!last()) await new Promise(requestAnimationFrame);
    await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    return performance.now();
}"""
EDITS = ["ArrowUp", "ArrowRight", "s", "j", "a", "Delete", "Control+z", "ArrowDown"] * 5


def random_notes(count: int, seconds: int) -> Notes:
    rng = np.random.default_rng(0)
    onset_s = rng.uniform(0, seconds - 1, count)
    pitch, part = rng.integers(40, 90, count), rng.choice(list("SATB"), count)
    return Notes.of(onset_s, onset_s + 0.5, pitch, part=part)


def measure_folder(browser, folder: Path) -> None:
    """Every recording has corrections, and every other one a score."""
    notes = random_notes(200, 30)
    for number in range(500):
        score = folder / f"piece {number} a.mid" if number % 2 else None
        if score:
            write_midi(score, notes)
        heard_as(folder, f"piece {number} a.wav", notes, 30, score=score)
        write_corrections(
            folder / f"piece {number} a.corrections.json", Corrections([[0, 30]], notes)
        )
    start_s = time.perf_counter()
    with studio(folder) as running:
        print(f"the server is up after {time.perf_counter() - start_s:.1f} s")
        for visit in ("first", "second"):
            with tab(browser, running, **LAPTOP) as page:
                print(f"500 recordings, {visit} visit: {page.evaluate(PAINTED_MS) / 1000:.2f} s")


def measure_edits(browser, folder: Path) -> None:
    heights = np.random.default_rng(0).uniform(0.5, 1, 20_000)
    key = heard_as(folder, "long.wav", random_notes(20_000, 1800), 1800, heights=heights)
    with studio(folder) as running:
        for visit in ("first", "second"):
            with tab(browser, running, f"correct?recording={key}", **LAPTOP) as page:
                find_player(page)
                print(
                    f"30 minutes, {visit} visit: {page.evaluate('performance.now()') / 1000:.1f} s"
                )
                if visit == "second":
                    time_edits(page)


def time_edits(page) -> None:
    page.keyboard.press("Shift+ArrowRight")
    page.evaluate(TIME_EDITS)
    (browser := page.context.new_cdp_session(page)).send(
        "Performance.enable", {"timeDomain": "threadTicks"}
    )
    for key in EDITS:
        page.keyboard.press(key)
        page.evaluate("player.draft.saving")
    metrics = {x["name"]: x["value"] for x in browser.send("Performance.getMetrics")["metrics"]}
    print(
        f"an edit takes {1000 * metrics['TaskDuration'] / len(EDITS):.0f} ms of the page's thread"
    )
    shown_ms, saved_ms = np.array(page.evaluate("times")).T
    print(f"an edit shows in {np.median(shown_ms):.0f} ms, at most {shown_ms.max():.0f} ms")
    print(f"it is on the disk in {np.median(saved_ms):.0f} ms, at most {saved_ms.max():.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chromium() as started:
        measure_folder(started, Path(scratch, "many"))
        measure_edits(started, Path(scratch, "long"))
