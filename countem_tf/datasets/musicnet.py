"""MusicNet (Thickstun et al., 2017): chamber music, with labels that are loosely aligned."""

from pathlib import Path

import numpy as np

from countem_tf.audio import AUDIO_SUFFIXES
from countem_tf.datasets.corpus import Corpus, by_stem
from countem_tf.datasets.track import Track
from countem_tf.notes import Notes
from countem_tf.scores import cells
from countem_tf.scores.limits import MAX_SECONDS
from countem_tf.scores.parts import program_names
from countem_tf.scores.tables import read_table

_INDEX = "musicnet_metadata.csv"
_CORPUS = Corpus(
    "MusicNet",
    "https://zenodo.org/records/5120004",
    f"{_INDEX}, train_data/, train_labels/, test_data/ and test_labels/",
)
_SPLITS = ("train", "test")
_NUM_TRACKS = {"train": 320, "test": 10, "all": 330}
# The labels count samples at this rate, even if the audio has been resampled.
_LABEL_RATE_HZ = 44_100
_NO_REFERENCE = (
    "MusicNet's labels are too loosely aligned to evaluate against. "
    "Evaluate on maestro, guitarset, gaps or urmp."
)


def read_labels(path: Path) -> Notes:
    """The notes of one label file, with a part for each kind of instrument."""
    times = ("start_time", "end_time")
    table = np.array(
        [
            [cells.read_number(row, column, MAX_SECONDS * _LABEL_RATE_HZ) for column in times]
            + [cells.read_pitch(row, "note"), cells.read_number(row, "instrument", 129)]
            for row in read_table(path, [*times, "note", "instrument"])
        ]
    ).reshape(-1, 4)
    # MusicNet counts its General MIDI programs from 1.
    programs, kind = np.unique(table[:, 3].clip(1, 128).astype(int) - 1, return_inverse=True)
    players = {
        "part": np.array(program_names(programs.tolist()), object)[kind],
        "program": programs[kind],
    }
    onset_s, offset_s = table[:, :2].T / _LABEL_RATE_HZ
    return Notes.of(onset_s, np.maximum(offset_s, onset_s), table[:, 2], **players)


def load(root: Path, split: str, ensemble: str | None = None) -> list[Track]:
    """The tracks in the split's folders, or those that the index gives to one `ensemble`."""
    files = _CORPUS.files(root)
    found = {part: _tracks_in(root, files, part) for part in _SPLITS}
    if not any(found.values()):
        raise _CORPUS.absent(root, "no train_data/ or test_data/")
    if split not in _NUM_TRACKS:
        raise _CORPUS.no_split(root, split, _SPLITS)
    tracks = [track for part in _SPLITS if split in (part, "all") for track in found[part]]
    if indexes := [path for path in files if path.name == _INDEX]:
        rows = read_table(_CORPUS.only_copy(root, indexes), ["id", "ensemble"])
        wanted = {row["id"] for row in rows if ensemble in (None, row["ensemble"].lower())}
        # The index does not say which split a track is in, so all of them must be there.
        if missing := wanted - {track.name for part in found.values() for track in part}:
            raise _CORPUS.incomplete(root, [f"{name}.wav and .csv" for name in sorted(missing)])
        tracks = [track for track in tracks if ensemble is None or track.name in wanted]
    elif ensemble:
        raise _CORPUS.incomplete(root, [f"{_INDEX}, which names the piano pieces"])
    elif tracks:
        _CORPUS.warn_of_size(root, len(tracks), _NUM_TRACKS[split])
    if not tracks:
        raise _CORPUS.incomplete(root, [f"the recordings in {split}_data/"])
    return _CORPUS.complete(root, tracks)


def _tracks_in(root: Path, files: list[Path], part: str) -> list[Track]:
    """A track for every recording or label file, even if its partner is missing."""
    data, labels = f"{part}_data", f"{part}_labels"
    audio = by_stem((path for path in files if path.parent.name == data), AUDIO_SUFFIXES)
    tables = by_stem((path for path in files if path.parent.name == labels), (".csv",))
    home = next((path.parents[1] for path in [*audio.values(), *tables.values()]), root)
    return [
        Track(
            name,
            audio.get(name, home / data / f"{name}.wav"),
            tables.get(name, home / labels / f"{name}.csv"),
            aligned=True,
            read_labels=read_labels,
            no_reference=_NO_REFERENCE,
        )
        for name in sorted({*audio, *tables})
    ]
