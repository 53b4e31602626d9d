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
from countem_tf.scores.score import Score
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.run_folder import RunFolder

TRILL = "A4*4{<notations><ornaments><trill-mark/></ornaments></notations>}"


def test_ornament_signs_survive_a_checkpoint():
    notes = Notes.of([0, 1, 1], [1, 2, 2], [60, 64, 62], is_ornamented=np.array([0, 1, 0], bool))
    tree = verdict_to_tree(Verdict(Score(notes)))
    restored = verdict_from_tree(bytes_to_tree(tree_to_bytes(tree))).score.notes
    assert restored.pitch[restored.is_ornamented].tolist() == [64]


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
