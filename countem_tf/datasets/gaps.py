"""GAPS (Riley et al., 2024): classical guitar, with MIDI aligned to each performance.

Counts come from the MIDI. The MusicXML holds repeats that the performers often skip.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from countem_tf.datasets.corpus import Corpus, any_format, indexed_path
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.scores.tables import read_table
from countem_tf.system.file_tree import listed

_INDEX = "gaps_metadata_with_splits.csv"
_ZENODO_INDEX = "gaps_v1_splits.csv"
_CORPUS = Corpus(
    "GAPS",
    "https://huggingface.co/datasets/xavriley/GAPS",
    f"{_INDEX}, audio/*.wav and midi/*.mid",
)
_ZENODO = replace(_CORPUS, source=f"{_CORPUS.source}, which unlike the Zenodo release has audio")


def load(root: Path, split: str) -> list[Track]:
    """The tracks that the index puts in the split: of v1.1 if it is there, and else of v1."""
    files = _CORPUS.files(root)
    if indexes := [path for path in files if path.name == _INDEX]:
        return _load_v1_1(root, _CORPUS.only_copy(root, indexes), split)
    if indexes := [path for path in files if path.name == _ZENODO_INDEX]:
        return _load_v1(root, _CORPUS.only_copy(root, indexes), split)
    raise _CORPUS.absent(root, f"no {_INDEX} or {_ZENODO_INDEX}")


def _load_v1_1(root: Path, index: Path, split: str) -> list[Track]:
    rows = read_table(index, ["split", "audio_path", "midi_path"])
    tracks = []
    for row in _CORPUS.rows_of_split(index, rows, split):
        audio, midi = indexed_path(row, "audio_path"), indexed_path(row, "midi_path")
        tracks.append(Track(audio.stem, any_format(audio), midi, aligned=True))
    return _CORPUS.complete(root, tracks)


def _load_v1(root: Path, index: Path, split: str) -> list[Track]:
    rows = read_table(index, ["filename", "split"])
    tracks = []
    for row in _ZENODO.rows_of_split(index, rows, split):
        name = indexed_path(row, "filename").stem
        audio = any_format(index.parent / "audio" / f"{name}.wav")
        midi = index.parent / "midi" / f"{name}-fine-aligned.mid"
        tracks.append(Track(name, audio, midi, aligned=True))
    _ZENODO.complete(root, tracks)
    # On a disk that ignores letter case, one track's files have replaced the other's.
    names = {indexed_path(row, "filename").stem for row in rows if row["split"]}
    uses = Counter(name.lower() for name in names)
    twins = [track for track in tracks if uses[track.name.lower()] > 1]
    if twins and index.with_name(index.name.upper()).exists():
        raise InputError(
            f"{root}: this disk ignores letter case, by which alone "
            f"{listed(track.name for track in twins)} differ from other tracks. "
            f"Use a case-sensitive disk, or the release at {_CORPUS.source}."
        )
    return tracks
