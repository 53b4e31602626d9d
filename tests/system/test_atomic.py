import errno
import os
from pathlib import Path

import pytest

from countem_tf.errors import InputError
from countem_tf.system.atomic import atomic_path, newest, remove, write_even_if_in_use, write_text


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


@pytest.fixture
def refusals(monkeypatch):
    """As on Windows, a file is not replaced while it is open: once for each entry of the list."""
    left, replace = [], Path.replace

    def unless_open(source, target):
        if target in left:
            left.remove(target)
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    monkeypatch.setattr("countem_tf.system.atomic._WAITS_S", (0, 0, 0))
    return left


def test_a_file_in_use_is_waited_for_and_then_named(tmp_path, refusals):
    refusals += [path := tmp_path / "a.csv"] * 2
    write_text(path, "old")
    refusals += [path] * 3
    with pytest.raises(InputError, match=r"a\.csv: is open in another program"):
        write_text(path, "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_another_file_stands_in_until_one_in_use_is_closed(tmp_path, refusals, caplog):
    write_text(path := tmp_path / "a.csv", "first")
    refusals += [path] * 3
    write_even_if_in_use(path, lambda to: write_text(to, "second"))
    assert (path.read_text(), newest(path).read_text()) == ("first", "second")
    assert "See a-new.csv" in caplog.text
    write_even_if_in_use(path, lambda to: write_text(to, "third"))
    assert list(tmp_path.iterdir()) == [newest(path)] and path.read_text() == "third"
