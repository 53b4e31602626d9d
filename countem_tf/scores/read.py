"""Any score, reference or counts file, by its suffix."""

import functools
import itertools
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import HIGHEST_PITCH, LOWEST_PITCH, Notes, pitch_to_name
from countem_tf.scores import guitar_pro, musescore
from countem_tf.scores.corrections import CORRECTIONS_SUFFIX, read_corrections
from countem_tf.scores.counts import read_counts
from countem_tf.scores.doubts import mark_sequenced, overrule, report_doubts
from countem_tf.scores.jams import read_jams
from countem_tf.scores.limits import check_length
from countem_tf.scores.midi import read_midi
from countem_tf.scores.midi_beats import read_midi_beats
from countem_tf.scores.musicxml.reader import Piece, read_piece
from countem_tf.scores.note_table import read_note_table
from countem_tf.scores.parts import find_parts
from countem_tf.scores.score import Counts, Movements, Score, Unfolding
from countem_tf.scores.tables import MissingHeaderError
from countem_tf.system.file_tree import listed

logger = logging.getLogger(__name__)

WORKBOOK_SUFFIXES = (".xlsx", ".ods")
COUNTS_SUFFIXES = tuple(f".counts{suffix}" for suffix in (".csv", ".tsv", *WORKBOOK_SUFFIXES))
MIDI_SUFFIXES = (".mid", ".midi", ".rmi", ".kar", ".smf")
MUSICXML_SUFFIXES = (".musicxml", ".mxl", ".xml", *musescore.SUFFIXES, *guitar_pro.SUFFIXES)
TABLE_SUFFIXES = (".tsv", ".csv", *WORKBOOK_SUFFIXES)
SCORE_SUFFIXES = (*COUNTS_SUFFIXES, *MIDI_SUFFIXES, *MUSICXML_SUFFIXES, ".jams", *TABLE_SUFFIXES)

_READERS = {
    **dict.fromkeys(MIDI_SUFFIXES, read_midi),
    **dict.fromkeys(TABLE_SUFFIXES, read_note_table),
    **dict.fromkeys(MUSICXML_SUFFIXES, lambda path: read_piece(path).as_written()),
    ".jams": read_jams,
}
#: Scores that cannot be read, and the programs that they belong to.
FOREIGN_SCORES = {
    **{".sib": "Sibelius", ".mus": "Finale", ".musx": "Finale", ".dorico": "Dorico"},
    **{".cap": "capella", ".capx": "capella", ".nwc": "NoteWorthy", ".ptb": "Power Tab"},
    **{".tg": "TuxGuitar", ".ly": "LilyPond", ".abc": "ABC", ".krn": "Humdrum", ".mei": "MEI"},
    **{".gtp": "Guitar Pro 2", ".gpx": "Guitar Pro 6", ".gp": "Guitar Pro 7 and 8"},
    **{".xls": "Excel", ".numbers": "Numbers", ".pdf": "PDF"},
}
# A score that seems to have more movements than this has none that can be trusted.
_MOST_MOVEMENTS = 200
# mir_eval refuses a note of no length.
_SHORTEST_NOTE_S = 0.001


def score_stem(path: Path | str) -> str | None:
    """The NAME of `NAME.mid` or `NAME.counts.csv`, in any letter case; None if it is no score."""
    suffix = _suffix(Path(path))
    return Path(path).name[: -len(suffix)] if suffix else None


def read_score(
    path: Path | str, *, parts: Sequence[str] = (), with_unfoldings: bool = True
) -> Score | Counts:
    """What a file says is played, by all parts or those named: timed notes, or bare counts."""
    path = Path(path)
    if _suffix(path) in COUNTS_SUFFIXES:
        return read_counts(path, parts)
    if path.name.lower().endswith(CORRECTIONS_SUFFIX):
        return notes_to_score(read_corrections(path).checked_notes, path, parts)
    if with_unfoldings and _suffix(path) in MUSICXML_SUFFIXES:
        return _read_with_unfoldings(path, parts)
    try:
        return notes_to_score(_read_written(path), path, parts)
    except MissingHeaderError as no_notes:
        try:
            return read_counts(path, parts)
        except MissingHeaderError:
            raise no_notes from None


def read_notes(path: Path | str, *, allow_empty: bool = False) -> Notes:
    """A reference or an estimate: every pitched note at the file's times, unisons not merged."""
    notes = overrule(_read_written(Path(path)))
    report_doubts(notes, path, is_score=False)
    return checked_notes(notes.likely(), Path(path), allow_empty=allow_empty)


def notes_to_score(notes: Notes, path: Path | str, parts: Sequence[str] = ()) -> Score:
    """Keeps these parts and the 88 keys, and reports its doubts. `path` is the notes' file."""
    names = find_parts(path, notes.column("part"), parts)
    notes = _only(notes, names)
    notes = overrule(
        mark_sequenced(notes) if _suffix(Path(path)) in MIDI_SUFFIXES else notes, names
    )
    report_doubts(notes, path)
    _refuse_empty(likely := notes.likely(), path)
    outside = likely.pitch[(likely.pitch < LOWEST_PITCH) | (likely.pitch > HIGHEST_PITCH)]
    if len(outside) == len(likely):
        raise InputError(f"{path}: has no notes on the 88 keys (A0 to C8). Check its octaves.")
    if len(outside):
        keys = listed(map(pitch_to_name, np.unique(outside)), 6)
        logger.warning(
            "%s: %d notes outside the 88 keys are left out (%s).", path, len(outside), keys
        )
    return Score(notes.on_keyboard())


def with_beats(score: Score | Counts, path: Path) -> Score | Counts:
    """With the beats of its file. A printed score has them; MIDI's take a second reading."""
    if isinstance(score, Score) and _suffix(path) in MIDI_SUFFIXES:
        return replace(score, beats=read_midi_beats(path))
    return score


def report_ornaments(scores: Iterable[Score | Counts], *, are_labelled: bool = False) -> None:
    """Says once, for all the scores, what becomes of their trills, turns and mordents."""
    if total := sum(score.num_ornaments for score in set(scores) if isinstance(score, Score)):
        signs = f"trills, turns and mordents ({total})"
        if are_labelled:
            logger.info("%s get the notes that are heard there.", signs)
        else:
            logger.warning("%s count as their main note alone.", signs)


def why_unreadable(path: Path) -> str:
    """Why a file of `FOREIGN_SCORES` cannot be read, and what to do."""
    kind = FOREIGN_SCORES[path.suffix.lower()]
    if kind == "PDF":
        return "a PDF holds no notes; export the score as MusicXML"
    target = "CSV or .xlsx" if kind in ("Excel", "Numbers") else "MusicXML or MIDI"
    return f"{kind} files cannot be read; export it as {target}"


def _read_written(path: Path) -> Notes:
    if (suffix := _suffix(path)) in COUNTS_SUFFIXES:
        raise InputError(f"{path}: holds counts, not timed notes. Give MIDI or a note table.")
    if suffix not in _READERS:
        _refuse_kind(path)
    return checked_notes(_READERS[suffix](path), path, allow_empty=True)


def _read_with_unfoldings(path: Path, parts: Sequence[str]) -> Score:
    whole = read_piece(path)
    written = notes_to_score(checked_notes(whole.as_written(), path), path, parts).written
    names, edges = list(written.groups("part")) if parts else [], whole.movement_edges()

    def playable(notes: Notes) -> Notes:
        return overrule(_only(_with_length(notes), names), names).on_keyboard()

    def unfoldings(piece: Piece) -> tuple[Unfolding, ...]:
        ways = (replace(way, written=playable(way.written)) for way in piece.unfoldings())
        return tuple(way for way in ways if len(way.written.likely()))

    @functools.lru_cache(maxsize=1)
    def select(first: int, last: int) -> tuple[str, Score]:
        piece = whole.between(edges[first], edges[last + 1])
        return piece.name, Score(
            playable(piece.as_written()), unfoldings(piece), beats=piece.beats()
        )

    movements = None
    if 1 < len(edges) - 1 <= _MOST_MOVEMENTS:
        pieces = itertools.starmap(whole.between, itertools.pairwise(edges))
        outlines = (Score(playable(piece.without_repeats())).notes for piece in pieces)
        movements = Movements(tuple(outlines), select)
    return Score(written, unfoldings(whole), movements, whole.beats())


def _only(notes: Notes, parts: Sequence[str]) -> Notes:
    return notes.select(np.isin(notes.column("part"), parts)) if parts else notes


def _suffix(path: Path) -> str:
    name = path.name.lower()
    return next((s for s in SCORE_SUFFIXES if name.endswith(s) and name != s), "")


def checked_notes(notes: Notes, path: Path, *, allow_empty: bool = False) -> Notes:
    """Refuses a file with no notes or too many, and lengthens notes that have no duration."""
    if not allow_empty:
        _refuse_empty(notes, path)
    check_length(path, notes=len(notes), seconds=notes.offset_s.max(initial=0))
    return _with_length(notes)


def _with_length(notes: Notes) -> Notes:
    return replace(notes, offset_s=np.maximum(notes.offset_s, notes.onset_s + _SHORTEST_NOTE_S))


def _refuse_empty(notes: Notes, path: Path | str) -> None:
    if not len(notes):
        raise InputError(
            f"{path}: has no notes (rests, drums and slashes do not count). "
            "Give a file with pitched notes."
        )


def _refuse_kind(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Give a file.")
    if path.suffix.lower() in FOREIGN_SCORES:
        raise InputError(f"{path}: {why_unreadable(path)}.")
    raise InputError(
        f"{path}: is not a kind of score that can be read. Export it as MusicXML, MIDI or CSV "
        f"({' '.join(SCORE_SUFFIXES)})."
    )
