import json
import math

import numpy as np
import pytest

from countem_tf.errors import InputError
from countem_tf.scores.read import read_notes, read_score, score_stem

COUNTS = "pitch,count,start,end\nBb2,3,0,30.5\nF#3,1068,0,30.5\n60,12,75,90\n"
NOTES = "onset,offset,note\n0.25,1.125,60\n1200.5,1201,46\n"

SAVED = {
    "plain": lambda text: text.encode(),
    "mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "UTF-16, big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "a title in Japanese": lambda text: f"練習曲、第一\n{text}".encode("shift_jis"),
    "DOS": lambda text: f"{text}\x1a".encode(),
    "decimal commas": lambda text: f"sep=;\n{text}".replace(",", ";").replace(".", ",").encode(),
    "capitals": lambda text: text.upper().encode(),
    "title": lambda text: f"Note count for the Bourrée,,\n,,\n{text}".encode("cp1252"),
    "bare title": lambda text: f"Note count onset offset\n{text}".encode(),
    "blank rows": lambda text: text.replace("\n", ",\n\n,,,\n").encode(),
    "padding": lambda text: text.replace(",", "\xa0, ").encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "quotes": lambda text: ('"' + text.replace(",", '","').replace("\n", '"\n"') + '"').encode(),
    "Markdown": lambda text: f"```\n{text}```".replace(",", " | ").encode(),
    "dashes": lambda text: text.replace("\n", "\n-,-,-\n", 1).encode(),
    "header again": lambda text: (text + text.splitlines()[0] + "\n").encode(),
}


@pytest.fixture
def save(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def entries(counts):
    return [
        (counts.start_s[window], counts.end_s[window], key + 21, counts.counts[window, key])
        for window, key in np.argwhere(counts.counts)
    ]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_reads_alike(save, way):
    counts = read_score(save("a.counts.csv", SAVED[way](COUNTS)))
    assert entries(counts) == [(0, 30.5, 46, 3), (0, 30.5, 54, 1068), (75, 90, 60, 12)]
    notes = read_notes(save("a.csv", SAVED[way](NOTES)))
    assert notes.rows().tolist() == [[0.25, 1.125, 60, 80], [1200.5, 1201, 46, 80]]


@pytest.mark.parametrize(
    ("cell", "pitch"),
    [
        ("C4", 60),
        ("bb2", 46),
        ("b2", 47),
        ("B♭2", 46),
        ("F♯3", 54),
        ("Cb4", 59),
        ("B#3", 60),
        ("Fx3", 55),
        ("E flat 4", 63),
        ("60.0", 60),
        ("'60", 60),
    ],
)
def test_pitch_spellings(save, cell, pitch):
    counts = read_score(save("a.counts.csv", f"Note,Count\n{cell},2\n"))
    assert entries(counts) == [(0, math.inf, pitch, 2)]


def test_utf_16_without_a_mark_is_refused_with_the_remedy(save):
    with pytest.raises(InputError, match="save the table as UTF-8"):
        read_score(save("a.counts.csv", COUNTS.encode("utf-16-le")))


def test_typed_windows_totals_and_enharmonics(save):
    text = (
        "name;count;Start (s);End (s)\n"
        "C4;1.068;1:15,5;\nC#4;1;0:00;1:15,5\nDb4;2;0;75,5 s\nTotal;1071;;\n"
    )
    counts = read_score(save("a.counts.csv", text))
    assert entries(counts) == [(0, 75.5, 61, 3), (75.5, math.inf, 60, 1068)]


def test_counts_under_another_name_are_not_taken_for_notes(save):
    path = save("a.csv", "pitch,count,start,end\n60,12,0,30\n")
    assert entries(read_score(path)) == [(0, 30, 60, 12)]
    with pytest.raises(InputError, match="holds counts"):
        read_notes(path)


def test_counts_off_the_keyboard_are_reported(save, caplog):
    assert read_score(save("a.counts.csv", "pitch,count\n10,4\n60,1\n")).histogram().sum() == 1
    assert "4 notes outside the 88 keys" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("C4,3", "no header line"),
        ("pitch,count\nC4,0", "no notes"),
        ("pitch,count\n\nJ4,3", "line 3: the pitch is 'J4'"),
        ("pitch,count\n60.5,3", "the pitch is '60.5'"),
        ("pitch,count\nC4,2.5", "whole number"),
        ("pitch,count\nC4,-1", "whole number"),
        ("pitch,count\nC4,", "the count is empty"),
        ("pitch,count\n,3", "no pitch"),
        ('pitch,count\nC4,"1,000"', "Write 1 or 1000"),
        ("pitch,count\nC4,1,068", "more cells than the header"),
        ("pitch,name,count\n60,C5,3", "60 is C4, not C5"),
        ("pitch,count\nC4,1\n60,2", "already counted on line 2"),
        ("pitch,count,count\nC4,1,2", "two columns"),
        ('pitch,count,remark\nC4,1,"loud\nD4,1,', "line 2.*never closed"),
        ("pitch,count,start (ms),end (ms)\nC4,1,0,500", "'start_ms' is not understood"),
        ("pitch,count,start,end\nC4,1,0,30\nD4,1,20,40", "line 3.*overlaps that of line 2"),
        ("pitch,count,start,end\nC4,1,0,30\nD4,1,,", "every row or in none"),
        ("pitch,count,start,end\nC4,1,30,30", "does not end after"),
        ("pitch,count,start,end\nC4,1,00:00:00,01:30:00", "took for hours"),
        ("pitch;count;start;end\nC4;1;0,5;1.300", "thousands separator"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_wrong_or_ambiguous_counts_are_refused(save, text, cause):
    with pytest.raises(InputError, match=rf"a\.counts\.csv.*{cause}"):
        read_score(save("a.counts.csv", text))


@pytest.mark.parametrize(
    "text",
    [
        "# onset,offset,note,velocity,instrument\n0.500000\t1.500000\t60.000000\t64.000000\t0.0",
        "# onset,offset,note,velocity\n5e-1\t1.5\t6.0e+01\t64\t40",
        "start_time_s,end_time_s,pitch_midi,velocity,pitch_bend\n0.5,1.5,60,64,1,1,0",
        "Pitch,Duration,Onset,Velocity\nC4,1,0:00.5,0.504",
    ],
)
def test_the_note_tables_of_other_programs(save, text):
    assert read_notes(save("a.tsv", text)).rows().tolist() == [[0.5, 1.5, 60, 64]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("onset,offset,note\n2,1,60", "ends before it starts"),
        ("onset,offset,note\nnan,1,60", "the onset is 'nan'"),
        ("onset,offset,note\n0,1,5000", "MIDI number"),
        ("onset (ms),offset (ms),note\n0,500,60", "no header line"),
        ("start_time,end_time,note,start_beat,note_value\n9182,9999,53,4,Half", "MusicNet"),
        ("onset,offset,note\n", "has no notes"),
    ],
)
def test_wrong_note_tables_are_refused(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_score(save("a.csv", text))


def jams(**data):
    return json.dumps({"annotations": [{"namespace": k, "data": v} for k, v in data.items()]})


def test_jams_in_both_layouts(save):
    sparse = jams(note_midi=[{"time": 1, "duration": 2, "value": 68.7}], pitch_contour={"x": []})
    dense = jams(note_hz={"time": [1], "duration": [2], "value": [442]})
    for text in (sparse, dense):
        assert read_notes(save("a.jams", text)).rows().tolist() == [[1, 3, 69, 80]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"annotations": [', "not JSON"),
        ("[1]", "not JAMS"),
        (jams(chord=[]), "no note_midi"),
        (jams(note_midi=[{"time": 1, "duration": 1, "value": None}]), "note at 1 s"),
    ],
)
def test_wrong_jams_is_refused(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_score(save("a.jams", text))


def test_score_stems():
    names = ["op. 1.MID", "a.Counts.CSV", "a.b.musicxml", "a.wav", ".mid"]
    assert [score_stem(name) for name in names] == ["op. 1", "a", "a.b", None, None]
