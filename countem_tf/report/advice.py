"""What a user can do about each verdict of the score check."""

from dataclasses import dataclass

from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.scores.score import Counts

_ADVICE = {
    Finding.ERROR: "Mend or remove the file.",
    Finding.MISMATCH: "Check that the two files belong together. If so, pass --nocheck_scores.",
    Finding.UNSURE: "{used} with no correction. Listen to whether the notes match the recording.",
    Finding.TRANSPOSED: "{used} at another pitch. If that is wrong, give --tuning_cents.",
    Finding.PART: "Nothing to do, though the other parts would teach more.",
    Finding.PARTIAL_SCORE: "Add the missing passage to the score, or cut it from the recording.",
    Finding.RETIMED: "Nothing to do, unless you need the score's own times.",
    Finding.EXCERPT: "Nothing to do, if only a part was played.",
    Finding.REPEATS: "Nothing to do, if those are the repeats that were played.",
    Finding.OPTIONAL: "Nothing to do, if those are the notes that were played.",
    Finding.MOVEMENT: "Nothing to do.",
    Finding.UNCHECKED: "Nothing to do.",
    Finding.UNSCORED: "Nothing to do, though a score or corrections would teach more.",
    Finding.CORRECTED: "Nothing to do.",
    Finding.OK: "Nothing to do.",
}
_TRAIN_AGAIN = "Train again in another --run_dir, with this run's folder as --init."
_TRAIN_WITHOUT = "If the two files do not belong together, train again without them."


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


def explain(verdict: Verdict, trained_by: Verdict | None = None) -> Explanation:
    """Where the check found several things, the advice is for the worst of them.

    `trained_by` is the verdict that a run went by, if this one was reached after it.
    """
    used = "The counts were used" if isinstance(verdict.score, Counts) else "The score was used"
    rank, advice = list(Finding).index(verdict.worst), _ADVICE[verdict.worst].format(used=used)
    if trained_by and (how := how_it_was_used(verdict, trained_by)):
        remedy = _TRAIN_WITHOUT if verdict.score is None else _TRAIN_AGAIN
        advice = f"{how.capitalize()}. {remedy}"
    finding = verdict.detail and f"{verdict.detail[0].upper()}{verdict.detail[1:]}."
    needs_action = not advice.startswith("Nothing")
    return Explanation(verdict.verdict, verdict.confidence, finding, advice, needs_action, rank)


def how_it_was_used(verdict: Verdict, trained_by: Verdict) -> str:
    """Words for a run that would have learnt from other notes, had it gone by this verdict."""
    now, then = ((x.score is None, x.semitones, x.used_notes) for x in (verdict, trained_by))
    how = "left it out" if trained_by.score is None else "used it"
    return "" if now == then else f"training {how} on an earlier verdict, {trained_by.verdict}"
