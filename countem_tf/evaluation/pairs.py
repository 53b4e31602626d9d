"""Which finished transcription belongs to which reference."""

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from countem_tf.datasets.folder import find_scores
from countem_tf.datasets.names import match_names, pair_names
from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes, score_stem
from countem_tf.system.file_tree import listed

Source: TypeAlias = Notes | Path
#: One track, a folder, or several tracks by name or in order.
Side: TypeAlias = Source | dict[str, Source] | list[Source]

_UNNAMED = "notes"
# A MIDI file's ticks are finer than this, however long it is.
_SAME_TIME_S = 0.01
_logger = logging.getLogger(__name__)


def read_pairs(estimates: Side, references: Side) -> Iterator[tuple[str, Notes, Notes]]:
    """Each name, with its estimate and its reference. All are paired before any is yielded."""
    for name, (found, true) in _pair(estimates, references).items():
        reference = true if isinstance(true, Notes) else read_notes(true)
        estimate = found if isinstance(found, Notes) else read_notes(found, allow_empty=True)
        yield name, estimate, reference


def _pair(estimates: Side, references: Side) -> dict[str, tuple[Source, Source]]:
    found, true = _by_name(estimates, references), _by_name(references, estimates)
    where = str(estimates) if isinstance(estimates, Path) else "estimates"
    if not true:
        raise InputError("references is empty. Give at least one.")
    paths = [side for side in (estimates, references) if isinstance(side, Path)]
    if len(paths) == 2 and Path.samefile(*paths):
        raise InputError(
            f"{where}: is given as both --estimates and --references. Keep the two apart."
        )
    if _is_one(estimates) and _is_one(references):
        (name,) = found if isinstance(references, Notes) else true
        (estimate,), (reference,) = found.values(), true.values()
        return {name: (estimate, reference)}
    lacks_names = any(isinstance(side, Notes | list) for side in (estimates, references))
    if lacks_names and (type(estimates) is not type(references) or len(found) != len(true)):
        raise InputError(
            "estimates and references cannot be paired. Give one track each, two lists of one "
            "length, or names on both sides: a dict or a folder."
        )
    if _is_one(estimates):
        true = {name: true[name] for name, others in match_names(true, found).items() if others}
        if len(true) != 1:
            raise InputError(f"{where}: no single reference has its name. Name the file.")
    pairs = pair_names(true, found, where, "estimate")
    used = Counter(pairs.values())
    if shared := [name for name, other in pairs.items() if used[other] > 1]:
        raise InputError(f"{where}: one estimate fits {listed(shared)}. Give each its own.")
    # `label` writes its table of verdicts beside the labels.
    if not _is_one(references) and (extra := sorted(found.keys() - {*used, "verdicts"})):
        _logger.warning("%s: left out for lack of a reference: %s", where, listed(extra))
    return {name: (found[other], true[name]) for name, other in pairs.items()}


def _is_one(side: Side) -> bool:
    return isinstance(side, Notes) or (isinstance(side, Path) and side.is_file())


def _by_name(side: Side, other_side: Side) -> dict[str, Source]:
    """A folder's files are without the other side's, if those lie inside it."""
    if isinstance(side, dict):
        return side
    if isinstance(side, list):
        return {str(index): source for index, source in enumerate(side)}
    if isinstance(side, Notes):
        return {_UNNAMED: side}
    if side.is_file():
        return {score_stem(side) or side.stem: side}
    if not side.is_dir():
        raise InputError(f"{side}: no such file or folder. Check the path.")
    inner = other_side.resolve() if isinstance(other_side, Path) else None
    inner = inner if inner and side.resolve() in inner.parents else None

    def is_own(file: Path) -> bool:
        return not (inner and file.resolve().is_relative_to(inner)) and not _repeats_midi(file)

    if not (files := find_scores(side, is_own)):
        raise InputError(f"{side}: holds no notes. Give a folder with MIDI files or note tables.")
    return {**files}


def _repeats_midi(file: Path) -> bool:
    """Whether it is a table of the notes in the MIDI file beside it, as `transcribe --csv` writes.

    One that was edited, or is left from another model, is a second score, and is warned about.
    """
    if file.suffix != ".csv" or not (midi := file.with_suffix(".mid")).is_file():
        return False
    try:
        both = [read_notes(path, allow_empty=True) for path in (file, midi)]
    except InputError:
        return False
    one, other = (notes.rows()[np.argsort(notes.pitch, kind="stable")] for notes in both)
    return one.shape == other.shape and np.allclose(one, other, rtol=0, atol=_SAME_TIME_S)
