import pytest

from countem_tf.datasets.folder import find_scores, match_names
from countem_tf.datasets.registry import load_tracks
from countem_tf.errors import InputError


def make(root, files):
    for name in files.split():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


def pairs(root):
    tracks = load_tracks("folder", root, "train")
    return {track.name: track.score_path.relative_to(root).as_posix() for track in tracks}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("a.wav a.mid b.MP3 b.MusicXML notes.txt spare.mid", {"a": "a.mid", "b": "b.MusicXML"}),
        (
            "op.1.wav op.1.mid op.2.wav op.2.counts.csv",
            {"op.1": "op.1.mid", "op.2": "op.2.counts.csv"},
        ),
        ("audio/a.flac scores/a.mxl", {"a": "scores/a.mxl"}),
        ("a.flac scores/deep/a.mxl", {"a": "scores/deep/a.mxl"}),
        (
            "wav/x/1.wav wav/y/1.wav mid/x/1.mid mid/y/1.mid",
            {"x/1": "mid/x/1.mid", "y/1": "mid/y/1.mid"},
        ),
        ("x/w/1.wav y/w/1.wav x/m/1.mid y/m/1.mid", {"x/w/1": "x/m/1.mid", "y/w/1": "y/m/1.mid"}),
        ("train/a.wav train/a.mid reference/a.tsv", {"a": "train/a.mid"}),
        ("Song.wav song.mid", {"Song": "song.mid"}),
        ("e\u0301tude.wav \u00e9tude.mid", {"\u00e9tude": "\u00e9tude.mid"}),
        ("a.wav a.mid ._a.wav .trash/b.wav __MACOSX/c.wav", {"a": "a.mid"}),
        ("w/a.wav m/a.mid runs/1/run.json runs/1/labels/a.mid runs/1/x.wav", {"a": "m/a.mid"}),
        ("a.m4a a.wav a.mid", {"a": "a.mid"}),
    ],
)
def test_pairs(tmp_path, files, expected):
    assert pairs(make(tmp_path, files)) == expected


def test_of_several_scores_the_preferred_one_is_used_and_named(tmp_path, caplog):
    order = ["a.tsv", "a.jams", "a.mid", "a.csv", "a.mxl", "a.counts.csv"]
    make(tmp_path, " ".join(["a.wav", *order]))
    for name in order:
        assert pairs(tmp_path) == {"a": name}
        (tmp_path / name).unlink()
    assert "several scores, one is used: a.mid" in caplog.text


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ("a.wav a.mid b.wav c.m4a", "no score for b.wav, c.m4a"),
        ("x/1.wav x/1.mid y/1.wav", "no score for y/1.wav"),
        ("w/x/1.wav w/y/1.wav m/x/1.mid", "no score for w/y/1.wav"),
        ("1.wav 2.wav 3.wav 4.wav 5.wav 6.wav 7.wav", "5.wav and 2 more"),
        ("a.wav a.mp3 a.mid", r"one name: \(a.mp3, a.wav\)"),
        ("w/a.wav m/a.mid n/a.mid", r"which score is meant: \(m/a.mid, n/a.mid\)"),
        ("x/1.wav y/1.wav m/1.mid", r"several recordings: \(x/1.wav, y/1.wav\)"),
        ("a.mid", "holds no audio"),
    ],
)
def test_refusals(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        pairs(make(tmp_path, files))


def test_what_is_no_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        pairs(tmp_path / "absent")
    with pytest.raises(InputError, match="is a file"):
        pairs(make(tmp_path, "a.wav") / "a.wav")


def test_linked_folders_are_followed_once(tmp_path):
    root = make(tmp_path, "data/a.mid elsewhere/a.wav") / "data"
    (root / "audio").symlink_to(tmp_path / "elsewhere")
    (root / "loop").symlink_to(root)
    assert pairs(root) == {"a": "a.mid"}


def test_scores_by_name_and_their_counterparts(tmp_path):
    found = find_scores(make(tmp_path, "a.mid a.csv sub/b.v2.TSV c.wav .d.mid"))
    assert found == {"a": tmp_path / "a.mid", "sub/b.v2": tmp_path / "sub/b.v2.TSV"}
    assert match_names(["b.v2", "c"], found) == {"b.v2": ["sub/b.v2"], "c": []}


@pytest.mark.parametrize(("name", "size"), [("piano", 19), ("ensemble", 25), ("violin", 5)])
def test_the_public_recordings(public_data, name, size):
    assert len(pairs(public_data / "recordings" / name / "train")) == size
