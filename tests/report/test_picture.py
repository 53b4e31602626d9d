import io

import numpy as np
import pytest
from matplotlib.image import imread

from countem_tf.inference.activations import Activations
from countem_tf.notes import Notes
from countem_tf.report.picture import piano_roll_png


def coloured(png, channel):
    """The rows and columns of the clearly red (0) or blue (2) pixels, and the picture's width."""
    pixels = imread(io.BytesIO(png))
    return *np.nonzero(pixels[..., channel] - pixels[..., 2 - channel] > 0.2), pixels.shape[1]


def test_time_runs_to_the_right_and_pitch_upwards():
    notes = Notes.of([11, 17, 25], [12, 18, 26], [48, 72, 60])
    rows, columns, width = coloured(piano_roll_png(notes, start_s=10, end_s=20), 2)
    early = columns < width / 2
    assert rows[early].min() > rows[~early].max()
    assert np.median(columns[early]) / width == pytest.approx(0.15, abs=0.03)
    assert np.median(columns[~early]) / width == pytest.approx(0.75, abs=0.03)


def test_one_onset_frame_shows_in_a_long_stretch():
    onset = np.zeros((2900, 88), np.float32)
    onset[1451, 39] = 1
    _, columns, width = coloured(piano_roll_png(Notes.of(), Activations(160, onset)), 0)
    assert np.median(columns) / width == pytest.approx(0.5, abs=0.02)


@pytest.mark.filterwarnings("error::UserWarning")
def test_any_title_or_part_is_text():
    text = "_$\\nope{$ 曲 \udcff"
    notes = Notes.of([0, 1], [1, 2], [60, 62], part=[text, "b"])
    assert piano_roll_png(notes, title=text).startswith(b"\x89PNG")


def test_two_parts_differ_in_colour_and_one_part_changes_nothing():
    notes = Notes.of([1, 7], [3, 9], [72, 48])
    assert piano_roll_png(notes.changed(part="Oboe")) == piano_roll_png(notes)
    pixels = imread(io.BytesIO(piano_roll_png(notes.changed(part=["Oboe", "Horn"]))))[60:]
    red, green, blue, _ = np.moveaxis(pixels, -1, 0)
    is_blue, is_green = blue - green > 0.1, (green - red > 0.15) & (green > blue)
    assert np.nonzero(is_blue)[1].max() < pixels.shape[1] / 2 < np.nonzero(is_green)[1].min()
