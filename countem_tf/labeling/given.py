"""What a user has given for each recording: a score or counts, corrections, both or neither."""

from collections.abc import Iterable, Sequence

import numpy as np

from countem_tf.datasets.track import ScoreReader, Track
from countem_tf.errors import InputError
from countem_tf.scores.corrections import Corrections
from countem_tf.scores.score import Counts, Score

# Room for the first note to move to its attack.
_LEAD_IN_S = 0.25


class GivenReader:
    """Reads only these `parts`, if any are named. It needs no TensorFlow."""

    def __init__(self, tracks: Iterable[Track], labeler: str, parts: Sequence[str] = ()) -> None:
        self._read_score, self._labeler, self._parts = ScoreReader(tracks, parts), labeler, parts

    def __call__(self, track: Track) -> tuple[Score | Counts | None, Corrections]:
        """To the labeler `corrected`, a score is corrections, from its first note to its last."""
        corrections = track.read_corrections().of_parts(self._parts)
        score = self._read_score(track) if track.has_score else None
        if score is None or self._labeler != "corrected":
            return score, corrections
        if isinstance(score, Counts):
            raise InputError(
                f"{track.score_path}: holds counts, but --labeler=corrected needs notes with "
                "times. Leave that flag out."
            )
        notes = score.written.likely()
        checked_s = np.array([[notes.onset_s[0] - _LEAD_IN_S, notes.offset_s.max()]]).clip(0)
        return None, corrections.over(Corrections(checked_s, notes))
