"""What `import_torch` refuses. These files are made without PyTorch."""

import pickle
import zipfile

import numpy as np
import pytest

from countem_tf.cli.main import main
from countem_tf.errors import InputError
from countem_tf.models.torch_import.checkpoint import read_checkpoint


def write_zip(path, pickled, storage=b"", compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        archive.writestr("archive/data.pkl", pickled)
        archive.writestr("archive/data/0", storage)
    return path


def write_legacy(path, pickled):
    header = (pickle.dumps(value, 2) for value in (0x1950A86A20F9469CFC6C, 1001, {}))
    path.write_bytes(b"".join([*header, pickled, pickle.dumps([], 2)]))
    return path


def tensor_pickle(offset, shape, strides):
    """`{"w": tensor}`, a view of float storage 0."""
    storage = b"(Vstorage\nctorch\nFloatStorage\nV0\nVcuda:0\nI6\ntQ"
    place = b"".join(pickle.dumps(value, 2)[2:-1] for value in (offset, shape, strides))
    return b"\x80\x02}Vw\nctorch._utils\n_rebuild_tensor_v2\n(" + storage + place + b"tRs."


def refusal(capsys, *arguments):
    assert main(["import_torch", *map(str, arguments)]) == 1
    [line] = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("write", [write_zip, write_legacy])
@pytest.mark.parametrize("template", ["cos\nmkdir\n(V{}\ntR.", "(V{}\nios\nmkdir\n."])
def test_code_is_refused_by_name_and_not_run(tmp_path, capsys, write, template):
    marker = tmp_path / "marker"
    pickled = template.format(marker).encode("raw-unicode-escape")
    line = refusal(capsys, write(tmp_path / "m.pt", pickled), f"--output={tmp_path / 'm.keras'}")
    assert "m.pt: carries code (loading it would call 'os.mkdir')" in line
    assert [path.name for path in tmp_path.iterdir()] == ["m.pt"]
    pickle.loads(pickled)
    assert marker.exists(), "an ordinary load does run this payload"


def test_a_module_that_the_pickle_names_is_not_imported(tmp_path, monkeypatch):
    marker = tmp_path / "marker"
    (tmp_path / "their_code.py").write_text(f"open({str(marker)!r}, 'w').close()\nclass Net: ...")
    monkeypatch.syspath_prepend(tmp_path)
    assert read_checkpoint(write_zip(tmp_path / "m.pt", b"\x80\x02ctheir_code\nNet\n)\x81.")) == {}
    assert not marker.exists()


def test_a_view_is_read_at_its_offset_and_strides(tmp_path):
    storage = np.arange(6, dtype="<f4").tobytes()
    path = write_zip(tmp_path / "m.pt", tensor_pickle(1, (2, 2), (1, 3)), storage)
    assert read_checkpoint(path)["w"].tolist() == [[1, 4], [2, 5]]


@pytest.mark.parametrize(
    "place",
    [(2, (2, 2), (1, 3)), (-1, (2,), (1,)), (0, (2,), (-1,)), (0, (10**6, 10**6), (0, 0))],
)
def test_a_view_beyond_its_storage_is_refused(tmp_path, place):
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(write_zip(tmp_path / "m.pt", tensor_pickle(*place), bytes(24)))


def test_a_dictionary_that_holds_itself_is_refused(tmp_path):
    endless = {}
    endless.update(left=endless, right=endless)
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(write_zip(tmp_path / "m.pt", pickle.dumps(endless, 2)))


def test_a_memo_index_past_the_pickles_length_is_refused(tmp_path):
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(write_zip(tmp_path / "m.pt", b"\x80\x02}r\x00\x00\x01\x00."))


def test_an_archive_that_unpacks_too_far_is_refused(tmp_path):
    path = write_zip(tmp_path / "m.pt", b"}.", bytes(10**6), zipfile.ZIP_DEFLATED)
    with pytest.raises(InputError, match="20 times its size"):
        read_checkpoint(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot be read (No such file"),
        (b"", "is empty"),
        (b"\n<!DOCTYPE html><title>Virus scan warning</title>", "is a web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "is a Git LFS pointer"),
        (b"RIFF\0\0\0\0WAVE", "is not a PyTorch checkpoint"),
        (pickle.dumps({"weights": [1.0]}), "is not a PyTorch checkpoint"),
    ],
)
def test_other_files_are_named_for_what_they_are(tmp_path, capsys, content, message):
    path = tmp_path / "m.pt"
    if content is not None:
        path.write_bytes(content)
    assert f"{path}: {message}" in refusal(capsys, path, f"--output={tmp_path / 'm.keras'}")


def test_a_folder_and_another_kind_of_zip_are_refused(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_checkpoint(tmp_path)
    np.savez(tmp_path / "m.npz", weights=[1.0])
    with pytest.raises(InputError, match="is not a PyTorch checkpoint"):
        read_checkpoint(tmp_path / "m.npz")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--output=new.keras"], "takes one checkpoint"),
        (["in.keras"], "--output is missing"),
        (["in.keras", "--output=new.h5"], "ends in .keras"),
        (["in.keras", "--output=old.keras"], "add --overwrite"),
        (["in.keras", "--output=./in.keras", "--overwrite"], "the checkpoint itself"),
        (["link.pt", "--output=in.keras", "--overwrite"], "the checkpoint itself"),
        (["in.keras", "--output=old.keras", "--overwrite"], "not a PyTorch checkpoint"),
        (["in.keras", "--output=new.keras", "--hop_samples=0"], "--hop_samples"),
    ],
)
def test_a_wrong_command_line_overwrites_nothing(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.keras").write_text("mine")
    (tmp_path / "old.keras").write_text("mine")
    (tmp_path / "link.pt").symlink_to("in.keras")
    assert message in refusal(capsys, *arguments)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"] * 3
