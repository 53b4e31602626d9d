"""MAESTRO (Hawthorne et al., 2019): piano performances with MIDI from the instrument."""

from pathlib import Path

from countem_tf.datasets.corpus import Corpus, any_format, indexed_path
from countem_tf.datasets.track import Track
from countem_tf.scores.tables import read_table

_CORPUS = Corpus(
    "MAESTRO",
    "https://magenta.tensorflow.org/datasets/maestro (the archive with audio)",
    "maestro-v3.0.0.csv and the year folders with their .wav and .midi files",
)


def load(root: Path, split: str) -> list[Track]:
    """The tracks that the index, of any version, puts in the split."""
    indexes = [path for path in _CORPUS.files(root) if path.match("maestro-v*.csv")]
    if not indexes:
        raise _CORPUS.absent(root, "no maestro-v*.csv")
    index = _CORPUS.only_copy(root, indexes)
    rows = read_table(index, ["split", "midi_filename", "audio_filename"])
    tracks = []
    for row in _CORPUS.rows_of_split(index, rows, split):
        audio = indexed_path(row, "audio_filename")
        name = audio.relative_to(index.parent).with_suffix("").as_posix()
        midi = indexed_path(row, "midi_filename")
        tracks.append(Track(name, any_format(audio), midi, aligned=True))
    return _CORPUS.complete(root, tracks)
