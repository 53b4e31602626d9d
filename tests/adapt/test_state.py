from dataclasses import replace

import numpy as np
import pytest
from musicxml_text import musicxml
from plain_music import RATE_HZ
from soundfile import write

import countem_tf
from countem_tf import Notes
from countem_tf.adapt.inputs import read_inputs
from countem_tf.adapt.state import verdict_from_tree, verdict_to_tree
from countem_tf.alignment.verdicts import Verdict
from countem_tf.labeling.labels import Labels
from countem_tf.scores.score import Counts, Score
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.run_folder import RunFolder

TRILL = "A4*4{<notations><ornaments><trill-mark/></ornaments></notations>}"


COLUMNS = {
    "is_ornamented": [False, False, True],
    "part": ["Flöte", "Piano", "Piano"],
    "program": [73, 0, 0],
    "staff": [1, 2, 1],
    "doubt": ["", "they are small", ""],
    "is_left_out": [False, True, False],
}
NOTES = Notes.of([0, 1, 1], [1, 2, 2], [60, 62, 64], **COLUMNS)


def stored(tree):
    return bytes_to_tree(tree_to_bytes(tree))


def test_what_a_score_says_survives_a_checkpoint():
    score = verdict_from_tree(stored(verdict_to_tree(Verdict(Score(NOTES))))).score
    for notes in score.written, Labels.from_tree(stored(Labels(NOTES).to_tree())).notes:
        assert {name: getattr(notes, name).tolist() for name in COLUMNS} == COLUMNS
    assert score.notes.pitch.tolist() == [60, 64]
    each = np.arange(176).reshape(2, 1, 88)
    counts = Counts(np.zeros(1), np.ones(1), each.sum(axis=0), ["A", "B"], each)
    counts = verdict_from_tree(stored(verdict_to_tree(Verdict(counts)))).score
    assert counts.parts == ["A", "B"] and np.array_equal(counts.part_counts, each)


def test_trees_without_parts_load():
    score = {"rows": NOTES.rows(), "signs": NOTES.is_ornamented}
    notes = verdict_from_tree(stored({"score": score, "findings": {}})).score.notes
    assert notes.pitch[notes.is_ornamented].tolist() == [64]
    labels = Labels.from_tree(stored({"rows": {"notes": NOTES.rows()}, "tuning_semitones": 0}))
    assert len(labels.notes) == 3 and labels.notes.part is None


def test_a_run_follows_its_parts_and_keeps_them_when_resumed(tmp_path):
    (data := tmp_path / "data").mkdir()
    (data / "a.musicxml").write_text(musicxml("C4", "E4", "G4", names=["Oboe", "Horn", "Tuba"]))
    write(data / "a.wav", np.zeros(RATE_HZ), RATE_HZ)
    plain = countem_tf.TrainSettings(data_dir=data, run_dir=tmp_path / "run")
    settings = replace(plain, labels=countem_tf.LabelSettings(parts=["oboe", "tuba"]))
    with (folder := RunFolder(settings, "train")).held():
        folder.model.touch()
    assert "--parts=oboe,tuba\n" in (folder.path / "flags.txt").read_text()
    for given in plain, settings:
        folder = RunFolder(given, "train")
        assert read_inputs(folder.settings, folder).ensemble.names == ("Oboe", "Tuba")


@pytest.mark.parametrize(("labeler", "words"), [("matched", "heard"), ("top_k", "main note")])
def test_ornaments_are_spoken_of_once_in_a_run(tmp_path, caplog, labeler, words):
    for name in "abc":
        (tmp_path / f"{name}.musicxml").write_text(musicxml(TRILL))
        write(tmp_path / f"{name}.wav", np.zeros(RATE_HZ), RATE_HZ)
    caplog.set_level("INFO", "countem_tf")
    labels = countem_tf.LabelSettings(labeler=labeler)
    settings = countem_tf.TrainSettings(data_dir=tmp_path, run_dir=tmp_path / "r", labels=labels)
    read_inputs(settings, RunFolder(settings, "train"))
    (line,) = [line for line in caplog.messages if "trills" in line]
    assert words in line and "(3)" in line
    countem_tf.count(tmp_path / "a.musicxml")
    assert "(1) count as their main note" in caplog.messages[-1]
