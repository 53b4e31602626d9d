"""Workbooks, other note names, frequencies, and files that need MuseScore."""

import subprocess
import sys
import zipfile

import pytest
from musicxml_text import musicxml
from workbooks import write_ods, write_xlsx

from countem_tf import InputError, count
from countem_tf.scores import musescore
from countem_tf.scores.read import read_score

TABLE = [["My tune"], ["Pitch", "Count"], ["C4", 12], [66, 1125]]
WRITERS = {"xlsx": write_xlsx, "ods": write_ods}
FAR_CELLS = {
    "xlsx": '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
    "ods": '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
    'table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>'
    "</table:table-row>",
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("name", ["a.counts", "a"])
def test_counts_from_a_workbook(tmp_path, kind, name):
    path = WRITERS[kind](tmp_path / f"{name}.{kind}", {"notes": [["to do"]], "counts": TABLE})
    assert count(path) == {60: 12, 66: 1125}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_workbooks_numbers_and_faults(tmp_path, kind):
    write, path = WRITERS[kind], tmp_path / f"a.counts.{kind}"
    write(path, {"a": [["pitch", "count", "start", "end"], ["C4", 1, 1.125, 2.5]]})
    assert (*read_score(path).start_s, *read_score(path).end_s) == (1.125, 2.5)
    with pytest.raises(InputError, match=r"several sheets.*'one', 'two'"):
        count(write(path, {"one": TABLE, "two": TABLE}))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="damaged"):
        count(path)


@pytest.mark.skipif(sys.platform != "linux", reason="memory is capped on Linux alone")
@pytest.mark.parametrize("kind", WRITERS)
def test_a_small_workbook_of_billions_of_cells_is_refused(tmp_path, kind):
    with pytest.raises(InputError, match=r"limit of size|no workbook"):
        count(WRITERS[kind](tmp_path / f"a.counts.{kind}", {"a": TABLE}, FAR_CELLS[kind]))


@pytest.mark.parametrize(
    ("names", "pitches", "said"),
    [
        ("H4 Fis4 B3", [71, 66, 58], "German"),
        ("es4 As3 Des5 eis4 Ceses4", [63, 56, 73, 65, 58], "German"),
        ("h3 C#4 Bb3", [59, 61, 58], "German"),
        ("Bes3 B3 Fis4", [58, 59, 66], "Dutch"),
        ("Do4 Ré4 sol#3 Sib3 Fa-diesis4 UT5", [60, 62, 56, 58, 66, 72], "solfège"),
        ("B3 Bb3 Ab4", [59, 58, 68], ""),
        ("440Hz 261.6Hz", [69, 60], "Hz"),
    ],
)
def test_names_in_other_languages(tmp_path, caplog, names, pitches, said):
    rows = [f"{name};{times}" for times, name in enumerate(names.split(), start=1)]
    (path := tmp_path / "a.counts.csv").write_text("\n".join(["pitch;count", *rows]), "utf-8")
    expected = {}
    for times, pitch in enumerate(pitches, start=1):
        expected[pitch] = expected.get(pitch, 0) + times
    assert count(path) == expected
    assert said in caplog.text and bool(said) == bool(caplog.text)


def test_a_b_that_could_be_either_is_refused(tmp_path):
    (path := tmp_path / "a.counts.csv").write_text("pitch,count\nFis4,1\nB3,2")
    with pytest.raises(InputError, match=r"line 3.*B flat in German"):
        count(path)


@pytest.mark.parametrize(
    ("column", "values", "pitches", "said"),
    [
        ("pitch", [82.41, 110.0, 98.0], [40, 43, 45], "frequencies in Hz"),
        ("pitch", [445, 258, 131], [48, 60, 69], "frequencies in Hz"),
        ("Frequency (Hz)", [82, 110, 98], [40, 43, 45], ""),
        ("pitch", [40.02, 44.97, 62.1], [40, 45, 62], ""),
        ("pitch", [84.3, 100.7], [84, 101], "name their column hz"),
    ],
)
def test_frequencies_are_not_taken_for_midi_numbers(
    tmp_path, caplog, column, values, pitches, said
):
    rows = [f"{index},{index + 1},{value}" for index, value in enumerate(values)]
    (path := tmp_path / "a.csv").write_text("\n".join([f"onset,offset,{column}", *rows]))
    assert list(count(path)) == pitches
    assert said in caplog.text and bool(said) == bool(caplog.text)


@pytest.fixture
def score(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda app, **_: tmp_path / "cache" / app)
    (tmp_path / "-tune.mscx").write_bytes(b"notes")
    return tmp_path / "-tune.mscx"


def install(folder, monkeypatch, script):
    (program := folder / "mscore").write_text(f"#!/bin/sh\n{script}")
    program.chmod(0o755)
    monkeypatch.setenv(musescore.PROGRAM_VARIABLE, str(program))


def test_without_musescore_it_says_how_to_export(score, monkeypatch):
    monkeypatch.setenv(musescore.PROGRAM_VARIABLE, "absent")
    with pytest.raises(InputError, match=r"-tune.mscx.*MuseScore.*export it as MusicXML"):
        count(score)


def test_a_file_is_converted_once_until_it_changes(score, tmp_path, monkeypatch):
    (tmp_path / "made").write_text(musicxml("C4 D4"))
    install(tmp_path, monkeypatch, f"echo run >> '{tmp_path}/log'; cp '{tmp_path}/made' \"$2\"")
    assert count(score) == count(score) == {60: 1, 62: 1}
    score.write_bytes(b"other notes")
    count(score)
    assert (tmp_path / "log").read_text().split() == ["run"] * 2
    assert len(list((tmp_path / "cache/countem-tf/scores").iterdir())) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="other systems need no headless platform")
def test_a_good_file_is_trusted_though_musescore_then_aborts(score, tmp_path, monkeypatch):
    (tmp_path / "made").write_text(musicxml("C4 D4"))
    monkeypatch.delenv("MU_QT_QPA_PLATFORM", raising=False)
    script = f'[ "$MU_QT_QPA_PLATFORM" = offscreen ] && cp "{tmp_path}/made" "$2"; exit 134'
    install(tmp_path, monkeypatch, script)
    assert count(score) == {60: 1, 62: 1}


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("sleep 99", "within"),
        ("exit 1", "cannot open it. It may be damaged"),
        ("echo first; echo no display >&2; echo", "cannot open it, and says 'no display'. Open"),
        ('echo "<score-partwise><part>" > "$2"; echo disk full', "says 'disk full'"),
    ],
)
def test_a_conversion_that_hangs_or_fails(score, tmp_path, monkeypatch, script, cause):
    install(tmp_path, monkeypatch, script)
    monkeypatch.setattr(musescore, "TIME_LIMIT_S", 1 if "sleep" in script else 60)
    with pytest.raises(InputError, match=cause):
        count(score)


@pytest.mark.skipif(not musescore.find_program(), reason="needs MuseScore")
def test_the_real_musescore(score, tmp_path, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    note = "<note><pitch><step>{}</step><octave>4</octave></pitch><duration>1</duration></note>"
    bar = "<attributes><divisions>1</divisions></attributes>" + "".join(map(note.format, "CEGA"))
    text = musicxml(f"{{{bar}}} :|", entry="<part-name>Flute</part-name>")
    (tmp_path / "a.musicxml").write_text(text)
    command = [musescore.find_program(), "-o", tmp_path / "a.mscz", tmp_path / "a.musicxml"]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    # E4 is made small, and G4 is switched off.
    with (
        zipfile.ZipFile(tmp_path / "a.mscz") as old,
        zipfile.ZipFile(tmp_path / "b.mscz", "w") as new,
    ):
        for name in old.namelist():
            data = old.read(name).replace(b"<pitch>64<", b"<small>1</small><pitch>64<")
            new.writestr(name, data.replace(b"<pitch>67<", b"<play>0</play><pitch>67<"))
    assert count(tmp_path / "b.mscz") == {60: 2, 64: 2, 69: 2}


def test_another_programs_file_is_named_with_the_remedy(tmp_path):
    with pytest.raises(InputError, match=r"Sibelius.*export it as MusicXML"):
        count(tmp_path / "a.sib")
