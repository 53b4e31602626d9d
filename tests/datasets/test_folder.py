import pytest

from countem_tf.datasets.folder import find_scores
from countem_tf.datasets.names import match_names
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
        ("a.m4a a.wav a.mp4 a.mid", {"a": "a.mid"}),
        (
            "a.mp4 a.mid b.webm b.mscz c.bwf c.counts.xlsx",
            {"a": "a.mid", "b": "b.mscz", "c": "c.counts.xlsx"},
        ),
        (
            "a_take_1.wav a(2).wav a-3.wav a.mid b.mid",
            dict.fromkeys(["a_take_1", "a(2)", "a-3"], "a.mid"),
        ),
        ("a.wav a_v2.wav a.mid op1.wav op1.mid", {"a": "a.mid", "a_v2": "a.mid", "op1": "op1.mid"}),
        ("x/1.wav y/1.wav m/1.mid", {"x/1": "m/1.mid", "y/1": "m/1.mid"}),
        ("cd/one.wav cd/two.wav scores/all.mxl", dict.fromkeys(["one", "two"], "scores/all.mxl")),
        ("x/mon.wav x/a.mid y/tue.wav y/b.mid", {"x/mon": "x/a.mid", "y/tue": "y/b.mid"}),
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
        ("etude.wav etdue.mid waltz.mid", "nearest file to etude.wav is etdue.mid"),
        ("a.wav a.sib", "a.sib .Sibelius files cannot be read; export it as MusicXML"),
        ("a.mp4", "no score for a.mp4"),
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


def test_whatever_is_not_used_is_named_with_the_reason(tmp_path, caplog):
    make(tmp_path, "a.wav a.mov a.mid a.mxl spare.mid chat.mp4 old.sib photo.jpg notes.txt")
    (tmp_path / "memo").write_bytes(b"\0\0\0\x18ftypM4A ")
    (tmp_path / "photo.heic").write_bytes(b"\0\0\0\x18ftypheic")
    assert pairs(tmp_path) == {"a": "a.mid"}
    reasons = {"a.mov": "same name", "a.mxl": "several scores", "spare.mid": "no recording"}
    reasons |= {"chat.mp4": "no score", "memo": "no score", "old.sib": "Sibelius"}
    for name, reason in reasons.items():
        assert any(name in line and reason in line for line in caplog.messages), name
    assert "photo" not in caplog.text and "notes.txt" not in caplog.text


def test_a_table_of_pairs(tmp_path):
    make(tmp_path, "cd/IMG_1.mov cd/b.wav c.wav s/waltz.mid s/b.mid s/c.mid")
    table = "Recording;Score\r\ncd\\img_1.MOV;waltz\r\nb.wav;s/waltz.mid\r\n"
    (tmp_path / "pairs.csv").write_text(table, encoding="utf-8-sig")
    assert pairs(tmp_path) == {"cd/IMG_1": "s/waltz.mid", "cd/b": "s/waltz.mid", "c": "s/c.mid"}
    for row, cause in ("c.wav;walz", "line 4.*'waltz.mid'"), ("b;c", "already has another"):
        (tmp_path / "pairs.csv").write_text(table + row)
        with pytest.raises(InputError, match=cause):
            pairs(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_accented_names_in_a_table_of_pairs(tmp_path, encoding):
    make(tmp_path, "étude.wav Bourrée.mid")
    (tmp_path / "pairs.csv").write_text("recording,score\nétude.wav,Bourrée.mid", encoding)
    assert pairs(tmp_path) == {"étude": "Bourrée.mid"}


@pytest.mark.parametrize("encoding", ["cp1250", "ascii"])
def test_a_name_that_another_code_page_garbles(tmp_path, encoding):
    make(tmp_path, "a.wav Dvořák.mid")
    (tmp_path / "pairs.csv").write_text("recording,score\na.wav,Dvořák.mid", encoding, "replace")
    with pytest.raises(InputError, match=r"line 2.*save pairs\.csv as UTF-8"):
        pairs(tmp_path)


@pytest.mark.parametrize("recording", ["a.wav", "A.wav", "a take 2.wav"])
def test_a_score_that_loses_to_a_nearer_one_is_named_so(tmp_path, caplog, recording):
    make(tmp_path, "a.mid old/a.mid old/b.mid").joinpath(recording).touch()
    assert list(pairs(tmp_path).values()) == ["a.mid"]
    assert "(its recording has a nearer score, or another in pairs.csv): old/a.mid\n" in caplog.text
    assert "(no recording has its name): old/b.mid\n" in caplog.text
