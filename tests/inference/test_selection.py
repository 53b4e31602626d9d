import numpy as np
import pytest
import soundfile
from plain_music import RATE_HZ, STRING, compose, play

import countem_tf
from countem_tf.cli.main import main
from countem_tf.inference.activations import Activations
from countem_tf.inference.options import NoteOptions
from countem_tf.inference.selection import select_notes
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes


def selected(rows, **options):
    """Rows are onset, offset, pitch and how sure the model is. Frames are 10 ms."""
    onset, sustain = np.zeros((2, 400, 88), np.float32)
    for onset_s, offset_s, pitch, strength in rows:
        onset[round(100 * onset_s), pitch - 21] = strength
        sustain[round(100 * onset_s) : round(100 * offset_s), pitch - 21] = strength
    notes = Notes.of(*np.reshape(rows, (-1, 4)).T[:3])
    found = select_notes(notes, Activations(160, onset, sustain), NoteOptions.of(**options))
    return found.rows()[:, :3].tolist()


def test_one_line_keeps_the_stronger_rival_and_ignores_a_faint_intruder():
    rows = [(0, 1.2, 60, 0.9), (0.02, 1, 72, 0.7), (0.5, 0.6, 79, 0.5), (1, 2, 62, 0.8)]
    rows += [(2, 3, 50, 0.7), (2.03, 3, 64, 0.95)]
    assert selected(rows, monophonic=True) == [[0, 1, 60], [1, 2, 62], [2.03, 3, 64]]
    assert selected([], monophonic=True) == []


def test_a_note_that_is_left_out_does_not_cut_the_line():
    rows = [(0, 2, 60, 0.8), (0.5, 1, 40, 0.99), (1.5, 1.56, 62, 0.99)]
    options = {"monophonic": True, "lowest_pitch": "C3", "min_note_seconds": 0.1}
    assert selected(rows, **options) == [[0, 2, 60]]


def test_the_range_includes_its_ends():
    rows = [(0, 1, pitch, 0.9) for pitch in (39, 40, 61, 62)]
    assert selected(rows, lowest_pitch=40, highest_pitch="C#4") == [[0, 1, 40], [0, 1, 61]]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lowest_pitch": "low"}, "--lowest_pitch=low is no pitch"),
        ({"highest_pitch": 440}, "--highest_pitch=440 is no pitch"),
        ({"lowest_pitch": 60.5}, "is no pitch"),
        ({"lowest_pitch": 70, "highest_pitch": "C4"}, "no key lies between"),
        ({"min_note_seconds": 120}, "seconds, such as 0.1"),
        ({"min_note_seconds": float("nan")}, "out of range"),
        ({"min_note_seconds": "0.1"}, "Give a number"),
        ({"monophonik": True}, "monophonik"),
    ],
)
def test_a_mistake_is_named_before_the_file_is_read(options, words):
    with pytest.raises(countem_tf.InputError, match=words):
        countem_tf.transcribe("gone.wav", **options)


def test_the_flags_pick_the_upper_voice_out_of_two(tmp_path):
    rows = compose(2, 6, [(40, 50, 0.6), (65, 80, 0.3)])
    soundfile.write(tmp_path / "a.wav", play(rows, 6, STRING), RATE_HZ)
    flags = ["--monophonic", "--lowest_pitch=C4", "--highest_pitch=84", "--min_note_seconds=0.1"]
    assert (
        main(["transcribe", str(tmp_path / "a.wav"), f"--output_dir={tmp_path / 'o'}", *flags]) == 0
    )
    notes = read_notes(tmp_path / "o/a.mid")
    assert notes.pitch.tolist() == rows[rows[:, 2] > 60, 2].tolist()
    assert (notes.offset_s[:-1] <= notes.onset_s[1:]).all()
