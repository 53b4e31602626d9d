"""Files that are broken are refused by cause; files that are merely untidy are read in full."""

import io
import os
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import soundfile
from hypothesis import example, given
from hypothesis import strategies as st

from countem_tf.audio import check_audio, read_audio
from countem_tf.errors import InputError

KINDS = ["WAV", "RF64", "W64", "AIFF", "AU", "CAF", "FLAC", "MP3", "OGG", "OGG/OPUS"]
ID3 = b"ID3\x03\0\0\0\0\x01\x00" + bytes(128)
COVER = b"ID3\x03\0\0\x01\0\0\0" + np.random.default_rng(0).bytes(1 << 21)


@cache
def encoded(kind, rate_hz=16000, channels=1):
    """Three seconds whose bit rate starts high, so that a length guessed from it is too short."""
    samples = np.random.default_rng(0).uniform(-0.3, 0.3, (3 * rate_hz, channels))
    samples[rate_hz:] *= np.sin(np.linspace(0, 9, 2 * rate_hz))[:, None] ** 40
    container, _, encoding = kind.partition("/")
    soundfile.write(data := io.BytesIO(), samples, rate_hz, encoding or None, format=container)
    return data.getvalue()


@pytest.fixture
def saved(tmp_path, capfd):
    def save(data):
        (tmp_path / "take.wav").write_bytes(data)
        return tmp_path / "take.wav"

    yield save
    assert capfd.readouterr().err == ""


def assert_refused(path, cause, function=check_audio):
    with pytest.raises(InputError, match=cause) as error:
        function(path)
    assert str(error.value).startswith(f"{path}: ") and "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"Dear diary, " * 99, "not audio"),
        (np.random.default_rng(0).bytes(100_000), "not audio"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
        (b"\0\0\0\x20ftypM4A " + bytes(99), "truncated.*no index"),
        (ID3 + b"\xff\xf1" + bytes(99), "truncated|damaged"),
        (b"MThd" + bytes(20), "is MIDI"),
        (b"\n<!DOCTYPE html><title>404</title>", "web page"),
        (ID3[:50], "truncated"),
        (encoded("WAV")[:30], "truncated"),
        (encoded("WAV")[:40] + bytes(4), "no samples"),
        (encoded("WAV", rate_hz=44), "44 Hz"),
        (encoded("OGG") + encoded("OGG/OPUS"), "several Ogg streams"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(saved, data, cause):
    assert_refused(saved(data), cause)


def test_mp3_files_of_two_rates_joined(saved):
    path = saved(encoded("MP3") + encoded("MP3", 22050))
    assert_refused(path, "changes its sample rate", read_audio)


def test_what_is_no_file(tmp_path):
    assert_refused(tmp_path / "absent.wav", "no such file")
    assert_refused(tmp_path, "is a folder")
    os.mkfifo(tmp_path / "pipe.wav")
    assert_refused(tmp_path / "pipe.wav", "is a pipe")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0.5, 0.95])
def test_truncation_is_seen_without_decoding(saved, kind, share):
    assert check_audio(saved(encoded(kind))) == 3
    assert_refused(saved(encoded(kind)[: int(share * len(encoded(kind)))]), "is truncated")


@pytest.mark.parametrize("kind", ["FLAC", "MP3", "OGG", "OGG/OPUS"])
def test_a_hole_is_refused_since_later_notes_would_move(saved, kind):
    data = bytearray(encoded(kind, 48000))
    start, size = len(data) // 2, len(data) // 8
    data[start : start + size] = bytes(size)
    assert_refused(saved(data), "damaged|truncated", read_audio)


@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e38])
def test_samples_that_are_no_numbers(tmp_path, value):
    soundfile.write(tmp_path / "a.wav", np.r_[np.zeros(300_000), value], 44100, "FLOAT")
    assert_refused(tmp_path / "a.wav", "not finite", read_audio)


@pytest.mark.parametrize("declared", [0, 2048, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_wav_whose_length_was_never_filled_in(saved, declared):
    data = bytearray(encoded("WAV"))
    expected = read_audio(saved(data))
    data[4:8] = min(declared + 36, 0xFFFFFFFF).to_bytes(4, "little")
    data[40:44] = declared.to_bytes(4, "little")
    assert check_audio(saved(data)) == 3
    np.testing.assert_array_equal(read_audio(saved(data)), expected)


def test_an_rf64_whose_length_was_never_filled_in(saved):
    assert check_audio(saved(encoded("RF64")[:20] + bytes(24) + encoded("RF64")[44:])) == 3


def test_a_large_chunk_after_the_samples_is_not_sound(saved):
    assert check_audio(saved(encoded("WAV") + b"id3 \0\0\x02\0" + bytes(1 << 17))) == 3


def test_a_wav_whose_size_has_wrapped_round(saved):
    path = saved(encoded("WAV"))
    os.truncate(path, path.stat().st_size + (1 << 32))
    assert_refused(path, "over 4 GB")
    path.unlink()


def test_a_flac_of_unstated_length(saved):
    data = bytearray(encoded("FLAC"))
    data[22:26] = bytes(4)
    assert check_audio(saved(data)) == 3
    assert len(read_audio(saved(data))) == 48000


@pytest.mark.parametrize(("rate_hz", "channels"), [(44100, 2), (48000, 1), (16000, 1), (8000, 2)])
@pytest.mark.parametrize(
    "untidy",
    [
        lambda data, second: ID3 + data + b"TAG" + bytes(125),
        lambda data, second: bytes(300) + data + b"APETAGEX" + bytes(5000),
        lambda data, second: data[second:],
        lambda data, second: COVER + data[second:],
        lambda data, second: data + b"APETAGEX" + COVER[10:300_000],
    ],
    ids=["tagged", "padded", "headerless", "cover art first", "cover art last"],
)
def test_an_untidy_mp3_is_read_whole_and_in_time(saved, untidy, rate_hz, channels):
    data = encoded("MP3", rate_hz, channels)
    expected = read_audio(saved(data))
    audio = read_audio(saved(untidy(data, data.index(data[:2], 4))))
    assert 0 <= len(audio) - len(expected) < 0.15 * 16000
    np.testing.assert_allclose(audio[:47000], expected[:47000], atol=1e-4)


@pytest.mark.parametrize("kind", ["WAV", "FLAC"])
@pytest.mark.parametrize("tag", [ID3, COVER], ids=["small", "large"])
def test_a_tag_in_front_of_another_format(saved, kind, tag):
    expected = read_audio(saved(encoded(kind)))
    np.testing.assert_array_equal(read_audio(saved(tag + encoded(kind))), expected)
    assert_refused(saved(tag + encoded(kind)[:-9000]), "truncated", read_audio)


def test_joined_mp3_files_are_read_to_the_end(saved):
    path = saved(2 * (ID3 + encoded("MP3", 44100)))
    assert len(read_audio(path)) / 16000 == pytest.approx(6.05, abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_no_damage_to_a_header_gives_a_traceback(saved, kind):
    @example({56: 127})  # a CAF's chunk then ends where no file can seek
    @given(st.dictionaries(st.integers(0, 90), st.sampled_from([0, 1, 127, 255]), max_size=3))
    def check(changes):
        data = bytearray(encoded(kind, 8000))
        for at, value in changes.items():
            data[at] = value
        with suppress(InputError):
            assert np.isfinite(read_audio(saved(data))).all()

    check()
