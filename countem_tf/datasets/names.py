"""Which files belong together, by their paths without the suffix."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

from countem_tf.errors import InputError
from countem_tf.system.file_tree import composed, folded, listed


def pair_names(
    names: Iterable[str], others: Iterable[str], where: str, kind: str
) -> dict[str, str]:
    """Each name's only match among `others`. Messages call those a `kind` of file in `where`."""
    matches = match_names(names, others)
    if missing := [name for name, found in matches.items() if not found]:
        raise InputError(f"{where}: no {kind} for {listed(missing)}. Add one of the same name.")
    if unclear := [name for name, found in matches.items() if len(found) > 1]:
        raise InputError(
            f"{where}: cannot tell which {kind} belongs to {listed(unclear)}. "
            "Give both sides the same sub-folders."
        )
    return {name: found[0] for name, found in matches.items()}


def match_names(names: Iterable[str], others: Iterable[str]) -> dict[str, list[str]]:
    """For each name such as `audio/bach/01`, its nearest among `others`, such as `midi/bach/01`.

    The file names must be equal, and the nearest is the one whose path differs in the fewest
    folders. Letter case is ignored where nothing matches exactly. Once one of `others` is matched,
    no name that is further from it can have it.
    """
    matches: dict[str, list[str]] = {name: [] for name in names}
    free = set(others)
    for differing in range(max((name.count("/") for name in [*matches, *free]), default=0) + 1):
        for spell in (composed, folded):
            _match_within(matches, free, differing, spell)
    return matches


def _match_within(
    matches: dict[str, list[str]], free: set[str], differing: int, spell: Callable[[str], str]
) -> None:
    index = defaultdict(set)
    for other in free:
        for pattern in _patterns(spell(other), differing):
            index[pattern].add(other)
    for name, found in matches.items():
        if not found:
            found += sorted({o for p in _patterns(spell(name), differing) for o in index[p]})
            free.difference_update(found)


def _patterns(name: str, differing: int) -> Iterator[tuple[str, ...]]:
    """The name with each run of up to `differing` folders blanked out."""
    parts = name.split("/")
    for start in range(len(parts)):
        for stop in range(start, min(start + differing + 1, len(parts))):
            yield (*parts[:start], "/", *parts[stop:])
