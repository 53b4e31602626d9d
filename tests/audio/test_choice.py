"""Which sound track and channels are heard."""

import logging

import numpy as np
import pytest
import scipy.signal
import soundfile
from media_files import write_tracks
from plain_music import RATE_HZ, STRING, compose, play
from sound_files import timecode

from countem_tf.audio import check_audio, read_audio, to_model_rate
from countem_tf.audio.cache import cache_audio
from countem_tf.errors import InputError

MUSIC, OTHER = (play(compose(seed, 4, [(50, 80, 0.3)]), 4, STRING) for seed in (1, 2))
CODE, SILENCE = timecode(4, RATE_HZ), np.zeros_like(MUSIC)
HISS = np.random.default_rng(0).normal(0, 1e-3, len(MUSIC))
CLICK = np.where(np.arange(len(MUSIC)) == 99, 0.9, 0)
LATE = np.arange(len(MUSIC)) > 2.5 * RATE_HZ


def assert_same(audio, expected):
    np.testing.assert_allclose(audio, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("channels", "expected", "unused"),
    [
        ([MUSIC, CODE], MUSIC, 2),
        ([CODE / 20 + 0.1, MUSIC], MUSIC, 1),
        ([MUSIC, OTHER, -CODE], (MUSIC + OTHER) / 2, 3),
        ([MUSIC / 100, CODE], MUSIC / 100, 2),
        ([MUSIC, CODE * LATE + HISS], MUSIC, 2),
        ([CODE, MUSIC * LATE + CODE / 30], MUSIC * LATE + CODE / 30, 1),
    ],
    ids=["right", "left and low", "third", "quiet music", "late", "crosstalk"],
)
def test_timecode_is_left_out_and_named(tmp_path, caplog, channels, expected, unused):
    soundfile.write(tmp_path / "a.wav", np.transpose(channels), RATE_HZ, "FLOAT")
    assert_same(read_audio(tmp_path / "a.wav"), expected)
    assert f"a.wav: not used: channel{unused} (timecode). Choose with --sound" in caplog.text
    assert_same(to_model_rate(channels, RATE_HZ), expected)


@pytest.mark.parametrize(
    ("rate_hz", "frames_per_s"), [(48_000, 23.976), (44_100, 25), (32_000, 29.97), (16_000, 30)]
)
def test_timecode_through_a_cameras_input_and_encoder(tmp_path, rate_hz, frames_per_s):
    high_pass = scipy.signal.butter(1, 100, "highpass", fs=rate_hz)
    code = scipy.signal.lfilter(*high_pass, timecode(2, rate_hz, frames_per_s))
    path = write_tracks(tmp_path / "a.mp4", [[0 * code, code]], rate_hz, codec="aac")
    assert read_audio(path).std() < 0.01 < read_audio(path, "right").std()


@pytest.mark.parametrize("hz", [960, 1000, 1200, 2000, 2400])
def test_a_square_wave_at_timecodes_pitch_is_music(caplog, hz):
    square = 0.3 * np.sign(np.sin(2 * np.pi * hz * np.arange(len(MUSIC)) / RATE_HZ))
    assert_same(to_model_rate([MUSIC, square], RATE_HZ), (MUSIC + square) / 2)
    assert not caplog.text


@pytest.mark.parametrize(
    ("tracks", "default", "unused"),
    [
        ([[SILENCE], [MUSIC]], 0, "track1"),
        ([[HISS, CLICK], [MUSIC]], None, "track1"),
        ([[CODE], [SILENCE], [MUSIC, CODE]], None, "track1, track2, channel2 (timecode)"),
        ([[MUSIC], [3 * OTHER]], None, "track2"),
        ([[OTHER], [MUSIC]], 1, "track1"),
    ],
)
def test_the_first_track_with_sound_is_used(tmp_path, caplog, tracks, default, unused):
    assert_same(
        read_audio(write_tracks(tmp_path / "a.mkv", tracks, RATE_HZ, default=default)), MUSIC
    )
    assert f"a.mkv: not used: {unused}. " in caplog.text


@pytest.mark.parametrize(
    ("sound", "expected", "unused"),
    [
        ("track1", OTHER, "track2"),
        ("track2", MUSIC, "track1, channel2 (timecode)"),
        ("Track 2, right", CODE, "track1, channel1"),
        ("track2,channel2,left", (MUSIC + CODE) / 2, "track1"),
    ],
)
def test_what_is_chosen_is_used_and_cached_apart(tmp_path, caplog, sound, expected, unused):
    caplog.set_level(logging.INFO)
    path = write_tracks(tmp_path / "a.mkv", [[OTHER], [MUSIC, CODE]], RATE_HZ)
    assert_same(read_audio(path, sound), expected)
    assert f"not used: {unused}. " in caplog.text
    cache_audio(path, tmp_path)
    assert_same(cache_audio(path, tmp_path, sound=sound).read(0, len(MUSIC)), expected)


@pytest.mark.parametrize(
    ("name", "sound", "words"),
    [
        ("a.mkv", "track3", "a.mkv: has no sound track 3.*track1, track2"),
        ("a.mkv", "track1,right", "a.mkv: has no channel 2, only 1"),
        ("a.wav", "track2", "a.wav: has no sound track 2"),
        *[("a.wav", x, "--sound=.* is not valid") for x in (2, "track0", "track1,track2", "all")],
    ],
)
def test_a_sound_that_is_not_there(tmp_path, name, sound, words):
    write_tracks(tmp_path / "a.mkv", [[MUSIC], [MUSIC]], RATE_HZ)
    soundfile.write(tmp_path / "a.wav", MUSIC, RATE_HZ)
    with pytest.raises(InputError, match=words):
        check_audio(tmp_path / name, sound)
