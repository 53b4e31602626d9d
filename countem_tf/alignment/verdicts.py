"""What the check of a score against its recording found, and the table of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from countem_tf.scores.score import Counts, Score
from countem_tf.scores.write import write_table

#: A transposition that fits less well than this is in doubt.
SURE_CONFIDENCE = 0.75


@dataclass(frozen=True, eq=False)
class Verdict:
    """The finding on one pair. docs/labeling.md lists the values of `verdict`."""

    #: What to label with: the score, corrected if need be, or `None` if the pair is left out.
    score: Score | Counts | None
    verdict: str
    detail: str
    #: Notes in the score as written.
    score_notes: int = 0
    #: Onsets that the model hears with no score to help it.
    heard_notes: int | None = None
    #: How far the fit is from chance (0) towards perfect (1).
    confidence: float | None = None
    #: What was added to every pitch.
    semitones: int = 0
    #: The bars that the recording holds, if it has only some movements of its score.
    movement: str = ""

    @property
    def used_notes(self) -> int:
        """Notes in the corrected score."""
        return 0 if self.score is None else int(self.score.histogram().sum())

    @property
    def is_doubtful(self) -> bool:
        """Whether a model that hears this sound better might find otherwise."""
        is_weakly_moved = self.semitones and (self.confidence or 0) < SURE_CONFIDENCE
        return bool(is_weakly_moved) or self.verdict in ("mismatch", "unsure")

    def overturns(self, earlier: "Verdict") -> bool:
        """A later check counts if it differs, unless it only casts doubt on a pair that is used."""
        is_other = (self.verdict, self.semitones) != (earlier.verdict, earlier.semitones)
        return is_other and (self.verdict != "unsure" or earlier.score is None)


def write_verdicts(
    path: Path, verdicts: Mapping[str, Verdict], labelled_notes: Mapping[str, int] | None = None
) -> None:
    """Writes a CSV table with a row for each recording, by name."""
    header = ["recording", "verdict", "confidence", "semitones"]
    header += ["score_notes", "used_notes", "heard_notes"]
    header += ["detail"] if labelled_notes is None else ["labelled_notes", "detail"]
    rows = [
        [
            name,
            found.verdict,
            "" if found.confidence is None else round(found.confidence, 2),
            found.semitones,
            found.score_notes,
            found.used_notes,
            "" if found.heard_notes is None else found.heard_notes,
            *([] if labelled_notes is None else [labelled_notes.get(name, 0)]),
            found.detail,
        ]
        for name, found in verdicts.items()
    ]
    write_table(path, header, rows)
