import csv

import numpy as np
import pytest
import soundfile
from plain_music import BELL, RATE_HZ, compose, play

import countem_tf
from countem_tf import Notes

pytestmark = pytest.mark.usefixtures("no_export")


def write_piece(folder, seed, *, aligned):
    rows = compose(seed, 16, [(55, 68, 0.6), (69, 84, 0.3)])
    folder.mkdir(exist_ok=True)
    soundfile.write(folder / f"{seed}.flac", play(rows, 16, BELL), RATE_HZ)
    if not aligned:
        rows[:, :2] = 2 + 0.7 * rows[:, :2] + 0.5 * np.sin(rows[:, :2] / 3)
    countem_tf.write_midi(folder / f"{seed}.mid", Notes.from_rows(rows))


def test_the_default_settings_raise_f_from_unaligned_scores(tmp_path):
    """Matched labels, the score check and replay are all on. Only the run's length is cut."""
    for seed in range(5):
        write_piece(tmp_path / ("train" if seed < 3 else "test"), seed, aligned=seed >= 3)
    folders = {"data_dir": tmp_path / "train", "eval_dir": tmp_path / "test"}
    result = countem_tf.train(
        countem_tf.TrainSettings(**folders, run_dir=tmp_path / "run", steps=24, em_iterations=2)
    )
    assert result.after["test"].f > result.before["test"].f + 10
    assert list((tmp_path / "run/cache").glob("*/*.npz"))  # the rendered clips
    with (tmp_path / "run/scores.csv").open(encoding="utf-8-sig") as table:
        assert [row["verdict"] for row in csv.DictReader(table)] == ["ok"] * 3
    assert "--labeler=matched\n" in (tmp_path / "run/flags.txt").read_text()
