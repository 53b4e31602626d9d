from pathlib import Path

import numpy as np
import pytest
from plain_music import compose

from countem_tf import Notes
from countem_tf.adapt.holdout import Candidate, choose_held_out
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.datasets.track import Track
from countem_tf.scores.score import Score


def piece(seed, seconds=28):
    return Notes.from_rows(compose(seed, seconds, [(52, 64, 0.3), (65, 75, 0.25), (76, 86, 0.2)]))


def candidate(name, notes, file=None, **more):
    track, score = Track(name, Path(f"{name}.wav"), Path(file or name)), Score(notes)
    return Candidate(track, Verdict(score, **more), score, notes, np.array([[0, 28.0]]))


def test_takes_copies_and_parts_of_one_piece_stay_together():
    whole = piece(0)
    same = [
        candidate("take 1", whole, "etude"),
        candidate("take 2", piece(50), "etude"),
        candidate("slower, higher", Notes.from_rows(whole.rows() * [2, 2, 1, 1] + [0, 0, 3, 0])),
        candidate("bass part", whole.select(whole.pitch < 65)),
    ]
    album = [candidate(f"track {i}", piece(i), "album", movement=f"{i}") for i in range(1, 9)]
    names = {c.track.name for c in same}
    chosen = [choose_held_out(same + album, 0.15, seed) for seed in range(12)]
    assert {len(held.keys() & names) for held in chosen} == {0, 4}
    assert all(2 <= len(held) <= 4 and not any(held.values()) for held in chosen)
    assert choose_held_out(same + album[:1], 0.15, 0) == {"track 1": 0}


@pytest.mark.parametrize("pieces", [1, 2])
def test_where_no_piece_can_be_spared_each_gives_its_closing_passage(pieces):
    held = choose_held_out([candidate(f"{i}", piece(i)) for i in range(pieces)], 0.15, 0)
    assert len(held) == pieces
    for name, start_s in held.items():
        onset_s = piece(int(name)).onset_s
        assert np.mean(onset_s > start_s) == pytest.approx(0.15, abs=0.05)
        assert np.abs(onset_s - start_s).min() > 0.05


def test_a_single_chord_gives_no_passage():
    assert choose_held_out([candidate("a", Notes.of([1, 1.01], [2, 2], [60, 64]))], 0.15, 0) == {}


def test_no_corrected_recording_is_held_out_whole():
    corrected = [candidate(f"{i}", piece(i), findings={Finding.CORRECTED: ""}) for i in range(6)]
    held = choose_held_out(corrected, 0.15, 0)
    assert len(held) == 6 and all(held.values())
    assert choose_held_out([*corrected, candidate("scored", piece(9))], 0.15, 0) == {"scored": 0}


def test_doubtful_pairs_are_held_out_last():
    others = [candidate(f"{i}", piece(i)) for i in range(1, 5)]
    moved = candidate("moved", piece(9), semitones=1, confidence=0.3)
    unsure = candidate("unsure", piece(8), findings={Finding.UNSURE: ""})
    chosen = {
        n for seed in range(12) for n in choose_held_out([*others, moved, unsure], 0.15, seed)
    }
    assert chosen == {"1", "2", "3", "4"}
