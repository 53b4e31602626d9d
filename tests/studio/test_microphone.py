"""Recording in Chromium, whose microphone plays a file."""

import numpy as np
import pytest
import soundfile
from browser import chromium
from studios import studio, tab


def test_the_microphone_is_recorded_as_it_sounds(tmp_path):
    folder, time_s = tmp_path / "takes", np.arange(10 * 48_000) / 48_000
    soundfile.write(tmp_path / "a.wav", 0.25 * np.sin(2 * np.pi * 440 * time_s), 48_000)
    fake = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    fake += [f"--use-file-for-fake-audio-capture={tmp_path / 'a.wav'}"]
    with chromium(*fake) as browser, studio(folder) as running, tab(browser, running) as page:
        page.click(".record")
        page.wait_for_selector(".take >> text=0:02")
        page.click("text=Stop and keep")
        page.wait_for_selector("text=1 recording")
    (path,) = folder.glob("*.wav")
    samples, rate_hz = soundfile.read(path)
    last = samples[-rate_hz:]
    assert np.abs(np.fft.rfft(last)).argmax() == pytest.approx(440, abs=5)
    # A speech filter would have turned a steady tone down by now.
    assert np.abs(last).max() == pytest.approx(0.25, abs=0.03)
