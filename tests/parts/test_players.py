"""Which parts of several scores are the same player."""

import numpy as np
import pytest

from countem_tf import InputError, Notes
from countem_tf.adapt.parts import Ensemble
from countem_tf.scores.corrections import Corrections
from countem_tf.scores.players import match_players
from countem_tf.scores.score import Counts, Score


def score(*parts):
    """Each part, a name and a program, plays one note, a semitone above the one before."""
    names, programs = zip(*parts, strict=True)
    steps = np.arange(len(parts))
    return Score(Notes.of(steps, steps + 1, 60 + steps, part=names, program=programs))


def counts(*names):
    each = np.eye(len(names), 88, dtype=int)[:, None]
    return Counts(np.zeros(1), np.full(1, np.inf), each.sum(axis=0), names, each)


def names_in(found):
    return list(found.parts if isinstance(found, Counts) else found.notes.part)


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        pytest.param(
            [score(("Viola", 41), ("Cello", 42)), score(("cello", 0), ("VIOLA", 0))],
            [["Viola", "Cello"], ["Cello", "Viola"]],
            id="by name before program",
        ),
        pytest.param(
            [score(("Track 2", 42)), score(("Flöte", 73), ("Vc.", 42)), score(("Flute", 73))],
            [["Vc."], ["Flöte", "Vc."], ["Flöte"]],
            id="solos by program",
        ),
        pytest.param(
            [score(("Violin I", 40), ("Violin II", 40)), score(("Vl 2", 40), ("Violin I", 40))],
            [["Violin I", "Violin II"], ["Violin II", "Violin I"]],
            id="one player to a part",
        ),
        pytest.param(
            [score(("Track 2", 40), ("Track 3", 42)), score(("Track 2", 73))],
            [["Track 2", "Track 3"], ["Track 2 2"]],
            id="a track's number is no name",
        ),
        pytest.param(
            [score(("Piano right", 0), ("Piano left", 0), ("Voice", 52)), score(("take 3", 0))],
            [["Piano", "Piano", "Voice"], ["Piano"]],
            id="two hands",
        ),
        pytest.param(
            [score(("Treble", 0), ("Bass", 0)), score(("Track 2", 0), ("Track 3", 0))],
            [["Piano", "Piano"], ["Piano", "Piano"]],
            id="two staves",
        ),
        pytest.param(
            [score(("Soprano", 0), ("Bass", 0)), counts("bass", "Soprano")],
            [["Soprano", "Bass"], ["Bass", "Soprano"]],
            id="singers with a piano's program, and counts",
        ),
    ],
)
def test_parts_are_matched(scores, expected):
    players, renamed = match_players(dict(enumerate(scores)))
    assert [names_in(found) for found in renamed.values()] == expected
    assert {player.name for player in players} == {name for row in expected for name in row}


def test_a_part_with_no_name_or_program_is_nobodys():
    players, _ = match_players({"a": Score(Notes.of([0], [1], [60])), "b": score(("Oboe", 68))})
    assert [player.name for player in players] == ["Oboe"]


def test_following_keeps_whole_scores_and_only_the_players_own_counts():
    scores = {"a": score(("Oboe", 68), ("Horn", 60)), "b": counts("Horn", "oboe")}
    ensemble = Ensemble.of({**scores, "c": score(("Hautbois", 68))}, ["hautbois"], "data")
    assert ensemble.names == ("Oboe",)
    assert [names_in(found) for found in ensemble.scores.values()] == [
        ["Oboe", "Horn"],
        ["Oboe"],
        ["Oboe"],
    ]
    assert np.flatnonzero(ensemble.scores["b"].histogram()).tolist() == [1]
    assert [ensemble.has_others(found) for found in ensemble.scores.values()] == [1, 0, 0]
    with pytest.raises(InputError, match=r"data: has no part 'flute'.*Oboe.*Horn"):
        Ensemble.of(scores, ["flute"], "data")


@pytest.mark.parametrize(
    ("written", "players", "corrected"),
    [
        ([], ("bowed", "keyboard"), ["bowed", "keyboard"]),
        ([("Violin", 40), ("Piano", 0)], ("Violin", "Piano"), ["Violin", "Piano"]),
        ([("Violin", 40), ("Viola", 41)], ("Violin", "Viola"), ["", ""]),
        ([("Bowed", -1), ("Organ", 19)], ("Bowed", "Organ"), ["Bowed", "Organ"]),
    ],
)
def test_families_in_corrections_are_no_players_beside_those_of_a_score(
    written, players, corrected
):
    notes = Notes.of([0, 1], [1, 2], [60, 61], part=["bowed", "keyboard"])
    scores = {"a": score(*written)} if written else {}
    ensemble = Ensemble.of(scores, [], "data", {"b": Corrections(np.array([[0, 5]]), notes)})
    assert ensemble.names == players
    assert ensemble.corrections["b"].notes.column("part").tolist() == corrected
