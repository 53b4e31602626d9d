#!/usr/bin/env python3
"""A page in Chromium: 30 minutes and 20,000 notes, and how well playback keeps the two in time."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "tests")]

from browser import chromium, opened, until  # noqa: E402

from countem_tf.inference.activations import Activations  # noqa: E402
from countem_tf.notes import Notes  # noqa: E402
from countem_tf.report.page import write_notes_page  # noqa: E402
from countem_tf.timing import SAMPLE_RATE_HZ  # noqa: E402

FRAME_TIMES = """async () => {
    const times = [];
    while (times.length < 180) times.push(await new Promise(requestAnimationFrame));
    return times;
}"""
# Records the recording and the synthesiser where they are mixed, and gives each one's attacks.
ATTACKS = """async (seconds) => {
    const { context, recordingGain, notesGain } = player.transport;
    const [merger, tap] = [context.createChannelMerger(2), context.createScriptProcessor(4096, 2)];
    [recordingGain, notesGain].forEach((node, index) => node.connect(merger, 0, index));
    merger.connect(tap).connect(context.destination);
    const [attacks, last] = [[[], []], [-1, -1]];
    let samples = 0;
    tap.onaudioprocess = ({ inputBuffer }) => {
        for (const side of [0, 1]) {
            inputBuffer.getChannelData(side).forEach((value, index) => {
                const now = (samples + index) / context.sampleRate;
                if (Math.abs(value) < 0.01) return;
                if (now - last[side] > 0.1) attacks[side].push(now);
                last[side] = now;
            });
        }
        samples += inputBuffer.length;
    };
    await new Promise((done) => setTimeout(done, 1000 * seconds));
    tap.disconnect();
    return attacks;
}"""


def write_page(folder: Path, seconds: int, notes: Notes) -> Path:
    """The recording has a short tone every half second."""
    time_s = np.arange(SAMPLE_RATE_HZ // 2) / SAMPLE_RATE_HZ
    tone = 0.3 * np.sin(2 * np.pi * 660 * time_s) * (time_s < 0.1)
    soundfile.write(folder / "a.wav", np.tile(tone, 2 * seconds), SAMPLE_RATE_HZ)
    grid = Activations(512, np.zeros((seconds * SAMPLE_RATE_HZ // 512, 88), np.float32))
    write_notes_page(folder / "a.html", folder / "a.wav", notes, grid, None)
    return folder / "a.html"


def main() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        onset_s, start = rng.uniform(0, 1799, 20_000), time.perf_counter()
        notes = Notes.of(onset_s, onset_s + 0.5, rng.integers(30, 100, 20_000))
        path = write_page(Path(folder), 1800, notes)
        print(f"{path.stat().st_size / 1e6:.1f} MB, written in {time.perf_counter() - start:.0f} s")
        with opened(browser, path) as page:
            page.evaluate("player.seek(900)")
            page.keyboard.press("Space")
            for zoom in (1, 0.1, 0.01):
                span_s = page.evaluate(f"player.zoom({zoom}), player.roll.span")
                frames_ms = np.diff(page.evaluate(FRAME_TIMES))
                rate, slow_ms = 1000 / frames_ms.mean(), np.quantile(frames_ms, 0.99)
                print(
                    f"{span_s:.0f} s in view: {rate:.0f} frames a second, 99 % in {slow_ms:.0f} ms"
                )

        onset_s = np.arange(120) / 2
        path = write_page(Path(folder), 60, Notes.of(onset_s, onset_s + 0.1, [69] * 120))
        with opened(browser, path) as page:
            page.keyboard.press("Space")
            for speed in ("1", "0.75", "0.5"):
                page.select_option(".speed", speed)
                until(page, "player.transport.readings.length > 14")
                recorded, played = (np.array(side[1:]) for side in page.evaluate(ATTACKS, 6))
                apart_ms = 1000 * (played[1:-1, None] - recorded)
                late_ms = [min(row, key=abs) for row in apart_ms]
                print(f"speed {speed}: notes {min(late_ms):+.0f} to {max(late_ms):+.0f} ms late")


if __name__ == "__main__":
    main()
