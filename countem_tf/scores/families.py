"""The families of instruments, which are the bundled model's parts."""

from collections.abc import Iterable

#: Each with the General MIDI program that plays it back.
FAMILIES = {"keyboard": 0, "plucked": 24, "bowed": 40, "blown": 73, "voice": 53}
# The first that has a program counts. Mallets, organs and harpsichords are keyboards.
_PROGRAMS = {
    "plucked": (15, *range(24, 40), 45, 46, *range(104, 108)),
    "blown": (22, *range(56, 80)),
    "keyboard": tuple(range(24)),
    "bowed": (*range(40, 45), 48, 49, 110),
    "voice": (52, 53, 54),
}


def family_of(program: int) -> str:
    """Of a General MIDI program, from 0; "" if it has none."""
    return next((family for family, programs in _PROGRAMS.items() if program in programs), "")


def are_families(parts: Iterable[str]) -> bool:
    """Whether these names are of no particular players."""
    return set(parts) <= FAMILIES.keys()
