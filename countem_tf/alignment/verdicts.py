"""What the check of a score against its recording found, and the table of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path

from countem_tf.scores.score import Counts, Score
from countem_tf.scores.write import write_table

#: A transposition that fits less well than this is in doubt.
SURE_CONFIDENCE = 0.75


class Finding(StrEnum):
    """From the worst to the best. docs/labeling.md says what each means."""

    ERROR = "error"
    MISMATCH = "mismatch"
    UNSURE = "unsure"
    TRANSPOSED = "transposed"
    PART = "part"
    PARTIAL_SCORE = "partial_score"
    RETIMED = "retimed"
    EXCERPT = "excerpt"
    REPEATS = "repeats"
    OPTIONAL = "optional"
    MOVEMENT = "movement"
    UNCHECKED = "unchecked"
    UNSCORED = "unscored"
    CORRECTED = "corrected"
    OK = "ok"


@dataclass(frozen=True, eq=False)
class Verdict:
    """What is known about one pair of a recording and its score or counts."""

    #: What to label with: the score, corrected if need be, or `None` if the pair is left out.
    score: Score | Counts | None
    #: Each with its words for the user.
    findings: Mapping[Finding, str] = field(default_factory=dict)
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

    def adding(self, finding: Finding, detail: str) -> "Verdict":
        return replace(self, findings={**self.findings, finding: detail})

    @property
    def verdict(self) -> str:
        """The findings as a table's cell, such as `transposed+repeats`."""
        return "+".join(found for found in self.findings if found != Finding.OK) or "ok"

    @property
    def detail(self) -> str:
        return "; ".join(filter(None, self.findings.values()))

    @property
    def worst(self) -> Finding:
        return min(self.findings, key=list(Finding).index, default=Finding.OK)

    @property
    def used_notes(self) -> int:
        """Notes in the corrected score."""
        return 0 if self.score is None else int(self.score.histogram().sum())

    @property
    def is_doubtful(self) -> bool:
        """Whether a model that hears this sound better might find otherwise."""
        is_weakly_moved = self.semitones and (self.confidence or 0) < SURE_CONFIDENCE
        return bool(is_weakly_moved) or self.worst in (Finding.MISMATCH, Finding.UNSURE)

    def overturns(self, earlier: "Verdict") -> bool:
        """A later check counts if it differs, unless it only casts doubt on a pair that is used."""
        is_other = (self.verdict, self.semitones) != (earlier.verdict, earlier.semitones)
        return is_other and (self.worst != Finding.UNSURE or earlier.score is None)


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
