"""URMP (Li et al., 2019): 44 small ensembles of strings and winds. It has no split."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from countem_tf.audio import AUDIO_SUFFIXES
from countem_tf.datasets.corpus import Corpus, by_stem
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.cells import hz_to_pitch
from countem_tf.scores.limits import MAX_SECONDS, MAX_TEXT_BYTES, read_bytes
from countem_tf.scores.parts import distinct_names
from countem_tf.scores.text import bytes_to_text

_CORPUS = Corpus(
    "URMP",
    "https://labsites.rochester.edu/air/projects/URMP.html",
    "a folder for each piece, such as 01_Jupiter_vn_vc/ with AuMix_*.wav and Notes_*.txt",
)
_NUM_TRACKS = 44
# A number, a title, and an instrument for each part.
_PIECE = re.compile(r"\d\d_[^_]+(_[a-z]{2,3})+")
_PART = re.compile(r"Notes_(\d+)_.*\.txt")
#: By URMP's abbreviation: the name and the General MIDI program.
_INSTRUMENTS = {
    **{"vn": ("violin", 40), "va": ("viola", 41), "vc": ("cello", 42), "db": ("double bass", 43)},
    **{"fl": ("flute", 73), "ob": ("oboe", 68), "cl": ("clarinet", 71), "bn": ("bassoon", 70)},
    **{"sax": ("saxophone", 65), "tpt": ("trumpet", 56), "hn": ("horn", 60)},
    **{"tbn": ("trombone", 57), "tba": ("tuba", 58)},
}


def load(root: Path) -> list[Track]:
    """Each piece's mix. `score_path` is the first of its parts' notes files."""
    pieces = defaultdict(list)
    for path in _CORPUS.files(root):
        if _PIECE.fullmatch(path.absolute().parent.name):
            pieces[path.parent].append(path)
    if not pieces:
        raise _CORPUS.absent(root, "no piece's folder")
    tracks, missing = [], []
    for folder, files in pieces.items():
        name = folder.absolute().name
        mixes = by_stem((f for f in files if f.name.startswith("AuMix_")), AUDIO_SUFFIXES)
        parts = _parts(folder)
        lacking = [f"Notes_{n}_*.txt" for n in range(1, name.count("_")) if n not in parts]
        lacking += [] if mixes else ["AuMix_*.wav"]
        missing += [f"{name}/{pattern}" for pattern in lacking]
        if not lacking:
            mix = min(mixes.values())
            tracks.append(Track(name, mix, parts[1], aligned=True, read_labels=read_labels))
    if missing:
        raise _CORPUS.incomplete(root, missing)
    _CORPUS.warn_of_size(root, len(tracks), _NUM_TRACKS)
    return _CORPUS.complete(root, tracks)


def read_labels(path: Path) -> Notes:
    """All parts of the piece that this notes file belongs to, rounded to the nearest key."""
    files, parts = _parts(path.parent), []
    kinds = [
        _INSTRUMENTS.get(kind := file.stem.split("_")[2], (kind, -1)) for file in files.values()
    ]
    names = distinct_names(name for name, _ in kinds)
    for file, name, (_, program) in zip(files.values(), names, kinds, strict=True):
        onset_s, frequency_hz, duration_s = np.reshape(list(_read_part(file)), (-1, 3)).T
        pitch = hz_to_pitch(frequency_hz)
        parts.append(Notes.of(onset_s, onset_s + duration_s, pitch, part=name, program=program))
    if not len(notes := Notes.merged(parts)):
        raise InputError(f"{path.parent}: its Notes files have no notes. Download them again.")
    return notes


def _parts(folder: Path) -> dict[int, Path]:
    """By number, because the instruments in the files' names do not always match the folder's."""
    paths = sorted(folder.glob("Notes_*.txt"))
    return {int(match[1]): path for path in paths if (match := _PART.fullmatch(path.name))}


def _read_part(path: Path) -> Iterator[tuple[float, float, float]]:
    for number, line in enumerate(bytes_to_text(read_bytes(path, MAX_TEXT_BYTES)).splitlines(), 1):
        if not line.strip():
            continue
        try:
            onset_s, frequency_hz, duration_s = map(float, line.split())
        except ValueError:
            onset_s = frequency_hz = duration_s = math.nan
        if not (0 <= onset_s < onset_s + duration_s < MAX_SECONDS and 0 < frequency_hz < math.inf):
            raise InputError(
                f"{path}, line {number}: is not an onset, a frequency and a duration. "
                "Download the file again."
            )
        yield onset_s, frequency_hz, duration_s
