"""What a user can do about each verdict of the score check."""

from dataclasses import dataclass

from countem_tf.alignment.verdicts import Finding, Verdict

_ADVICE = {
    Finding.ERROR: "Mend or remove the file.",
    Finding.MISMATCH: "Check that it belongs to this recording. If so, pass --nocheck_scores.",
    Finding.UNSURE: "The score was used as it is. Listen to its labels to see whether it is right.",
    Finding.TRANSPOSED: "The score was moved. If it was right as written, give --tuning_cents.",
    Finding.PART: "Nothing to do, though the whole score would teach more.",
    Finding.PARTIAL_SCORE: "Add the missing passage to the score, or cut it from the recording.",
    Finding.RETIMED: "Nothing to do, unless you need the score's own times.",
    Finding.EXCERPT: "Nothing to do, if only a part was played.",
    Finding.REPEATS: "Nothing to do, if those are the repeats that were played.",
    Finding.OPTIONAL: "Nothing to do, if those are the notes that were played.",
    Finding.MOVEMENT: "Nothing to do.",
    Finding.UNCHECKED: "Nothing to do.",
    Finding.OK: "Nothing to do.",
}


@dataclass(frozen=True)
class Explanation:
    """A verdict as the pages show it."""

    name: str
    confidence: float | None
    #: What the check found, as a sentence, or "" if it found nothing.
    finding: str
    advice: str
    needs_action: bool
    #: 0 for the worst kind of verdict.
    rank: int


def explain(verdict: Verdict) -> Explanation:
    """Where the check found several things, the advice is for the worst of them."""
    rank, advice = list(Finding).index(verdict.worst), _ADVICE[verdict.worst]
    finding = verdict.detail and f"{verdict.detail[0].upper()}{verdict.detail[1:]}."
    needs_action = not advice.startswith("Nothing")
    return Explanation(verdict.verdict, verdict.confidence, finding, advice, needs_action, rank)
