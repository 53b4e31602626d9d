"""Files of beats, as we, other programs and people write them."""

import numpy as np
import pytest

from countem_tf.errors import InputError
from countem_tf.notation.beats import Beats, read_beats, write_beats

PLACES, UNKNOWN = [3, 1, 2], [0, 0, 0]


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "a.beats").write_bytes(text.encode(encoding))
    return read_beats(path)


def test_our_form(tmp_path):
    write_beats(path := tmp_path / "a.beats", Beats(np.array([0.5, 61.25]), np.array([4, 1])))
    assert path.read_text() == "0.5000\t4\n61.2500\t1\n"


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("0.5\t3\n1.25\t1\n2\t2\n", PLACES),
        ("0.5 3\r\n1.25   1\r\n\r\n2 2", PLACES),
        ("0.5\n1.25\n2\n", UNKNOWN),
        ("0,5\n1,25\n2\n", UNKNOWN),
        ("0.5, 1.25, 2\n", UNKNOWN),
        ("My taps\ntime;beat\n0,5;3\n1,25;1\n2;2\n;\n", PLACES),
        ('"0,5",3\n"1,25",1\n2,2\n', PLACES),
        ("# taps\n0:00.5\n0:01.25\n0:02\n", UNKNOWN),
        ("5.0E-01 3.0e+00\n1.25e+00 1.0e+00\n2.0e+00 2.0e+00\n", PLACES),
        ("0.5\n1.25\t1\n2\n", [0, 1, 0]),
        ("2\t2\n0.5\t3\n1.25\t1\n1.25\t1\n", PLACES),
        # Audacity's labels, then Sonic Visualiser's.
        ("0.5\t0.5\t\n1.25\t1.25\t\n2\t2\t\n", UNKNOWN),
        ("0.5\t0.5\t3\n\\\t100\t200\n1.25\t1.3\t1\n2\t2\t2\n", PLACES),
        ('0.5,"1.3"\n1.25,"2.1"\n2.0,"2.2"\n', PLACES),
        ("0.5,New Point\n1.25,New Point\n2.0,New Point\n", UNKNOWN),
        ("0.5,41\n1.25,42\n2.0,43\n", UNKNOWN),
    ],
)
def test_forms(tmp_path, text, places):
    for encoding in "utf-8", "utf-8-sig", "utf-16":
        beats = read(tmp_path, text, encoding)
        assert (beats.time_s.tolist(), beats.place.tolist()) == ([0.5, 1.25, 2], places)


def test_taps_that_are_numbered_through_have_no_places(tmp_path):
    assert not read(tmp_path, "".join(f"{n / 2},{n}\n" for n in range(1, 11))).place.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no beats"),
        ("0.5\nsoon\n", "line 2: the time is 'soon'"),
        ("#REF!\t1\n1.5\t2\n", "line 1"),
        ("-1\n2\n", "line 1"),
        ("500\n1000\n1500\n", "in seconds"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
