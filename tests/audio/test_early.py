import threading

import numpy as np
import pytest
import soundfile

from countem_tf.audio import check_audio, early, read_audio


@pytest.fixture
def write(tmp_path):
    def write(name, seconds):
        noise = np.random.default_rng(seconds).normal(0, 0.1, 8000 * seconds)
        soundfile.write(tmp_path / name, noise, 8000)
        return tmp_path / name

    return write


def read_until(last, paths, monkeypatch):
    """What is given if the block ends while the thread is at `last`."""
    reached, ended = threading.Event(), threading.Event()

    def check(path, sound):
        if path == last:
            reached.set()
            assert ended.wait(60)
        return check_audio(path, sound)

    monkeypatch.setattr(early, "check_audio", check)
    with early.read_meanwhile(paths) as recordings:
        assert reached.wait(60)
    ended.set()
    return list(recordings)


def test_the_file_under_way_is_finished_and_no_other_is_begun(write, monkeypatch):
    paths = [write(f"{seconds}.wav", seconds) for seconds in (1, 2, 3)]
    first, second, third = read_until(paths[1], paths, monkeypatch)
    np.testing.assert_array_equal(first, read_audio(paths[0]))
    np.testing.assert_array_equal(second, read_audio(paths[1]))
    assert third == paths[2]


def test_bad_and_long_files_keep_their_place_as_paths(write, tmp_path, monkeypatch):
    monkeypatch.setattr(early, "MAX_IN_MEMORY_S", 2)
    paths = [tmp_path / "missing.wav", write("long.wav", 3), write("short.wav", 1)]
    *left, short = read_until(paths[2], paths, monkeypatch)
    assert left == paths[:2]
    assert len(short) == 16_000


@pytest.mark.parametrize(("limit", "value"), [("_MOST_EARLY_S", 3), ("_MOST_EARLY_FILES", 2)])
def test_only_so_much_is_read_however_long_the_block_lasts(write, monkeypatch, limit, value):
    monkeypatch.setattr(early, limit, value)
    with early.read_meanwhile([write(f"{n}.wav", 2) for n in range(4)]) as recordings:
        assert [isinstance(found, np.ndarray) for found in recordings] == [True, True, False, False]
