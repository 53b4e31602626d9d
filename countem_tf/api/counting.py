"""A score's histogram."""

from collections.abc import Iterable

from countem_tf.api.models import PathLike, to_path
from countem_tf.notes import LOWEST_PITCH
from countem_tf.scores.parts import to_names
from countem_tf.scores.read import read_score, report_ornaments


def count(score: PathLike, *, parts: str | Iterable[str] = ()) -> dict[int, int]:
    """How often a score, or some of its parts, play each MIDI pitch: rising, without the zeros."""
    written = read_score(to_path(score, "the score"), parts=to_names(parts), with_unfoldings=False)
    report_ornaments([written])
    histogram = written.histogram().tolist()
    return {pitch: times for pitch, times in enumerate(histogram, start=LOWEST_PITCH) if times}
