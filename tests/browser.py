"""Pages in a real Chromium that has no network but loopback."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_QUIET += ["--disable-quic", "--no-first-run"]
_QUIET += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
FIND_PLAYERS = """async () => {
    window.players = (await import("player.js")).players;
    window.player = players[0];
}"""
LAPTOP = {"viewport": {"width": 1280, "height": 680}}
PHONE = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
#: The shorter side of the smallest control, in pixels.
SMALLEST_CONTROL = """Math.min(...[...document.querySelectorAll("button, select, input, a")]
    .map((control) => control.getBoundingClientRect())
    .filter((box) => box.height)
    .flatMap((box) => [box.width, box.height]))"""


@contextmanager
def chromium(*flags, **options):
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=CHROMIUM, args=[*_QUIET, *flags], **options
        )


@contextmanager
def opened(browser, path, **options):
    """The page, with its `players`, the first as `player`. Any error or request fails the test."""
    faults = []
    with browser.new_context(offline=True, **options) as context:
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", faults.append)
        page.on("request", lambda asked: asked.url.startswith("http") and faults.append(asked.url))
        page.goto(path.as_uri())
        page.evaluate(FIND_PLAYERS)
        yield page
    assert not faults


def table_of(page):
    return [row.locator("td").all_inner_texts() for row in page.locator("tbody tr").all()]


def point(page, time_s, pitch):
    """Where that lies on the roll of the page's `player`."""
    box = page.locator("canvas").bounding_box()
    x, y = page.evaluate(f"[player.roll.xOf({time_s}), player.roll.yOf({pitch} - 0.5)]")
    return box["x"] + x, box["y"] + y


def until(page, condition):
    """Waits for a JavaScript expression to be true."""
    page.evaluate(
        f"""async () => {{
            for (let tries = 0; !({condition}); tries++) {{
                if (tries > 3000) throw Error("timed out");
                await new Promise((done) => setTimeout(done, 10));
            }}
        }}"""
    )
