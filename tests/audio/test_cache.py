import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from countem_tf.audio import cache, read_audio
from countem_tf.audio.cache import cache_audio, open_cached, store_audio
from countem_tf.audio.level import level_rms
from countem_tf.errors import InputError


def noise(count, seed=0):
    return np.random.default_rng(seed).uniform(-0.5, 0.5, count).astype(np.float32)


def everything(cached):
    return cached.read(0, cached.num_samples)


@pytest.fixture
def wav(tmp_path):
    soundfile.write(tmp_path / "a.wav", noise(600_000), 16000)
    return tmp_path / "a.wav"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return store_audio(tmp_path_factory.mktemp("cache") / "a.pcm", noise(100))


@given(start=st.integers(-150, 250), length=st.integers(0, 250))
def test_any_range_reads_as_from_a_zero_padded_array(stored, start, length):
    read = stored.read(np.int64(start), start + length)
    assert read.dtype == np.float32
    np.testing.assert_allclose(read, np.pad(noise(100), 500)[500 + start :][:length], atol=1e-5)


@pytest.mark.parametrize("gain", [0, 1e-5, 1, 30000])
def test_every_level_keeps_sixteen_bits(tmp_path, gain):
    soundfile.write(tmp_path / "a.wav", gain * noise(900_000), 44100, "FLOAT")
    cached, audio = cache_audio(tmp_path / "a.wav", tmp_path / "c"), read_audio(tmp_path / "a.wav")
    assert np.abs(everything(cached) - audio).max() <= np.abs(audio).max() / 65000
    assert cached.level_rms == pytest.approx(level_rms(audio))
    assert open_cached(cached.path) == cached


def test_channels_that_cancel_are_cached_in_phase_and_once(tmp_path):
    soundfile.write(tmp_path / "a.wav", noise(5000)[:, None] * [1, -1], 16000, "FLOAT")
    cached = cache_audio(tmp_path / "a.wav", tmp_path / "c")
    np.testing.assert_allclose(everything(cached), noise(5000), atol=1e-5)


def test_threads_share_one(stored):
    with ThreadPoolExecutor(4) as pool:
        samples = list(pool.map(lambda at: stored.read(at, at + 1)[0], range(100)))
    np.testing.assert_allclose(samples, noise(100), atol=1e-5)


def test_threads_cache_one_recording_at_once(tmp_path, wav):
    with ThreadPoolExecutor(4) as pool:
        copies = set(pool.map(lambda _: cache_audio(wav, tmp_path / "c"), range(4)))
    assert len(copies) == 1
    np.testing.assert_allclose(everything(copies.pop()), noise(600_000), atol=1e-4)


def test_a_copy_or_a_touch_keeps_the_key_and_is_not_decoded_again(tmp_path, wav):
    first = cache_audio(wav, tmp_path / "c")
    inode = first.path.stat().st_ino
    os.utime(wav, (0, 0))
    for path in (wav, shutil.copy(wav, tmp_path / "b.wav")):
        assert cache_audio(path, tmp_path / "c") == first
        assert first.path.stat().st_ino == inode
    assert cache_audio(wav, tmp_path / "other").key == first.key


def test_one_changed_sample_is_seen_with_the_same_size_and_time(tmp_path, wav, monkeypatch):
    monkeypatch.setattr(cache, "_SETTLED_S", -1)
    before, status = cache_audio(wav, tmp_path / "c"), wav.stat()
    assert len(list((tmp_path / "c/digests").iterdir())) == 1
    while wav.stat().st_ctime_ns == status.st_ctime_ns:
        with wav.open("r+b") as stream:
            stream.seek(44 + 2 * 10_000)
            stream.write(b"\xff\x7f")
        os.utime(wav, ns=(status.st_atime_ns, status.st_mtime_ns))
    after = cache_audio(wav, tmp_path / "c")
    assert after.key != before.key
    assert after.read(10_000, 10_001) == pytest.approx(1, abs=1e-3)


def test_an_unchanged_file_is_not_hashed_again(tmp_path, wav, monkeypatch):
    monkeypatch.setattr(cache, "_SETTLED_S", -1)
    first = cache_audio(wav, tmp_path / "c")
    monkeypatch.delattr(cache.hashlib, "file_digest")
    assert cache_audio(wav, tmp_path / "c") == first


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-2],
        lambda data: data[:20] + b"?" + data[21:],
        lambda data: data[:9000] + bytes(4096) + data[9000 + 4096 :],
    ],
)
def test_a_damaged_cache_is_rebuilt(tmp_path, wav, damage, monkeypatch):
    monkeypatch.setattr(cache, "_SETTLED_S", -1)
    cached = cache_audio(wav, tmp_path / "c")
    sound = cached.path.read_bytes()
    for path in [cached.path, *(tmp_path / "c/digests").iterdir()]:
        path.write_bytes(damage(path.read_bytes()))
    assert cache_audio(wav, tmp_path / "c").path.read_bytes() == sound


def test_a_cache_file_that_is_lost_in_use_is_named(tmp_path):
    cached = store_audio(tmp_path / "a.pcm", noise(1000))
    os.truncate(cached.path, 500)
    with pytest.raises(InputError, match=r"a\.pcm.*cut short"):
        everything(cached)
    cached.path.unlink()
    with pytest.raises(InputError, match=r"a\.pcm"):
        everything(cached)


def test_a_stored_key_follows_the_samples(tmp_path):
    keys = [
        store_audio(tmp_path / f"{n}.pcm", noise(9, seed)).key for n, seed in enumerate([1, 1, 2])
    ]
    assert keys[0] == keys[1] != keys[2]


def test_bad_input_leaves_nothing_behind(tmp_path):
    soundfile.write(tmp_path / "nan.wav", [0.0, np.nan], 16000, "FLOAT")
    for name, message in [("nan.wav", "not finite"), ("absent.wav", "no such file")]:
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            cache_audio(tmp_path / name, tmp_path / "c")
    assert not list((tmp_path / "c").iterdir())


def test_without_tensorflow_io_its_backend_says_how_to_get_it(tmp_path, wav, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorflow_io", None)
    cache_audio(wav, tmp_path / "c")
    with pytest.raises(InputError, match=r'pip install "\.\[tfio\]"'):
        cache_audio(wav, tmp_path / "c", "tfio")
