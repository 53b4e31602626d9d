import errno
import os

import pytest

from countem_tf.errors import InputError
from countem_tf.system.atomic import atomic_path, remove, write_text


def test_the_old_file_stands_until_the_new_one_is_whole(tmp_path):
    write_text(path := tmp_path / "new" / "a.mid", "old")
    with atomic_path(path) as partial:
        assert partial.suffix == ".mid" and partial.name.startswith(".")
        partial.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("failure", "seen", "message"),
    [
        (OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), InputError, "a.txt.*No space"),
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
    ],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure, seen, message):
    write_text(path := tmp_path / "a.txt", "old")
    with pytest.raises(seen, match=message), atomic_path(path) as partial:
        partial.write_text("ne")
        raise failure
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_replaces_a_folder_whole(tmp_path):
    write_text(tmp_path / "model" / "old", "")
    with atomic_path(tmp_path / "model") as partial:
        write_text(partial / "new", "")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["model", "new"]


@pytest.mark.parametrize("target", ["folder", "folder/file/below"])
def test_a_file_replaces_no_folder_and_goes_below_no_file(tmp_path, target):
    write_text(tmp_path / "folder" / "file", "kept")
    with pytest.raises(InputError, match="cannot be written"):
        write_text(tmp_path / target, "")
    assert (tmp_path / "folder" / "file").read_text() == "kept"


def test_text_is_utf8_with_its_own_line_ends_under_the_longest_name(tmp_path):
    write_text(path := tmp_path / ("n" * 255), "é\r\n\n")
    assert path.read_bytes() == b"\xc3\xa9\r\n\n"


def test_remove_takes_files_folders_and_nothing(tmp_path):
    write_text(tmp_path / "folder" / "a", "")
    write_text(tmp_path / "file", "")
    for name in ("folder", "file", "absent"):
        remove(tmp_path / name)
    assert not list(tmp_path.iterdir())
