import struct
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from countem_tf.errors import InputError
from countem_tf.scores.read import read_notes, read_score

# A delta time, then a message. 0x60 ticks are a beat: half a second.
C4 = "00 903c50 60 803c00 "
GS_PART = "00 f00a 4110 4212 40 {part} 15 {drums} 00f7 "


def midi(*tracks, division=96, file_type=1):
    bodies = [bytes.fromhex(f"{track} 00 ff2f00") for track in tracks]
    chunks = b"".join(b"MTrk" + struct.pack(">I", len(body)) + body for body in bodies)
    return b"MThd" + struct.pack(">IHHH", 6, file_type, len(tracks), division) + chunks


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("midi") / "piece.mid"


_RIFF = b"RIFF\0\0\0\0RMIDdata\0\0\0\0"
CASES = {
    "rmid": (_RIFF + midi(C4) + b"LIST\4\0\0\0INFO", [(0, 0.5, 60)]),
    "unknown chunk": (midi(C4).replace(b"MTrk", b"XFIH\0\0\0\2abMTrk"), [(0, 0.5, 60)]),
    "smpte ignores tempo": (midi("00 ff5103 0f4240" + C4, division=0xE728), [(0, 0.096, 60)]),
    "smpte drop frame": (midi(C4, division=0xE320), [(0, 0.1001, 60)]),
    "32767 ticks a beat": (
        midi("87ffff7f 903c50 81ff7f 803c00", division=32767),
        [(256.0078, 256.5078, 60)],
    ),
    "tempo on a later track": (midi(C4 + C4, "60 ff5103 0f4240"), [(0, 0.5, 60), (0.5, 1.5, 60)]),
    "type 2": (midi("00 ff5103 0f4240" + C4, C4, file_type=2), [(0, 1, 60), (1, 1.5, 60)]),
    "on before off": (
        midi("00 903c50 60 903c50 00 803c00 60 803c00"),
        [(0, 0.5, 60), (0.5, 1, 60)],
    ),
    "one off for two ons": (
        midi("00 903c50 60 903c50 60 803c00" + C4),
        [(0, 1, 60), (0.5, 1, 60), (1, 1.5, 60)],
    ),
    "no length": (midi("00 903c50 00 803c00"), [(0, 0.001, 60)]),
    "no off": (midi("00 903c50 60 b00700"), [(0, 0.5, 60)]),
    "all notes off": (midi("00 903c50 60 b07b00 60 b00700"), [(0, 0.5, 60)]),
    "running status": (midi("00 903c50 00 f001f7 00 ff0100 60 3c00"), [(0, 0.5, 60)]),
    "pedal": (midi("00 b04040" + C4 + "60 b0403f 60 b00700"), [(0, 1, 60)]),
    "pedal and re-strike": (
        midi("00 b0407f" + C4 + "60 b00700" + C4 + "60 b04000"),
        [(0, 1, 60), (1, 2, 60)],
    ),
    "pedal of another channel": (midi("00 b1407f" + C4 + "60 b14000"), [(0, 0.5, 60)]),
    "coarse tuning": (midi("00 b06500 00 6402 00 0642" + C4), [(0, 0.5, 62)]),
    "bend range is no tuning": (midi("00 b06500 00 6400 00 060c" + C4), [(0, 0.5, 60)]),
    "drums": (midi("00 992450" + C4), [(0, 0.5, 60)]),
    "gs drum parts": (
        midi(
            GS_PART.format(part="11", drums="01")
            + GS_PART.format(part="10", drums="00")
            + "00 994050"
            + C4
        ),
        [(0, 0.5, 64)],
    ),
    "xg drum bank": (midi("00 f008 43104c00007e00f7 00 b1007f 00 912450" + C4), [(0, 0.5, 60)]),
    "bank 127 outside xg": (midi("00 b0007f" + C4), [(0, 0.5, 60)]),
    "gm2 drum bank": (midi("00 b10078 00 912450" + C4), [(0, 0.5, 60)]),
}


@pytest.mark.parametrize("case", CASES)
def test_worked_cases(path, case):
    data, expected = CASES[case]
    path.write_bytes(data)
    np.testing.assert_allclose(read_notes(path).rows()[:, :3], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("track", "remark"),
    [
        ("00 ff5902 0cff" + C4, "key signature"),
        ("00 903cc8 60 803c00", "over 127"),
        ("8fffffff76 903c50 60 803c00", "negative delta"),
        ("10 903c50 ffffff7e b00a40 60 803c00", "negative delta"),
    ],
)
def test_oddities_warn_and_read_on(path, caplog, track, remark):
    path.write_bytes(midi(track))
    assert read_notes(path).pitch.tolist() == [60]
    assert remark in caplog.text


def test_a_score_merges_the_unisons_that_a_reference_keeps(path):
    path.write_bytes(midi(C4, "01 913c60 7f 813c00"))
    assert len(read_notes(path)) == 2
    np.testing.assert_allclose(read_score(path).notes.rows(), [[0, 128 / 192, 60, 96]])


def test_no_notes_are_refused_unless_allowed(path):
    path.write_bytes(midi(""))
    assert len(read_notes(path, allow_empty=True)) == 0
    with pytest.raises(InputError, match=r"piece\.mid: has no notes"):
        read_notes(path)


def test_a_file_cut_anywhere_is_refused(path):
    data = midi(C4, C4)
    for size in range(len(data)):
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"empty|not a MIDI file|cut short"):
            read_notes(path)


@settings(max_examples=300)
@given(st.sampled_from(list(CASES)), st.lists(st.tuples(st.integers(0), st.integers(0, 255))))
def test_damage_gives_sound_notes_or_a_message(path, case, changes):
    data = bytearray(CASES[case][0])
    for position, value in changes[:3]:
        data[position % len(data)] = value
    path.write_bytes(data)
    with suppress(InputError):
        notes = read_score(path).notes
        assert (notes.offset_s > notes.onset_s).all()
