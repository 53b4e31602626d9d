"""Scores for recordings that have none of their own name: takes, albums, and `pairs.csv`."""

import difflib
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from countem_tf.scores.read import score_stem
from countem_tf.scores.tables import Row, read_table
from countem_tf.system.file_tree import folded

PAIRS_FILE = "pairs.csv"
_TAKE_WORDS = "take|tk|try|attempt|version|ver|v|rec|recording|copy|aufnahme|versuch|kopie|prise"
_TAKE = re.compile(
    rf"[ _.,-]*([(\[]|(?<![^\W\d_]))(({_TAKE_WORDS})[ _.#-]*\d{{0,3}}|\d{{1,3}})[)\]]?$",
    re.IGNORECASE,
)
_ALIASES = {"audio": "recording", "file": "recording", "recordings": "recording", "scores": "score"}


def without_take(name: str) -> str:
    """`etude` for `etude take 1`, `etude (2)` or `etude_3`."""
    return _TAKE.sub("", name, count=1)


def lone_scores(names: Iterable[str], scores: Iterable[str]) -> dict[str, str]:
    """For each name, the only score in its nearest folder with scores, if there is just one."""
    below = defaultdict(list)
    for score in scores:
        for folder in _folders(score):
            below[folder].append(score)
    nearest = {n: next((below[f] for f in _folders(n) if f in below), []) for n in names}
    return {name: found[0] for name, found in nearest.items() if len(found) == 1}


def nearest_file(name: str, files: Iterable[Path]) -> Path | None:
    """The file whose name is most like a recording's."""
    stems = {folded(score_stem(file) or file.stem): file for file in files}
    close = difflib.get_close_matches(folded(name.rpartition("/")[2]), stems, 1, cutoff=0)
    return stems[close[0]] if close else None


def read_pairs(table: Path, recordings: list[Path], scores: list[Path]) -> dict[Path, Path]:
    """Each listed recording's score. A cell may leave out the suffix and the leading folders."""
    known = {"recording": _spellings(table, recordings), "score": _spellings(table, scores)}
    pairs: dict[Path, Path] = {}
    for row in read_table(table, ["recording", "score"], aliases=_ALIASES):
        recording, score = (_find(row, column, files) for column, files in known.items())
        if pairs.setdefault(recording, score) != score:
            raise row.error(f"{row['recording']!r} already has another score. Keep one row.")
    return pairs


def _key(path: str) -> str:
    """One spelling for any letter case, any kind of space and either slash."""
    return " ".join(folded(path).replace("\\", "/").split())


def _folders(name: str) -> list[str]:
    """From the name's own folder up to the root."""
    parts = name.split("/")[:-1]
    return ["/".join(parts[:depth]) for depth in range(len(parts), -1, -1)]


def _spellings(table: Path, files: list[Path]) -> dict[str, list[Path]]:
    """The files that each possible cell could mean. A full path means only that file."""
    spellings = defaultdict(list)
    inside = {file: file.relative_to(table.parent).parts for file in files}
    for file, parts in inside.items():
        for start in range(len(parts)):
            for last in {file.name, score_stem(file) or file.stem}:
                spellings[_key("/".join([*parts[start:-1], last]))].append(file)
    return spellings | {_key("/".join(parts)): [file] for file, parts in inside.items()}


def _find(row: Row, column: str, spellings: dict[str, list[Path]]) -> Path:
    text = _key(row[column]).removeprefix("./")
    text = text.removeprefix(_key(f"{row.path.parent.absolute().as_posix()}/"))
    found = spellings.get(text, [])
    if len(found) > 1:
        raise row.error(f"{row[column]!r} could be several files. Give its folder and suffix.")
    if not found:
        near = nearest_file(text, [files[0] for files in spellings.values()])
        hint = f"The nearest is {near.name!r}." if near and text else "Give its file name."
        if not text.isascii() or "?" in text:  # Excel writes ? for a letter that it cannot save
            hint += f" If its letters look wrong here, save {PAIRS_FILE} as UTF-8."
        raise row.error(f"there is no {column} {row[column]!r} in this folder. {hint}")
    return found[0]
