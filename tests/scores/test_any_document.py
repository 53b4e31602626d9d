"""Generated MusicXML and MIDI: a sound file gives its notes, and only a fault is refused."""

import logging
import re

import mido
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from musicxml_text import CODA, SEGNO, musicxml

from countem_tf.errors import InputError
from countem_tf.scores.read import read_notes, read_score

WORDS = "Fine D.C. D.S._al_Coda To_Coda Coda Trio II._Presto x9 Menuetto M.D.C._senza_rep. 3_times"
SIGNS = ["|:", ":|", ":|x3", "[1", "[2", "[1-3", "[", "]", "||", "|.", "3/4", "0/0", SEGNO, CODA]
SIGNS += [f'"{words}"' for words in WORDS.split()]
SIGNS += ['{<barline location="middle"><repeat direction="backward"/></barline>}']
NOTES = [
    "C4",
    "+F4{<notehead>diamond</notehead>}",
    "gD4",
    "C4~",
    "~C4",
    "r",
    "E4*0",
    "<2",
    "A9*1.5",
]
SCALE = {"C4": 60, "D4": 62, "Eb4": 63, "F#4": 66, "B5": 83}
NUMBERS = ["", "-1", "0", "1e9", "nan", "1e-300", "99999999999", "\u00b2", "1,5"]
_bars = st.lists(st.sampled_from(SIGNS + NOTES), max_size=6).map(" ".join)
_parts = st.lists(st.lists(_bars, min_size=1, max_size=10).map(" | ".join), min_size=1, max_size=2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("documents")


def check(path, causes=None):
    """The file's pitches, or `None` if it is refused for one of the `causes`, a pattern."""
    try:
        score = read_score(path)
    except InputError as error:
        assert causes and re.search(causes, str(error)), error
        return None
    ways = [score.notes, *(way.notes for way in score.unfoldings)]
    for notes in ways + list(score.movements.outlines if score.movements else ()):
        assert np.isfinite(notes.rows()).all() and (notes.offset_s > notes.onset_s).all()
        assert ((notes.pitch >= 21) & (notes.pitch <= 108)).all()
    return score.notes.pitch.tolist()


def save(folder, text):
    (folder / "a.xml").write_text(text, encoding="utf-8")
    return folder / "a.xml"


@given(st.lists(st.tuples(st.lists(st.sampled_from(list(SCALE)), min_size=1), st.integers(1, 4))))
def test_repeated_sections_give_exactly_their_notes(folder, sections):
    bars = [f"|: {' | '.join(names)} :|x{times}" for names, times in sections]
    played = [SCALE[name] for names, times in sections for name in names * times]
    assert check(save(folder, musicxml(" | ".join(["G2", *bars])))) == [43, *played]


@settings(max_examples=200)
@given(_parts)
def test_any_mix_of_signs_and_notes_is_read(folder, parts):
    pitches = check(save(folder, musicxml(*(f"G2 | {part}" for part in parts))))
    # F4 is a diamond: alone it counts as written, and over C4 it sounds C6.
    assert pitches[0] == 43 and set(pitches) <= {43, 60, 62, 64, 65, 84, 90}


@settings(max_examples=200)
@given(_parts, st.sampled_from(NUMBERS), st.data())
def test_a_bad_number_is_survived_or_named(folder, parts, number, data):
    text = musicxml(*(f"G2 | {part}" for part in parts))
    at = data.draw(st.sampled_from([match.start() for match in re.finditer(">1<", text)]))
    path = save(folder, f"{text[:at]}>{number}<{text[at + 3 :]}")
    pitches = check(path, r"in part \d, bar \d+, .*<duration>|limit of 24 hours")
    if number in ("", "0", "1e-300", "1,5"):
        assert 43 in pitches


@settings(max_examples=200)
@given(st.lists(st.lists(st.sampled_from(SIGNS), max_size=3), min_size=1, max_size=12))
def test_a_bar_is_played_or_reported(folder, bars):
    music = [" ".join([f"C{n % 6 + 1}" if n < 6 else f"D{n - 5}", *b]) for n, b in enumerate(bars)]
    said = []
    handler = logging.Handler()
    handler.emit = lambda record: said.append(record.getMessage())
    logging.getLogger("countem_tf").addHandler(handler)
    heard = set(read_notes(save(folder, musicxml(" | ".join(music))), allow_empty=True).pitch)
    logging.getLogger("countem_tf").removeHandler(handler)
    assert (len(heard) < len(bars)) == any("never reach" in line for line in said)


_played = st.tuples(st.integers(0, 999), st.integers(1, 999), st.integers(21, 108))


@given(st.lists(_played, min_size=1), st.integers(24, 960), st.integers(200_000, 2_000_000))
def test_midi_gives_exactly_its_notes(folder, played, ticks_per_beat, beat_us):
    track, expected, now = [mido.MetaMessage("set_tempo", tempo=beat_us)], [], 0
    for rest, length, pitch in played:
        track += [mido.Message("note_on", note=pitch, time=rest)]
        track += [mido.Message("note_off", note=pitch, time=length)]
        expected.append((now + rest, now := now + rest + length))
    mido.MidiFile(ticks_per_beat=ticks_per_beat, tracks=[track]).save(folder / "a.mid")
    notes = read_notes(folder / "a.mid")
    assert notes.pitch.tolist() == [pitch for _, _, pitch in played]
    times_s = np.array(expected) * beat_us / 1e6 / ticks_per_beat
    np.testing.assert_allclose(notes.rows()[:, :2], times_s, atol=1e-3)


_events = st.one_of(
    st.binary(max_size=6),
    st.tuples(
        *map(st.sampled_from, ([0, 9, 127], [0x90, 0x80, 0xB0, 0x99], [6, 60, 64], [0, 80]))
    ).map(bytes),
    st.binary(min_size=3, max_size=3).map(b"\0\xff\x51\x03".__add__),
)


@settings(max_examples=200)
@given(
    st.integers(0, 3), st.binary(min_size=2, max_size=2), st.lists(st.lists(_events), max_size=3)
)
def test_a_track_of_any_bytes_is_survived_or_named(folder, kind, division, tracks):
    data = b"MThd\0\0\0\6" + bytes([0, kind, 0, 1 + len(tracks)]) + division
    for events in [[b"\0\x91\x2b\x50\1\x81\x2b\0"], *tracks]:
        body = b"".join(events) + b"\0\xff\x2f\0"
        data += b"MTrk" + len(body).to_bytes(4, "big") + body
    (folder / "a.mid").write_bytes(data)
    pitches = check(folder / "a.mid", "track [2-4] is damaged|division is zero|limit of 24 hours")
    assert pitches is None or 43 in pitches
