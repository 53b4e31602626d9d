"""What a run tells the terminal and TensorBoard as it goes."""

import logging

from countem_tf.alignment.verdicts import Verdict
from countem_tf.em.state import Pass
from countem_tf.em.validation import Validation
from countem_tf.evaluation.metrics import Metrics
from countem_tf.training.summaries import Summaries

_logger = logging.getLogger(__name__)


def report_verdict(name: str, verdict: Verdict, *, is_first: bool) -> None:
    """What the check found, where that is news."""
    found = ": ".join(filter(None, [verdict.verdict, verdict.detail]))
    if not is_first:
        _logger.info("%s: the adapted model has checked its score again: %s", name, found)
    elif verdict.detail or verdict.verdict not in ("ok", "unchecked"):
        _logger.warning("%s: %s", name, found)


def report_pass(summaries: Summaries, iteration: int, done: Pass) -> None:
    """The outcome of an E-step."""
    figures = {
        "histogram_distance": done.distance,
        "labels_accepted": done.accepted,
        "labelled_notes": done.labelled_notes,
        "missing_notes": done.missing_notes,
    }
    summaries.scalars("em", figures, done.step)
    _logger.info(
        f"iteration {iteration}: new labels for {done.accepted} of {done.recordings} recordings, "
        f"histogram distance {done.distance:.1f}, {done.labelled_notes} notes labelled and "
        f"{done.missing_notes} with no peak"
    )


def report_test_set(summaries: Summaries, name: str, mean: Metrics, step: int) -> None:
    """A test set's mean metrics."""
    summaries.metrics(name, mean, step)
    _logger.info(
        "step %d, %s: P %.1f, R %.1f, F %.1f", step, name, mean.precision, mean.recall, mean.f
    )


def report_validation(summaries: Summaries, validation: Validation, kinds: str, step: int) -> None:
    """The latest measurement."""
    percent, is_held_out = validation.percents[-1], validation.is_held_out
    summaries.scalars("validation" if is_held_out else "training", {"agreement": percent}, step)
    which = "held-out" if is_held_out else "training"
    _logger.info("step %d, agreement with the %s %s: %.1f %%", step, which, kinds, percent)
