"""The players of an ensemble: which parts of several scores are one and the same."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from countem_tf.notes import Notes
from countem_tf.scores.families import FAMILIES, family_of
from countem_tf.scores.parts import distinct_names, name_key
from countem_tf.scores.score import Counts, Score

_UNNAMED = re.compile(r"((track|part|channel) \d+)?")
_PIANO = re.compile(r"piano|klavier|\bpno\b|cembalo|harpsichord")
_STAFF = re.compile(
    r"left|right|\b[lr]\.? ?h\b|hand|links|rechts|main [dg]|upper|lower|staff|treble"
)
_LAST_PIANO = 7


@dataclass(eq=False)
class Player:
    """`program` is General MIDI's, or -1. `written_as` has the names that the scores give it."""

    name: str
    program: int
    written_as: list[str] = field(default_factory=list)
    num_scores: int = 0


def match_players(
    scores: Mapping[str, Score | Counts],
) -> tuple[list[Player], dict[str, Score | Counts]]:
    """The players, and the scores with each part under its player's name.

    Parts are matched by name, and else by program. A part with neither is nobody's.
    """
    players: list[Player] = []
    renamed: dict[Score | Counts, Score | Counts] = {}
    parts = {score: _parts_of(score) for score in scores.values()}
    # The fullest score names the players.
    for score in sorted(parts, key=lambda score: -len(parts[score])):
        found = _match(parts[score], players)
        for index, (names, program) in enumerate(parts[score]):
            if index not in found and (names[0] or program >= 0):
                name = distinct_names([*(player.name for player in players), names[0]])[-1]
                players.append(found.setdefault(index, Player(name, program)))
        to_player: dict[str, str] = {}
        for index, player in found.items():
            names, program = parts[score][index]
            to_player |= dict.fromkeys(names, player.name)
            player.written_as += [name for name in names if name not in player.written_as]
            player.program = program if player.program < 0 else player.program
            player.num_scores += 1
        renamed[score] = _renamed(score, to_player)
    return players, {name: renamed[score] for name, score in scores.items()}


def families_to_players(notes: Notes, players: list[Player]) -> Notes:
    """A family becomes its only player. With none or several it says nothing of who plays."""
    names = {}
    for family in FAMILIES.keys() - {name_key(name) for x in players for name in x.written_as}:
        own = [player.name for player in players if family_of(player.program) == family]
        names[family] = own[0] if len(own) == 1 else ""
    return _with_names(notes, names) if players else notes


def _parts_of(score: Score | Counts) -> list[tuple[list[str], int]]:
    """Each player's names and program. A piano whose staves are parts has several names."""
    if isinstance(score, Counts):
        programs = dict.fromkeys(score.parts, -1)
    else:
        programs = {name: int(own.column("program")[0]) for name, own in score.by_part().items()}
    has_treble = any("treble" in name_key(name) for name in programs)

    def is_a_staff(name: str) -> bool:
        key, is_piano = name_key(name), 0 <= programs[name] <= _LAST_PIANO
        is_side = _STAFF.search(key) or (has_treble and "bass" in key)
        if is_side or _PIANO.search(key):
            return is_piano or programs[name] < 0
        return is_piano and bool(_UNNAMED.fullmatch(key))

    staves = list(filter(is_a_staff, programs))
    piano = [(["Piano", *staves], programs[staves[0]])] if staves[1:] else []
    return piano + [([n], x) for n, x in programs.items() if not (piano and n in staves)]


def _match(parts: list[tuple[list[str], int]], players: list[Player]) -> dict[int, Player]:
    """By a part's place. No player takes two parts of one score."""

    def by_name(name: str, _program: int, player: Player) -> bool:
        keys = map(name_key, player.written_as)
        return not _UNNAMED.fullmatch(name_key(name)) and name_key(name) in keys

    def by_program(_name: str, program: int, player: Player) -> bool:
        return program == player.program >= 0

    def by_place(name: str, program: int, player: Player) -> bool:
        return name in player.written_as and min(program, player.program) < 0

    found: dict[int, Player] = {}
    for fits in by_name, by_program, by_place:
        for index, (names, program) in enumerate(parts):
            for player in players:
                is_free = index not in found and player not in found.values()
                if is_free and fits(names[0], program, player):
                    found[index] = player
    return found


def _renamed(score: Score | Counts, names: Mapping[str, str]) -> Score | Counts:
    if isinstance(score, Score):
        return score.mapped(lambda notes: _with_names(notes, names))
    if score.part_counts is None:
        return score
    own = np.array([names.get(name, "") for name in score.parts])
    parts = list(dict.fromkeys(own.tolist()))
    summed = np.array([score.part_counts[own == name].sum(axis=0) for name in parts])
    return replace(score, parts=parts, part_counts=summed)


def _with_names(notes: Notes, names: Mapping[str, str]) -> Notes:
    """A part that is left out has no player, and keeps its name."""
    return replace(notes, part=np.array([names.get(x, x) for x in notes.column("part")], object))
