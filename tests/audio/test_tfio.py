"""These need the `tfio` extra."""

from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest
import soundfile

from countem_tf.audio.cache import cache_audio
from countem_tf.errors import InputError

pytestmark = pytest.mark.skipif(
    find_spec("tensorflow_io") is None, reason='needs `pip install ".[tfio]"`'
)


def chord(rate_hz, seconds, gains=(1.0, 0.5)):
    time_s = np.arange(round(rate_hz * seconds)) / rate_hz
    tones = sum(np.sin(2 * np.pi * hz * time_s) for hz in (111, 443, 1319))
    return (0.2 * tones * np.sin(np.pi * time_s / seconds))[:, None] * gains


def assert_parity(path):
    ours, theirs = (cache_audio(path, path.parent / "c", name) for name in ("soundfile", "tfio"))
    assert ours.key != theirs.key
    assert ours.num_samples == theirs.num_samples
    assert ours.level_rms > 0.05
    # A shift of a fifth of a sample would exceed this.
    difference = ours.read(0, ours.num_samples) - theirs.read(0, ours.num_samples)
    assert np.abs(difference).max() < 0.02


@pytest.mark.parametrize(
    ("name", "subtype", "rate_hz", "seconds"),
    [
        ("a.wav", "PCM_16", 44100, 20.3),
        ("a.wav", "PCM_16", 16000, 10.0),
        ("a.wav", "PCM_U8", 8000, 10.001),
        ("é ü.wav", "PCM_24", 96000, 0.5),
        ("a.wav", "FLOAT", 11025, 1),
        ("a.flac", "PCM_16", 22050, 11),
        ("a.flac", "PCM_24", 48000, 1),
        ("a.ogg", "VORBIS", 32000, 11),
        ("a.mp3", "MPEG_LAYER_III", 44100, 11),
    ],
)
def test_both_backends_decode_alike(tmp_path, name, subtype, rate_hz, seconds):
    soundfile.write(tmp_path / name, chord(rate_hz, seconds), rate_hz, subtype)
    assert_parity(tmp_path / name)


@pytest.mark.parametrize("gains", [(1,), (1, -1), (1, 0, 1, 0, 1, 1)])
def test_both_backends_mix_alike(tmp_path, gains):
    soundfile.write(tmp_path / "a.wav", chord(48000, 1, gains), 48000)
    assert_parity(tmp_path / "a.wav")


def test_a_chosen_channel(tmp_path):
    soundfile.write(tmp_path / "a.wav", chord(48000, 1), 48000)
    cached = cache_audio(tmp_path / "a.wav", tmp_path / "c", "tfio", "right")
    np.testing.assert_allclose(cached.read(0, 16000), chord(16000, 1)[:, 1], atol=0.02)


def test_files_decoded_at_the_same_time_are_not_mixed_up(tmp_path):
    paths = [tmp_path / f"{number}.wav" for number in range(4)]
    for number, path in enumerate(paths):
        soundfile.write(path, chord(48000, 1, (1 - number / 5,)), 48000)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: cache_audio(path, tmp_path / "c", "tfio"), paths))
    for path in paths:
        assert_parity(path)


def test_both_backends_read_a_streamed_wav_and_joined_mp3_files_alike(tmp_path):
    wav, mp3 = tmp_path / "a.wav", tmp_path / "a.mp3"
    for path in (wav, mp3):
        soundfile.write(path, chord(44100, 1), 44100)
    wav.write_bytes(wav.read_bytes()[:40] + bytes(4) + wav.read_bytes()[44:])
    mp3.write_bytes(2 * mp3.read_bytes())
    assert_parity(wav)
    assert_parity(mp3)


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.wav", "PCM_32"), ("a.ogg", "OPUS"), ("a.aiff", "PCM_16")]
)
def test_what_it_cannot_read_is_refused_with_the_other_backend(tmp_path, name, subtype):
    soundfile.write(tmp_path / name, chord(48000, 0.5), 48000, subtype)
    with pytest.raises(InputError, match=f"{name}: .*{subtype}.*--audio_backend=soundfile"):
        cache_audio(tmp_path / name, tmp_path / "c", "tfio")


def test_samples_that_are_not_finite_are_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.r_[np.nan, np.zeros(9999)], 44100, "FLOAT")
    with pytest.raises(InputError, match="not finite"):
        cache_audio(tmp_path / "a.wav", tmp_path / "c", "tfio")


def test_a_hole_in_a_file_is_refused(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", chord(44100, 5), 44100)
    data = path.read_bytes()
    path.write_bytes(data[:20_000] + bytes(20_000) + data[40_000:])
    with pytest.raises(InputError, match=r"a\.flac"):
        cache_audio(path, tmp_path / "c", "tfio")
