"""Any notes give a valid file, which other readers find the same notes in."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sheets import assert_valid, opened_in_musescore

from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.choices import INSTRUMENTS
from countem_tf.notation.keys import Key
from countem_tf.notation.midi import write_beat_midi
from countem_tf.notation.musicxml import to_musicxml
from countem_tf.notation.rhythm import TICKS
from countem_tf.notation.sheet import to_sheet
from countem_tf.notes import Notes
from countem_tf.scores.midi import read_played_midi
from countem_tf.scores.read import read_notes
from countem_tf.scores.unisons import merge_unisons

METERS = [None, *(Meter(*x) for x in [(2, 2), (3, 4), (4, 4), (3, 8), (6, 8), (7, 8), (9, 16)])]


def random_sheet(seed):
    """From one note to a hail of them, over beats that may cover only some, in uneven bars."""
    rng = np.random.default_rng(seed)
    count, beat_s = rng.choice([1, 2, 20, 80]), rng.choice([0.2, 0.6, 2.5])
    onset_s = rng.uniform(0, 3) + rng.exponential(rng.choice([0.03, 0.15, 1]), count).cumsum()
    pitch = rng.normal(rng.uniform(30, 95), rng.choice([1, 5, 25]), count).clip(21, 108)
    notes = Notes.of(onset_s, onset_s + 0.01 + rng.exponential(rng.choice([0.1, 2]), count), pitch)
    notes = merge_unisons(notes)
    if rng.random() < 0.3:
        part = rng.integers(3, size=len(notes))
        notes = replace(notes, part=np.array(["a", "<b>", "c"])[part], program=part * 20 + 1)
    time_s = rng.uniform(0, 3) + beat_s * rng.uniform(0.7, 1.3, rng.integers(2, 30)).cumsum()
    meter = METERS[rng.integers(len(METERS))]
    lengths = rng.choice([meter.beats if meter else 4] * 8 + [1, 2, 5], 40)
    place = np.concatenate([np.arange(length) + 1 for length in lengths])[rng.integers(4) :]
    pedal_s = np.sort(rng.uniform(0, onset_s[-1] + 2, 2 * rng.integers(5))).reshape(-1, 2)
    return to_sheet(
        replace(notes, pedal_s=pedal_s),
        Beats(time_s, place[: len(time_s)], meter and {0: meter}),
        key=Key(int(rng.integers(-7, 8))) if rng.random() < 0.3 else None,
        instrument=(None, *INSTRUMENTS)[rng.integers(4)],
    )


def assert_same_notes(path, sheet):
    assert sorted(read_notes(path).pitch) == sorted(sheet.notes.pitch)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sheets")


@given(st.integers(0, 2**32))
def test_random_notes_give_valid_files_with_the_same_notes(folder, seed):
    sheet, path = random_sheet(seed), folder / "random.musicxml"
    path.write_bytes(to_musicxml(sheet, "random"))
    assert_valid(path)
    assert_same_notes(path, sheet)
    write_beat_midi(folder / "random.mid", sheet.notes, sheet.beats)
    found = read_played_midi(folder / "random.mid")
    np.testing.assert_allclose(found.onset_s, sheet.notes.onset_s, atol=0.005)


def test_musescore_opens_them_and_finds_the_same_notes(tmp_path):
    sheets = {tmp_path / f"{seed}.musicxml": random_sheet(seed) for seed in range(30)}
    for path, sheet in sheets.items():
        path.write_bytes(to_musicxml(sheet, "<b> & \0"))
    for path, sheet in zip(opened_in_musescore([*sheets], tmp_path), sheets.values(), strict=True):
        assert_same_notes(path, sheet)


def test_the_file_has_each_note_at_the_sheets_place(tmp_path):
    rng = np.random.default_rng(0)
    beat = np.r_[0, rng.choice([1 / 4, 1 / 3, 1 / 2, 1], 200).cumsum()]
    notes = Notes.of(1 + beat, 1 + beat + rng.uniform(0.2, 2, 201), rng.integers(40, 90, 201))
    sheet = to_sheet(notes, Beats(1.0 + np.arange(120), np.arange(120) % 3 + 1, {0: Meter(3, 4)}))
    (tmp_path / "a.musicxml").write_bytes(to_musicxml(sheet, "a"))
    found = read_notes(tmp_path / "a.musicxml")
    ticks = np.rint(found.onset_s * TICKS)
    wanted = np.c_[sheet.onset, notes.pitch, sheet.notes.staff]
    assert sorted(np.c_[ticks, found.pitch, found.staff].tolist()) == sorted(wanted.tolist())
