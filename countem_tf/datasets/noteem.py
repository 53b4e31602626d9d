"""The folder layout that the CountEM authors' scripts write."""

from collections import defaultdict
from pathlib import Path

from countem_tf.audio import AUDIO_SUFFIXES
from countem_tf.datasets.corpus import Corpus, by_stem
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores import cells
from countem_tf.scores.note_table import read_note_table
from countem_tf.scores.read import checked_notes
from countem_tf.scores.tables import Row
from countem_tf.system.file_tree import composed, listed

_CORPUS = Corpus(
    "a dataset in the authors' layout",
    "the scripts of https://github.com/Yoni-Yaffe/count-the-notes",
    "noteEM_audio/NAME#0/TRACK#0.flac and NoteEM_tsv/NAME/TRACK.tsv, at any depth",
)
_UNSHIFTED = "#0"
# As in the authors' code, these General MIDI programs (from 0) are left out: synthesiser pads and
# effects, and from 112 up percussion, sound effects and drums.
_SYNTHESISER_PROGRAMS, _FIRST_UNPITCHED_PROGRAM = range(88, 104), 112


def load(root: Path) -> list[Track]:
    """The unshifted recordings of every `NAME#0` folder, as `NAME/TRACK`.

    The pitch-shifted copies are not needed, since training shifts each crop itself.
    """
    tables, unshifted = defaultdict(list), defaultdict(list)
    for path in _CORPUS.files(root):
        if path.suffix.lower() == ".tsv":
            tables[composed(f"{path.parent.name}/{path.stem}")].append(path)
        elif path.parent.name.endswith(_UNSHIFTED):
            unshifted[path.parent].append(path)
    recordings = [
        (composed(f"{folder.name.removesuffix(_UNSHIFTED)}/{stem.removesuffix(_UNSHIFTED)}"), path)
        for folder, files in unshifted.items()
        for stem, path in sorted(by_stem(files, AUDIO_SUFFIXES).items())
    ]
    if not recordings:
        raise _CORPUS.absent(root, "no recordings in a NAME#0 folder")
    if missing := [f"NoteEM_tsv/{name}.tsv" for name, _ in recordings if name not in tables]:
        raise InputError(
            f"{root}: recordings lack their labels. Missing: {listed(missing)}. Name a folder "
            "that holds both noteEM_audio and NoteEM_tsv, at any depth."
        )
    tracks = [
        Track(name, path, _CORPUS.only_copy(root, tables[name]), True, _read_labels)
        for name, path in recordings
    ]
    return _CORPUS.complete(root, tracks)


def _read_labels(path: Path) -> Notes:
    return checked_notes(read_note_table(path, _is_counted), path)


def _is_counted(row: Row) -> bool:
    program = round(cells.read_number(row, "instrument", 255)) if row.get("instrument") else 0
    return program not in _SYNTHESISER_PROGRAMS and program < _FIRST_UNPITCHED_PROGRAM
