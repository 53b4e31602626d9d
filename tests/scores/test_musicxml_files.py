import io
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from musicxml_text import CODA, SEGNO, measures, musicxml

from countem_tf.errors import InputError
from countem_tf.scores.limits import MAX_TEXT_BYTES
from countem_tf.scores.read import read_score

PIECE = musicxml('"Bourrée" C4 D4 :|')
CONTAINER = '<container><rootfiles><rootfile full-path="s/b.xml"/></rootfiles></container>'
DOCTYPE = '<!DOCTYPE score-partwise PUBLIC "-//Recordare//DTD MusicXML//EN" "partwise.dtd">'
STROKES = "{<notations><ornaments><tremolo>8</tremolo></ornaments></notations>}"


def archive(members, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as zipped:
        for name, content in members.items():
            zipped.writestr(name, content)
    return data.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "piece.MXL"

    def read_content(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_score(path).notes

    return read_content


SAVED = {
    "utf-16": PIECE.encode("utf-16"),
    "utf-16 without a mark": PIECE.encode("utf-16-be"),
    "wrong declaration": f'\n<?xml version="1.0" encoding="UTF-16"?>{PIECE}'.encode("cp1252"),
    "declared code page": f'<?xml version="1.0" encoding="ISO-8859-2"?>{PIECE}'.encode("latin2"),
    "code page that expat lacks": f'<?xml version="1.0" encoding="GBK"?>{PIECE}'.encode("gbk"),
    "control character": PIECE.replace("Bourr", "Bo\x0burr"),
    "doctype": DOCTYPE + PIECE,
    "namespace": PIECE.replace("<score-partwise", '<score-partwise xmlns="urn:musicxml"'),
    "container": archive({"META-INF/container.xml": CONTAINER, "a.xml": "<a/>", "s/b.xml": PIECE}),
    "no container": archive({"a.musicxml": PIECE.encode("utf-16"), "__MACOSX/._a.xml": "x"}),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_reads_alike(read, way):
    assert read(SAVED[way]).pitch.tolist() == [60, 62, 60, 62]


def test_timewise_equals_partwise(read):
    parts = ["C4 D4~ | ~D4 E4 :|", "G3*2 | A3*2"]
    body = "".join(
        f'<measure><part id="a">{upper}</part><part id="b">{lower}</part></measure>'
        for upper, lower in zip(*map(measures, parts), strict=True)
    )
    timewise = read(f"<score-timewise>{body}</score-timewise>")
    assert len(timewise) == 10
    assert timewise.rows().tolist() == read(musicxml(*parts)).rows().tolist()


REFUSED = {
    "is empty": b"",
    "cut short or not XML": PIECE[:-30],
    "its root is <mei>": "<mei/>",
    "archive is cut short": archive({"a.xml": PIECE})[:-30],
    "holds 0 MusicXML": archive({"a.mscx": PIECE}),
    "Deflate": archive({"a.xml": PIECE}, zipfile.ZIP_BZIP2),
    "50,000 bars": musicxml("C4 :|x999999999"),
    "500,000 notes": musicxml("C4 " * 100 + ":|x6000"),
    "500,000 notes are played": musicxml(f"C4*4{STROKES} " * 600),
    "24 hours": musicxml("C4*999999"),
    "100 jumps": musicxml(" | ".join(['C4 "D.C."'] * 101)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_bad_or_overlong_file_is_refused_by_cause(read, cause):
    with pytest.raises(InputError, match=f"piece.MXL: .*{cause}"):
        read(REFUSED[cause])


def test_a_file_over_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "big.xml").open("wb") as stream:
        stream.truncate(MAX_TEXT_BYTES + 1)
    with pytest.raises(InputError, match="limit of 50 MB"):
        read_score(tmp_path / "big.xml")
    (tmp_path / "big.mxl").write_bytes(archive({"a.xml": PIECE + " " * MAX_TEXT_BYTES}))
    with pytest.raises(InputError, match="limit of 50 MB"):
        read_score(tmp_path / "big.mxl")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_never_resolved(read, tmp_path, encoding):
    (tmp_path / "step.txt").write_text("C")
    (tmp_path / "own.dtd").write_text('<!ENTITY step "C">')
    for doctype in (
        '[<!ENTITY step "C">]',
        f'[<!ENTITY step SYSTEM "{tmp_path / "step.txt"}">]',
        f'SYSTEM "{tmp_path / "own.dtd"}"',
    ):
        text = f"<!DOCTYPE score-partwise {doctype}>" + PIECE.replace(">C<", ">&step;<")
        with pytest.raises(InputError, match="entit"):
            read(text.encode(encoding))


_SIGNS = ["|:", ":|", ":|x3", "[1", "[2", "[1,3", "[", "]", "<1", "gC4", "C4~", "~C4", "+E4", "r"]
_SIGNS += ['"Fine"', '"D.C."', '"D.S._al_Coda"', '"To_Coda"', SEGNO, CODA]
_SIGNS += ['{<barline location="middle"><repeat direction="backward"/></barline>}']


@settings(max_examples=200)
@given(st.lists(st.lists(st.sampled_from(_SIGNS), max_size=4), max_size=7))
def test_any_jumble_of_signs_comes_to_an_end(read, bars):
    notes = read(musicxml(" | ".join(["G4", *(" ".join(["D4", *signs]) for signs in bars)])))
    assert notes.pitch[0] == 67
    assert (notes.offset_s > notes.onset_s).all()
