"""A new user's way through the studio in Chromium, with a real model and real processes."""

import base64

import numpy as np
import soundfile
from browser import LAPTOP, until
from studios import downloaded, find_player, heard_as, studio, tab

from countem_tf.models.storage import find_model
from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.scores.corrections import read_corrections
from countem_tf.scores.read import read_notes
from countem_tf.scores.write import write_midi

RATE_HZ = 16_000
ONSET_S = 0.5 + 0.45 * np.arange(32)
TUNE = Notes.of(ONSET_S, ONSET_S + 0.4, np.random.default_rng(0).choice([60, 62, 65, 67, 69], 32))
DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([Uint8Array.from(atob(bytes), (x) => x.charCodeAt(0))], name));
    dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
}"""
CHECKED = """player.notes.all.filter((x) => player.passages.at(x.onset).isChecked)
    .map((x) => [x.onset, x.offset, x.pitch, x.velocity])"""
SLOW = {"timeout": 400_000}


def plucked(path):
    """In AIFF, which Chromium cannot play."""
    audio, time_s = np.zeros(15 * RATE_HZ), np.arange(round(0.4 * RATE_HZ)) / RATE_HZ
    for onset_s, pitch in zip(TUNE.onset_s, TUNE.pitch, strict=True):
        partials = (np.sin(2 * np.pi * n * pitch_to_hz(pitch) * time_s) / n for n in range(1, 7))
        audio[round(onset_s * RATE_HZ) :][: len(time_s)] = sum(partials) * np.exp(-9 * time_s) / 4
    soundfile.write(path, audio, RATE_HZ)
    return path


def drop(page, path):
    page.evaluate(DROP, [path.name, base64.b64encode(path.read_bytes()).decode()])


def test_from_an_empty_folder_to_ones_own_model(browser, tmp_path):
    folder = tmp_path / "new folder"
    write_midi(score := tmp_path / "tune.mid", TUNE)
    with studio(folder, "--steps=3") as running, tab(browser, running, **LAPTOP) as page:
        page.wait_for_selector("text=Add a recording.")
        drop(page, recording := plucked(tmp_path / "tune.aiff"))
        drop(page, score)
        page.wait_for_selector("text=Transcribing")
        page.wait_for_selector("text=Score: ok", **SLOW)
        (folder / "tune.mid").unlink()
        page.wait_for_selector("text=No score")

        page.click("text=tune")
        find_player(page)
        for key in "Shift+ArrowRight", "Delete", "Enter":
            page.keyboard.press(key)
        until(page, "player.transport.isPlaying && player.transport.readings.length")
        until(page, "!player.isUnsaved")
        checked = page.evaluate(CHECKED)
        page.reload()
        find_player(page)
        assert page.evaluate(CHECKED) == checked != []
        corrections = (folder / "tune.corrections.json").read_bytes()

        page.click("nav >> text=Teach")
        page.click("button:text-is('Teach')")
        page.wait_for_selector(".in-lesson >> text=Listening", **SLOW)
        page.wait_for_selector("text=Lesson 1:", **SLOW)
        find_player(page)
        assert page.locator(".versions button").all_inner_texts() == ["Before", "After", "Yours"]
        page.click("text=Use this model")
        page.wait_for_selector("text=This model is in use")

        page.click("nav >> text=Correct")
        find_player(page)
        assert page.evaluate(CHECKED) == checked
        assert len(read_notes(downloaded(page, "midi"))) == page.evaluate("player.notes.all.length")
        model = find_model(downloaded(page, "model"))
        assert model.read_bytes() == (folder / ".countem/models/1/model.keras").read_bytes()

        page.click("nav >> text=Teach")
        page.click("text=The starting model")
        page.wait_for_selector("text=Use this model")
        page.click("nav >> text=Recordings")
        seconds = int(read_corrections(folder / "tune.corrections.json").checked_s)
        page.wait_for_selector(f".list li >> text={seconds} s checked")
        assert page.locator(".list li").count() == 1
    assert (folder / "tune.aiff").read_bytes() == recording.read_bytes()
    assert (folder / "tune.corrections.json").read_bytes() == corrections


def test_a_lesson_can_be_cancelled_and_does_not_outlive_the_server(browser, tmp_path):
    heard_as(tmp_path, "a.wav", TUNE, 15)
    # `studio` returns only when the lesson's process has ended too.
    with studio(tmp_path, "--steps=1000000") as running, tab(browser, running, "teach") as page:
        page.click("button:text-is('Teach')")
        page.click(".cancel")
        page.wait_for_selector("text=was cancelled")
        assert not list(tmp_path.glob(".countem/models/*"))
        page.click("button:text-is('Teach')")
        page.wait_for_selector("text=Getting ready")
        running.ask("lessons", {}, 409)
        running.kill()
        page.wait_for_selector("text=The studio has stopped")
    with studio(tmp_path) as running, tab(browser, running, "teach") as page:
        page.wait_for_selector("text=closed during the last lesson")
        assert not list(tmp_path.glob(".countem/models/*"))
