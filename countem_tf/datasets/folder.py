"""A user's own folder: `NAME.<audio>` and `NAME.<score>`, side by side or in parallel folders."""

import itertools
import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from countem_tf.audio import audio_among, is_plain_audio
from countem_tf.datasets import sharing
from countem_tf.datasets.names import match_names, pair_names
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.scores import guitar_pro, musescore, read
from countem_tf.scores.corrections import CORRECTIONS_SUFFIX, corrections_path, read_corrections
from countem_tf.system.file_tree import composed, folded, listed, visible_files

# Of several scores for one recording, the kind likeliest to match the performance is used.
_PREFERENCE = (
    *((".tsv",), (".jams",), read.MIDI_SUFFIXES, (".csv",), (".musicxml", ".mxl", ".xml")),
    *(
        (".counts.csv", ".counts.tsv"),
        musescore.SUFFIXES,
        guitar_pro.SUFFIXES,
        read.WORKBOOK_SUFFIXES,
    ),
)
_MOST_NAMED = 20

_logger = logging.getLogger(__name__)


def load(root: Path, *, unscored: bool = False) -> list[Track]:
    """Every recording below `root` with its score or corrections. Whatever is not used is named.

    A track's name is the recording's path, without the folders that all recordings share.
    """
    files = visible_files(root)
    recordings = _recordings_by_name(root, audio_among(files))
    scores, tables = _scores_and_tables(root, files, recordings)
    candidates = _pair(root, recordings, scores, tables)
    foreign = [path for path in files if path.suffix.lower() in read.FOREIGN_SCORES]
    corrected = _corrected(root, recordings, files)
    unpaired = {name: path for name, path in recordings.items() if name not in candidates}
    chosen = {
        n: corrections_path(path) for n, path in unpaired.items() if unscored or n in corrected
    }
    if unscored or corrected:
        unused = [path for name, path in unpaired.items() if name not in chosen]
        _name_unused(root, "it has no score, and no checked passage", unused)
    else:
        _check_unpaired(root, unpaired, bool(candidates), scores, foreign)
    chosen |= _choose(root, candidates)
    recordings = {name: path for name, path in recordings.items() if name in chosen}
    _name_unused_scores(root, scores, candidates)
    for reason, paths in itertools.groupby(
        sorted(foreign, key=read.why_unreadable), read.why_unreadable
    ):
        _name_unused(root, reason, paths)
    names = list(recordings)
    while all("/" in name for name in names) and len({n.split("/")[0] for n in names}) == 1:
        names = [name.split("/", 1)[1] for name in names]
    return [
        Track(short, recordings[name], chosen[name])
        for short, name in zip(names, recordings, strict=True)
    ]


def find_pairs(root: Path, files: list[Path]) -> dict[Path, Path]:
    """The score that `load` takes for each recording among the `files` that has one."""
    recordings = _recordings_by_name(root, audio_among(files, names_unused=False))
    chosen = _choose(root, _pair(root, recordings, *_scores_and_tables(root, files, recordings)))
    return {recordings[name]: score for name, score in chosen.items()}


def find_scores(folder: Path, wanted: Callable[[Path], bool] | None = None) -> dict[str, Path]:
    """The `wanted` scores at any depth, by their path below `folder` without the suffix."""
    return _choose(folder, _scores_by_name(folder, list(filter(wanted, visible_files(folder)))))


def find_references(tracks: Iterable[Track], folder: Path, flag: str) -> dict[str, Path]:
    """Each track's file of true notes, by the track's name. Messages name the `flag`."""
    files = find_scores(folder.expanduser())
    pairs = pair_names([track.name for track in tracks], files, f"{flag}={folder}", "reference")
    return {name: files[other] for name, other in pairs.items()}


def _name(root: Path, path: Path, stem: str) -> str:
    return composed("/".join([*path.relative_to(root).parts[:-1], stem]))


def _recordings_by_name(root: Path, paths: list[Path]) -> dict[str, Path]:
    if not paths:
        raise InputError(
            f"{root}: holds no audio. Put each recording there "
            "with a score of the same name, such as song.wav and song.mid."
        )
    groups = defaultdict(list)
    for path in paths:
        groups[_name(root, path, path.stem)].append(path)
    if twins := [group for group in groups.values() if len(group) > 1]:
        raise InputError(
            f"{root}: several recordings have one name: {_groups(root, twins)}. "
            "Keep one of each, or give each a name and a score of its own."
        )
    return {name: group[0] for name, group in groups.items()}


def _scores_by_name(root: Path, files: list[Path]) -> dict[str, list[Path]]:
    scores = defaultdict(list)
    for path in files:
        if stem := read.score_stem(path):
            scores[_name(root, path, stem)].append(path)
    return scores


def _scores_and_tables(
    root: Path, files: list[Path], recordings: dict[str, Path]
) -> tuple[dict[str, list[Path]], list[Path]]:
    """The scores by name, and the tables that list pairs."""
    tables = [path for path in files if path.name.lower() == sharing.PAIRS_FILE]
    # A recording named "pairs" keeps its own table of notes.
    tables = [path for path in tables if _name(root, path, path.stem) not in recordings]
    return _scores_by_name(root, [path for path in files if path not in tables]), tables


def _rank(path: Path) -> int:
    # The last kind that fits, since NAME.counts.csv is also a .csv.
    return max(rank for rank, kind in enumerate(_PREFERENCE) if path.name.lower().endswith(kind))


def _choose(root: Path, candidates: dict[str, list[Path]]) -> dict[str, Path]:
    """The preferred one of each name's scores."""
    best = {
        name: [path for path in paths if _rank(path) == min(map(_rank, paths))]
        for name, paths in candidates.items()
    }
    if ties := [paths for paths in best.values() if len(paths) > 1]:
        raise InputError(
            f"{root}: cannot tell which score is meant: {_groups(root, ties)}. "
            "Move all but one of each out of the folder."
        )
    if several := {best[name][0]: paths for name, paths in candidates.items() if len(paths) > 1}:
        others = [path for used, paths in several.items() for path in paths if path != used]
        _logger.warning(
            "%s: where a name has several scores, one is used: %s; and not %s",
            root,
            listed(path.relative_to(root) for path in several),
            listed((path.relative_to(root) for path in others), _MOST_NAMED),
        )
    return {name: paths[0] for name, paths in best.items()}


def _pair(
    root: Path, recordings: dict[str, Path], scores: dict[str, list[Path]], tables: list[Path]
) -> dict[str, list[Path]]:
    """The scores of each recording that has any: as listed, by name, as a take, or by folder."""
    pairs: dict[str, list[Path]] = {}
    for table in tables:
        audio, written = (
            [path for path in paths if path.is_relative_to(table.parent)]
            for paths in (recordings.values(), itertools.chain(*scores.values()))
        )
        given = sharing.read_pairs(table, audio, written)
        pairs |= {name: [given[path]] for name, path in recordings.items() if path in given}
    matches = match_names([name for name in recordings if name not in pairs], scores)
    named = {score for found in matches.values() for score in found}
    left = [name for name, found in matches.items() if not found]
    takes = match_names(dict.fromkeys(map(sharing.without_take, left)), scores)
    lone = sharing.lone_scores(left, scores)
    for name in left:
        if sharing.without_take(name) != name:
            matches[name] = takes[sharing.without_take(name)]
        # A folder's only score is not shared if a recording has its name.
        if not matches[name] and name in lone and lone[name] not in named and not tables:
            matches[name] = [lone[name]]
    for score in sorted({matches[name][0] for name in left if matches[name]}):
        users = [recordings[n].relative_to(root) for n in left if matches[n][:1] == [score]]
        _logger.info("%s is the score of %s", min(scores[score], key=_rank), listed(users))
    return pairs | {
        n: [p for m in found for p in scores[m]] for n, found in matches.items() if found
    }


def _corrected(root: Path, recordings: dict[str, Path], files: list[Path]) -> set[str]:
    """The recordings with a checked passage, or with corrections that their reader will refuse."""
    paths = {name: corrections_path(path) for name, path in recordings.items()}
    paths = {name: path for name, path in paths.items() if os.path.lexists(path)}
    taken = {folded(str(path)) for path in paths.values()}
    found = [path for path in files if path.name.lower().endswith(CORRECTIONS_SUFFIX)]
    strays = [path for path in found if folded(str(path)) not in taken]
    _name_unused(root, "no recording beside it has its name", strays)
    corrected = set(paths)
    for name, path in paths.items():
        with suppress(InputError):
            if not read_corrections(path).checked_s:
                corrected.remove(name)
    return corrected


def _check_unpaired(
    root: Path,
    unpaired: dict[str, Path],
    has_pairs: bool,
    scores: dict[str, list[Path]],
    foreign: list[Path],
) -> None:
    """A recording with no score stops the command; a video or the like is only named."""
    needed = {n: path for n, path in unpaired.items() if is_plain_audio(path) or not has_pairs}
    if not needed:
        _name_unused(root, "it has no score", unpaired.values())
        return
    name, path = next(iter(needed.items()))
    hint = ""
    if near := sharing.nearest_file(name, [*itertools.chain(*scores.values()), *foreign]):
        why = f" ({read.why_unreadable(near)})" if near in foreign else ""
        hint = f"The nearest file to {path.name} is {near.relative_to(root)}{why}. "
    raise InputError(
        f"{root}: no score for {listed(p.relative_to(root) for p in needed.values())}. {hint}Give "
        "each recording a score of the same name (.mid, .musicxml, .mxl, .tsv or .counts.csv), "
        f"list the two in {sharing.PAIRS_FILE}, or move it out of the folder. With no score, "
        "correct some notes in countem studio, or learn from the recordings alone with countem "
        "train --unscored."
    )


def _name_unused_scores(
    root: Path, scores: dict[str, list[Path]], candidates: dict[str, list[Path]]
) -> None:
    used = {path for paths in candidates.values() for path in paths}
    stems = {folded(name.rpartition("/")[2]) for name in candidates}
    stems |= set(map(sharing.without_take, stems))
    unused: dict[str, list[Path]] = defaultdict(list)
    for name, paths in scores.items():
        reason = "no recording has its name"
        if folded(name.rpartition("/")[2]) in stems:
            reason = f"its recording has a nearer score, or another in {sharing.PAIRS_FILE}"
        unused[reason] += [path for path in paths if path not in used]
    for reason, paths in unused.items():
        _name_unused(root, reason, sorted(paths))


def _name_unused(root: Path, reason: str, paths: Iterable[Path]) -> None:
    if names := [str(path.relative_to(root)) for path in paths]:
        _logger.warning("%s: not used (%s): %s", root, reason, listed(names, _MOST_NAMED))


def _groups(root: Path, groups: list[list[Path]]) -> str:
    return listed(f"({listed(path.relative_to(root) for path in group)})" for group in groups)
