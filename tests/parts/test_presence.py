"""Which families a recording has."""

import runpy

import numpy as np
import pytest
import tensorflow as tf
from processes import ROOT

from countem_tf import Notes
from countem_tf.inference import presence
from countem_tf.inference.activations import Activations
from countem_tf.inference.parts import separate
from countem_tf.models.compact import CompactTranscriber

HOP_S = 0.032


def line(start_s, stop_s, pitch, *evidence):
    """A note each second, with each evidence in turn."""
    return [
        (second, second + 0.9, pitch + 7 * (second % 2), evidence[second % len(evidence)])
        for second in range(start_s, stop_s)
    ]


def parts_of(notes, names=("blown", "voice")):
    """By the notes' order in time."""
    part = np.zeros((10_000, 88, 2), np.float32)
    for onset_s, offset_s, pitch, evidence in notes:
        part[round(onset_s / HOP_S) : round(offset_s / HOP_S), pitch - 21] = evidence
    heard = Activations(512, part[..., 0], part=part)
    model = CompactTranscriber(channels=3, blocks=1, parts=names)
    return separate(model, heard, Notes.from_rows([(*n[:3], 80) for n in notes])).part.tolist()


BLOWN, DOUBTFUL, SUNG = (0.7, 0.3), (0.25, 0.75), (0.05, 0.95)


def test_a_solo_is_one_family_though_a_third_of_its_notes_sound_like_another():
    assert set(parts_of(line(0, 60, 60, BLOWN, BLOWN, DOUBTFUL))) == {"blown"}


def test_one_sure_note_makes_no_second_family():
    assert set(parts_of(line(0, 60, 60, *[BLOWN] * 40, SUNG))) == {"blown"}


def test_a_doubtful_family_that_sounds_beside_the_first_is_there():
    found = parts_of(line(0, 4, 48, (0.9, 0.1)) + line(0, 4, 72, DOUBTFUL))
    assert found == ["blown", "voice"] * 4


def test_a_sure_family_may_come_late_and_alone():
    found = parts_of(line(0, 280, 60, BLOWN) + line(280, 290, 60, SUNG))
    assert found == ["blown"] * 280 + ["voice"] * 10


def test_a_learnt_player_keeps_even_a_single_note():
    found = parts_of(line(0, 60, 60, *[BLOWN] * 40, SUNG), names=("oboe", "triangle"))
    assert found.count("triangle") == 1


def test_no_notes():
    assert parts_of([]) == []


@pytest.mark.parametrize("seed", range(12))
def test_the_example_finds_the_same_families(seed):
    rng = np.random.default_rng(seed)
    onset_s = rng.exponential(rng.uniform(0.1, 1), 150).cumsum()
    rows = np.c_[onset_s, onset_s + rng.exponential(0.4, 150), np.full((150, 2), 60)]
    evidence = rng.dirichlet([1, 0.5, 0.3, 0.2, 0.1], 150).astype(np.float32)
    facts = {
        name: getattr(presence, name.upper())
        for name in ("sure_evidence", "least_share", "window_s")
    }
    expected = runpy.run_path(ROOT / "examples/portable.py")["is_present"](rows, evidence, facts)
    assert presence.is_present(tf.constant(rows), evidence).numpy().tolist() == expected.tolist()
