"""Beats, sheet music and downloads in Chromium."""

import numpy as np
import pretty_midi
import pytest
from browser import LAPTOP, point, until
from studios import downloaded, find_player, heard_as, studio, tab

from countem_tf.notation.beats import read_beats
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes

ONSET_S = 1 + 0.5 * np.arange(24)
PARTS = ["<b>Bass</b>", "Alto", "Alto"] * 8
WALTZ = Notes.of(ONSET_S, ONSET_S + 0.45, np.tile([48, 64, 67], 8), part=PARTS)


def test_beats_are_corrected_with_the_sheet_in_view_and_go_into_the_downloads(browser, tmp_path):
    key = heard_as(tmp_path, "Valse é.wav", WALTZ, 14)
    theirs = "".join(f"{time_s}\t{index % 2 + 1}\n" for index, time_s in enumerate(ONSET_S))
    (path := tmp_path / "Valse é.beats").write_text(theirs)

    def beats():
        until(page, "!player.isUnsaved && !player.taps.length")
        return read_beats(path)

    with (
        studio(tmp_path) as running,
        tab(browser, running, f"sheet?recording={key}", **LAPTOP) as page,
    ):
        find_player(page)
        page.wait_for_selector("text=12 bars of 2/4")
        page.select_option(".meter", "3/4")
        page.wait_for_selector("text=bars of 3/4")
        page.mouse.click(*point(page, 1.5, 56))
        page.keyboard.press("b")
        assert beats().place[:5].tolist() == [3, 1, 2, 3, 1]
        page.keyboard.press("Control+z")
        assert beats().place[:4].tolist() == [1, 2, 3, 1]
        assert [x.read_text() for x in tmp_path.glob(".countem/set-aside/*")] == [theirs]

        page.mouse.move(*point(page, 3, 56))
        page.mouse.down()
        page.mouse.move(*point(page, 3.3, 56), steps=3)
        page.mouse.up()
        assert beats().time_s[4] == pytest.approx(3.3, abs=0.02)
        page.mouse.click(*point(page, 3.5, 56))
        page.keyboard.press("Delete")
        assert len(beats().time_s) == 23

        # The recording's clock is set for each tap, so that a busy machine cannot make one late.
        page.keyboard.press("Space")
        until(page, "player.transport.isPlaying")
        page.evaluate(
            """() => {
                for (const value of [2.54, 3.05, 3.53, 4.05]) {
                    Object.defineProperty(player.transport, "time", { value, configurable: true });
                    const press = new KeyboardEvent("keydown", { key: "t", bubbles: true });
                    document.body.dispatchEvent(press);
                }
                delete player.transport.time;
                player.transport.pause();
            }"""
        )
        np.testing.assert_allclose(beats().time_s, ONSET_S)
        assert beats().place.tolist() == [1, 2, 3] * 8
        page.wait_for_selector("text=8 bars of 3/4 at 120")
        assert (page.locator(".leaf .note").count(), page.locator(".leaf b").count()) == (24, 0)
        assert page.locator(".leaf .note").first.bounding_box()["y"] < 680

        played = downloaded(page, "midi")
        assert played.name == "Valse é.mid"
        np.testing.assert_allclose(read_notes(played).rows(), WALTZ.rows(), atol=0.002)
        with_bars = pretty_midi.PrettyMIDI(str(downloaded(page, "bars")))
        assert {track.name for track in with_bars.instruments} == set(PARTS)
        np.testing.assert_allclose(with_bars.get_downbeats()[-8:], ONSET_S[::3], atol=0.005)
        written = read_notes(downloaded(page, "musicxml"))
        assert (written.pitch.tolist(), written.bar.max()) == (WALTZ.pitch.tolist(), 8)

        page.click("text=Reset")
        until(page, "!player.state.areOwn")
        assert not path.exists()
