"""What a user can do about each verdict of the score check."""

from dataclasses import dataclass

from countem_tf.alignment.verdicts import Verdict

#: From the worst verdict to the best.
_ADVICE = {
    "error": "Mend or remove the file.",
    "mismatch": "Check that this score belongs to this recording. If so, pass --nocheck_scores.",
    "unsure": "The score was used as it is. Listen to its labels to see whether it is right.",
    "transposed": "The score was moved. If it was right as written, give --tuning_cents.",
    "partial_score": "Add the missing passage to the score, or cut it from the recording.",
    "retimed": "Nothing to do, unless you need the score's own times.",
    "excerpt": "Nothing to do, if only a part was played.",
    "repeats": "Nothing to do, if those are the repeats that were played.",
    "movement": "Nothing to do.",
    "unchecked": "Nothing to do.",
    "ok": "Nothing to do.",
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
    rank = min(map(list(_ADVICE).index, verdict.verdict.split("+")))
    advice = list(_ADVICE.values())[rank]
    finding = verdict.detail and f"{verdict.detail[0].upper()}{verdict.detail[1:]}."
    needs_action = not advice.startswith("Nothing")
    return Explanation(verdict.verdict, verdict.confidence, finding, advice, needs_action, rank)
