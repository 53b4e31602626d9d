"""A recording and what is known about its notes."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores import read
from countem_tf.scores.corrections import Corrections, corrections_path, read_corrections
from countem_tf.scores.score import Counts, Score


@dataclass(frozen=True)
class Track:
    """The paths of a recording and its score. Nothing is read until it is asked for.

    Attributes:
        name: Unique in its dataset, and safe as a relative path.
        score_path: With no score, where the recording's corrections are or would be.
        aligned: Whether the score's times are the recording's, at least loosely.
        read_labels: Reads `score_path`, where that is in a format of the dataset's own.
        no_reference: Why the score's times must not be used for evaluation, if they must not.
    """

    name: str
    audio_path: Path
    score_path: Path
    aligned: bool = False
    read_labels: Callable[[Path], Notes] | None = None
    no_reference: str | None = None

    @property
    def has_score(self) -> bool:
        return self.score_path != corrections_path(self.audio_path)

    def read_corrections(self) -> Corrections:
        """Those beside the recording. With no such file, nothing is checked."""
        return read_corrections(corrections_path(self.audio_path), missing_ok=True)

    def read_score(self, parts: Sequence[str] = ()) -> Score | Counts:
        """What training counts: all parts, or those named."""
        if not self.has_score:
            raise InputError(f"{self.audio_path}: has no score. Add one, or move it elsewhere.")
        if self.read_labels is None:
            return read.read_score(self.score_path, parts=parts)
        return read.notes_to_score(self.read_labels(self.score_path), self.score_path, parts)

    def read_reference(self) -> Notes:
        """The notes with their true times, for evaluation."""
        if self.no_reference:
            raise InputError(f"{self.score_path}: {self.no_reference}")
        return (self.read_labels or read.read_notes)(self.score_path)


class ScoreReader:
    """Reads a score only once for the tracks that share it, as an album's do."""

    def __init__(self, tracks: Iterable[Track], parts: Sequence[str] = ()) -> None:
        self._parts = parts
        self._readers_left = Counter(track.score_path for track in tracks)
        self._kept: dict[Path, Score | Counts] = {}

    def __call__(self, track: Track) -> Score | Counts:
        score = self._kept.pop(track.score_path, None) or track.read_score(self._parts)
        self._readers_left[track.score_path] -= 1
        if self._readers_left[track.score_path] > 0:
            self._kept[track.score_path] = score
        return score
