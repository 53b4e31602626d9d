#!/usr/bin/env python3
"""A page in Chromium: 30 minutes and 20,000 notes, and how well playback keeps the two in time.

The last needs PulseAudio, to record what a loudspeaker would get.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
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
# The milliseconds that it takes to move a note and draw it, and to find the note at a point.
EDIT_TIMES = """() => Array.from({ length: 30 }, (_, index) => {
    const { roll, version: { shown } } = player;
    const start = performance.now();
    shown.all[shown.indexAt(900) + index].onset -= 0.1;
    shown.set(shown.all);
    player.notesChanged();
    player.draw();
    const drawn = performance.now();
    roll.noteAt(shown, 500, 100, 16);
    return [drawn - start, performance.now() - drawn];
})"""


@contextmanager
def loudspeaker(folder: Path) -> Iterator[None]:
    """A sound server of our own, which the programs that start meanwhile play into."""
    socket = folder / "sound"
    os.environ.update(PULSE_SERVER=f"unix:{socket}", PULSE_RUNTIME_PATH=str(folder))
    command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--log-level=0"]
    command += ["-L", "module-null-sink rate=48000"]
    command += ["-L", f"module-native-protocol-unix auth-anonymous=1 socket={socket}"]
    with subprocess.Popen(command) as server:
        try:
            while not socket.exists() and server.poll() is None:
                time.sleep(0.1)
            yield
        finally:
            server.terminate()


def notes_late_ms(speed: float, seconds: int = 6) -> np.ndarray:
    """`[n]`: how late the notes sound, which are due half way between the recording's tones."""
    command = ["parec", "-d", "null.monitor", "--format=float32le", "--channels=1"]
    command += [f"--rate={SAMPLE_RATE_HZ}", "--latency-msec=50"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as recorder:
        assert recorder.stdout
        samples = np.frombuffer(recorder.stdout.read(4 * seconds * SAMPLE_RATE_HZ), np.float32)
        recorder.terminate()
    loud = np.flatnonzero(np.abs(samples[:-800]) > 0.01)
    attacks = loud[1:][np.diff(loud) > SAMPLE_RATE_HZ // 50]
    # Slowing down can repeat a scrap of a tone, which is no attack.
    attacks = attacks[[np.abs(samples[at + 400 : at + 800]).mean() > 0.01 for at in attacks]]
    peak_hz = [20 * np.abs(np.fft.rfft(samples[at : at + 800])).argmax() for at in attacks]
    is_note = np.array(peak_hz) < 550
    apart_s = np.diff(attacks)[is_note[1:] & ~is_note[:-1]] / SAMPLE_RATE_HZ
    return 1000 * (apart_s - 0.25 / speed)


def write_page(folder: Path, seconds: int, notes: Notes) -> Path:
    """The recording has a short tone every half second."""
    time_s = np.arange(SAMPLE_RATE_HZ // 2) / SAMPLE_RATE_HZ
    tone = 0.3 * np.sin(2 * np.pi * 660 * time_s) * (time_s < 0.1)
    soundfile.write(folder / "a.wav", np.tile(tone, 2 * seconds), SAMPLE_RATE_HZ)
    grid = Activations(512, np.zeros((seconds * SAMPLE_RATE_HZ // 512, 88), np.float32))
    write_notes_page(folder / "a.html", folder / "a.wav", notes, grid, None)
    return folder / "a.html"


def measure_speed(folder: Path) -> None:
    rng = np.random.default_rng(0)
    with chromium() as browser:
        onset_s, start = rng.uniform(0, 1799, 20_000), time.perf_counter()
        pitch, part = rng.integers(30, 100, 20_000), rng.choice(list("SATB"), 20_000)
        notes = Notes.of(onset_s, onset_s + 0.5, pitch, part=part)
        path = write_page(folder, 1800, notes)
        print(f"{path.stat().st_size / 1e6:.1f} MB, written in {time.perf_counter() - start:.0f} s")
        with opened(browser, path) as page:
            page.evaluate("player.seek(900)")
            edit_ms, find_ms = np.array(page.evaluate(EDIT_TIMES)).T
            print(f"an edit: {np.median(edit_ms):.0f} ms, at most {edit_ms.max():.0f} ms")
            print(f"finding the note at a point: at most {find_ms.max():.1f} ms")
            page.keyboard.press("Space")
            for zoom in (1, 0.1, 0.01):
                span_s = page.evaluate(f"player.zoom({zoom}), player.roll.span")
                frames_ms = np.diff(page.evaluate(FRAME_TIMES))
                rate, slow_ms = 1000 / frames_ms.mean(), np.quantile(frames_ms, 0.99)
                print(
                    f"{span_s:.0f} s in view: {rate:.0f} frames a second, 99 % in {slow_ms:.0f} ms"
                )


def measure_timing(folder: Path) -> None:
    onset_s = 0.25 + np.arange(120) / 2
    path = write_page(folder, 60, Notes.of(onset_s, onset_s + 0.05, [69] * 120))
    with (
        loudspeaker(folder),
        chromium(ignore_default_args=["--mute-audio"]) as browser,
        opened(browser, path) as page,
    ):
        page.keyboard.press("Space")
        for speed in ("1", "0.75", "0.5"):
            page.select_option(".speed", speed)
            until(page, "player.transport.readings.length > 14")
            late_ms = notes_late_ms(float(speed))
            print(f"speed {speed}: notes {min(late_ms):+.0f} to {max(late_ms):+.0f} ms late")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure_speed(Path(scratch))
        measure_timing(Path(scratch))
