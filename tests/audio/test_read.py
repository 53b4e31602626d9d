import os
import sys
import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr

from countem_tf.audio import check_audio, read_audio, to_model_rate
from countem_tf.errors import InputError


def pulse(rate_hz, seconds=1.0, at_s=0.7):
    """A short tone burst, the same signal at any rate."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz - at_s
    return 0.5 * np.exp(-((time_s / 0.004) ** 2)) * np.cos(2 * np.pi * 700 * time_s)


def centre_s(audio):
    return np.average(np.arange(len(audio)), weights=audio.astype(float) ** 4) / 16000


@pytest.mark.parametrize(
    ("container", "encoding", "rate_hz", "channels"),
    [
        ("WAV", "PCM_U8", 8000, 1),
        ("WAV", "PCM_16", 16000, 1),
        ("WAV", "PCM_24", 44100, 2),
        ("WAV", "PCM_32", 192000, 1),
        ("WAV", "DOUBLE", 11025, 1),
        ("WAV", "ULAW", 8000, 1),
        ("WAVEX", "FLOAT", 48000, 6),
        ("RF64", "PCM_16", 44101, 2),
        ("W64", "PCM_16", 22050, 2),
        ("AIFF", "PCM_24", 88200, 2),
        ("AU", "PCM_16", 8000, 1),
        ("CAF", "ALAC_16", 44100, 2),
        ("FLAC", "PCM_24", 96000, 8),
        ("MP3", "MPEG_LAYER_III", 44100, 2),
        ("MP3", "MPEG_LAYER_III", 22050, 1),
        ("MP3", "MPEG_LAYER_III", 8000, 1),
        ("OGG", "VORBIS", 44100, 2),
        ("OGG", "OPUS", 48000, 2),
        ("OGG", "OPUS", 16000, 1),
    ],
)
def test_a_sound_keeps_its_time_and_level(tmp_path, container, encoding, rate_hz, channels):
    path = tmp_path / "étude № 1.audio"
    samples = np.tile(pulse(rate_hz)[:, None], channels)
    soundfile.write(path, samples, rate_hz, encoding, format=container)
    audio = read_audio(path)
    assert (audio.dtype, audio.shape, check_audio(path)) == (np.float32, (16000,), 1.0)
    assert centre_s(audio) == pytest.approx(0.7, abs=2e-4)
    assert audio.max() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("suffix", ["flac", "mp3"])
def test_blocks_join_as_if_decoded_at_once(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    time_s = np.arange(10 * 44100)[:, None] / 44100
    soundfile.write(path, 0.4 * np.sin(2 * np.pi * time_s * [440, 557]), 44100)
    whole = soxr.resample(soundfile.read(path, dtype="float32")[0].mean(axis=1), 44100, 16000)
    np.testing.assert_allclose(read_audio(path), whole, atol=1e-5)


def test_a_long_recording_is_in_memory_once_and_does_not_drift(tmp_path):
    with soundfile.SoundFile(tmp_path / "a.wav", "w", 11025, 1) as file:
        file.write(np.zeros(599 * 11025, np.int16))
        file.write(pulse(11025))
    tracemalloc.start()
    audio = read_audio(tmp_path / "a.wav")
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 1.4 * audio.nbytes
    assert centre_s(audio[599 * 16000 :]) == pytest.approx(0.7, abs=1e-5)


@pytest.mark.parametrize(
    ("gains", "expected", "warns"),
    [((1, -1), 1, True), ((-0.8, 1), 0.9, True), ((1, 0), 0.5, False), ((1, -0.2), 0.4, False)],
)
def test_channels_do_not_cancel(tmp_path, caplog, gains, expected, warns):
    soundfile.write(tmp_path / "a.wav", pulse(16000)[:, None] * gains + 0.1, 16000, "FLOAT")
    audio = read_audio(tmp_path / "a.wav")
    np.testing.assert_allclose(audio - audio[0], expected * pulse(16000), atol=1e-6)
    assert ("out of phase" in caplog.text) == warns


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_a_name_in_another_encoding(tmp_path):
    soundfile.write(tmp_path / "a.wav", pulse(16000), 16000)
    assert check_audio((tmp_path / "a.wav").rename(tmp_path / os.fsdecode(b"\xe9.wav"))) == 1


@pytest.mark.parametrize(
    "shape",
    [
        lambda x: x,
        lambda x: x.tolist(),
        lambda x: np.stack([x, x]),
        lambda x: np.stack([x, -x], axis=1),
        lambda x: np.rint(x * 2**15).astype(np.int16),
        lambda x: np.rint(x * 128 + 128).astype(np.uint8),
    ],
)
def test_arrays_as_libraries_give_them(shape):
    np.testing.assert_allclose(to_model_rate(shape(pulse(22050)), 22050), pulse(16000), atol=0.01)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "message"),
    [
        ([], 16000, "no samples"),
        ([0.0, np.inf], 44100, "not finite"),
        (np.zeros((2, 3, 4)), 16000, r"\(2, 3, 4\)"),
        (["a"], 16000, "real numbers"),
        ([0.0], 44.1, "sample rate is 44.1"),
    ],
)
def test_bad_arrays(samples, rate_hz, message):
    with pytest.raises(InputError, match=message):
        to_model_rate(samples, rate_hz)
