"""The names of a score's parts, and choosing some of them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from countem_tf.errors import InputError
from countem_tf.system.file_tree import folded, listed

PARTS_HELP = "Only these parts of a score, as A,B. `count --by_part` shows their names."
_MOST_LETTERS = 80


def tidy_name(name: str) -> str:
    """On one line, without control characters."""
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", name).strip()[:_MOST_LETTERS]


def as_typed(name: str) -> str:
    """As it is given to `--parts`, which a comma would split."""
    return tidy_name(name.replace(",", " "))


def name_key(name: str) -> str:
    """One spelling for all that mean the same part."""
    return folded(as_typed(name))


def distinct_names(names: Iterable[str]) -> list[str]:
    """Of two parts that are both called `Violin`, the second becomes `Violin 2`."""
    taken: Counter[str] = Counter()
    distinct = []
    for name in map(tidy_name, names):
        while taken.update([key := name_key(name)]) or taken[key] > 1:
            name = f"{name[: _MOST_LETTERS - 8]} {taken[key]}"
        distinct.append(name)
    return distinct


def program_names(programs: Sequence[int]) -> list[str]:
    """General MIDI's names, and `Part 3` for a third whose program is not known."""
    if max(programs, default=-1) < 0:
        return [f"Part {number + 1}" for number in range(len(programs))]
    from pretty_midi import program_to_instrument_name

    return distinct_names(map(program_to_instrument_name, programs))


def to_names(parts: str | Iterable[str]) -> tuple[str, ...]:
    """`"A,B"` or `["A", "B"]`."""
    names = parts.split(",") if isinstance(parts, str) else map(str, parts or ())
    return tuple(filter(None, map(as_typed, names)))


def find_parts(path: Path | str, known: Iterable[str], wanted: Sequence[str]) -> list[str]:
    """The `known` names that are `wanted`, in any letter case. A wrong name is refused."""
    by_key = {name_key(name): name for name in dict.fromkeys(known) if name}
    if wrong := [repr(name) for name in wanted if name_key(name) not in by_key]:
        remedy = f"Give --parts some of: {listed(map(as_typed, by_key.values()), 64)}."
        remedy = remedy if by_key else "It names no parts, so leave out --parts."
        raise InputError(f"{path}: has no part {listed(wrong)}. {remedy}")
    return [by_key[key] for key in dict.fromkeys(map(name_key, wanted))]
