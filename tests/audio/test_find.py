from pathlib import Path

import pytest

from countem_tf.audio import find_audio
from countem_tf.errors import InputError


@pytest.mark.parametrize(
    ("files", "given", "expected"),
    [
        (
            "d/a.WAV d/s/b.v1.opus d/a.mid d/._a.wav d/.x/c.wav",
            "d",
            {"a": "d/a.WAV", "s/b.v1": "d/s/b.v1.opus"},
        ),
        ("d/a.wav", "d d/a.wav d/../d", {"a": "d/a.wav"}),
        ("d/a.wav d/a.mp3", "d", {"a.mp3": "d/a.mp3", "a.wav": "d/a.wav"}),
        ("x/a.wav y/A.wav y/b.wav", "x y", {"x/a": "x/a.wav", "y/A": "y/A.wav", "b": "y/b.wav"}),
        (
            "x/a.wav x/a.ogg y/a.wav",
            "x y",
            {"x/a.ogg": "x/a.ogg", "x/a.wav": "x/a.wav", "y/a": "y/a.wav"},
        ),
        ("", "a.wav A.wav", {"a.wav": "a.wav", "A.wav-2": "A.wav"}),
        ("d/a.m4a d/b.m4a d/b.flac", "d", {"a": "d/a.m4a", "b": "d/b.flac"}),
        ("", "../absent.wav", {"absent": "../absent.wav"}),
    ],
)
def test_each_recording_is_found_once_with_a_name_of_its_own(
    tmp_path, monkeypatch, files, given, expected
):
    monkeypatch.chdir(tmp_path)
    for path in map(Path, files.split()):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    assert find_audio(given.split()) == {name: Path(path) for name, path in expected.items()}


def test_one_path_is_not_taken_letter_by_letter():
    assert find_audio("song.wav") == {"song": Path("song.wav")}


def test_a_folder_without_audio_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no audio"):
        find_audio([tmp_path])
