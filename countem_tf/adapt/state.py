"""Everything that a run knows besides the weights.

Its tree is part of the run folder's format: a change here needs a step in `migration`.
"""

from dataclasses import asdict, dataclass, field
from typing import Any

from countem_tf.adapt.validation import Validation
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.em.state import State
from countem_tf.evaluation.metrics import Metrics, mean_fields
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score


@dataclass
class RunState:
    """Passes are counted from 1, and 0 is the starting model."""

    em: State = field(default_factory=State)
    #: By recording name.
    verdicts: dict[str, Verdict] = field(default_factory=dict)
    #: `None` in a run that holds nothing out.
    validation: Validation | None = None
    #: By pass, test set and recording: the fields of `Metrics`.
    metrics: list[dict[str, dict[str, dict[str, Any]]]] = field(default_factory=list)
    is_finished: bool = False

    @property
    def held_out_s(self) -> dict[str, float]:
        """By name, the time from which a recording is held out."""
        return self.validation.held_out_s if self.validation else {}

    @property
    def best(self) -> int:
        """The pass whose model is handed back."""
        return self.validation.best if self.validation else len(self.metrics) - 1

    def means(self, number: int) -> dict[str, Metrics]:
        """Each test set's mean after that pass."""
        return {name: Metrics(**mean) for name, mean in self._mean_fields(number).items()}

    def _mean_fields(self, number: int) -> dict[str, dict[str, Any]]:
        sets = self.metrics[number]
        return {name: mean_fields(list(tracks.values())) for name, tracks in sets.items()}

    def outcome(self, kinds: str) -> str:
        """Whether training helped, in plain words. `kinds` is as `Inputs.kinds`."""
        if self.validation:
            return self.validation.outcome(kinds)
        if not (before := self.means(0)) and kinds == "recordings":
            return (
                "Nothing could be measured, since no recording has a score or corrections. The "
                "model has learnt from its own notes, so compare it with the start by ear."
            )
        if not before:
            return "Nothing was held out and no test set was given, so the gain is not known."
        after = self.means(-1)
        changes = (f"on {name} from {before[name].f:.1f} to {after[name].f:.1f}" for name in before)
        return f"Nothing was held out. F went {', and '.join(changes)}."

    def report(self) -> dict[str, Any]:
        """Its part of `metrics.json`."""
        means = [self._mean_fields(number) for number in range(len(self.metrics))]
        iterations = [
            {
                "iteration": number,
                "labels": asdict(self.em.passes[number - 1]) if number else None,
                "evaluation": {n: {"mean": means[number][n], "tracks": sets[n]} for n in sets},
            }
            for number, sets in enumerate(self.metrics)
        ]
        return {
            "validation": self.validation and self.validation.report(),
            "before": means[0],
            "after": means[self.best],
            "iterations": iterations,
        }

    def to_tree(self) -> dict[str, Any]:
        return {
            **vars(self),
            "em": self.em.to_tree(),
            "verdicts": {name: verdict_to_tree(found) for name, found in self.verdicts.items()},
            "validation": self.validation and vars(self.validation),
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "RunState":
        return cls(
            State.from_tree(tree["em"]),
            {name: verdict_from_tree(found) for name, found in tree["verdicts"].items()},
            tree["validation"] and Validation(**tree["validation"]),
            tree["metrics"],
            tree["is_finished"],
        )


def verdict_to_tree(verdict: Verdict) -> dict[str, Any]:
    """Of a score it keeps what labelling needs."""
    stored: dict[str, Any] | None
    if isinstance(score := verdict.score, Score):
        stored = {"rows": score.written.rows(), "columns": score.written.columns_to_tree()}
    else:
        stored = vars(score) if score else None
    return {**vars(verdict), "score": stored}


def verdict_from_tree(tree: dict[str, Any]) -> Verdict:
    """The reverse of `verdict_to_tree`."""
    if (score := tree["score"]) and "rows" in score:
        columns = score.get("columns", {"is_ornamented": score.get("signs")})
        score = Score(Notes.from_tree(score["rows"], columns))
    elif score:
        score = Counts(**score)
    findings = {Finding(name): detail for name, detail in tree["findings"].items()}
    return Verdict(**{**tree, "score": score, "findings": findings})
