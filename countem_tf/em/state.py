"""Everything that EM knows besides the weights, and its form in a checkpoint.

That form is part of the run folder's format: a change here needs a migration.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

from countem_tf.alignment.verdicts import Verdict
from countem_tf.em.validation import Validation
from countem_tf.evaluation.metrics import Metrics, mean_metrics
from countem_tf.labeling.labels import Labels
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score


@dataclass(frozen=True, eq=False)
class TrackState:
    """One recording's checked score and its best labels so far: Y and d of Algorithm 1."""

    verdict: Verdict
    labels: Labels | None = None
    distance: float = math.inf
    missing_notes: int = 0
    #: The last pass that looked at it, and the pass that its labels are from; counted from 1.
    seen_in: int = 0
    accepted_in: int = 0
    #: The last pass changed so few of its labels that no later one looks at it.
    is_settled: bool = False

    def score_or(self, written: Score | Counts) -> Score | Counts:
        """As corrected by the check, or as written if the check left it out."""
        return self.verdict.score or written

    def to_tree(self) -> dict[str, Any]:
        score, labels = self.verdict.score, self.labels
        score_tree = score.notes.rows() if isinstance(score, Score) else score and vars(score)
        return {
            **vars(self),
            "signs": score.notes.is_ornamented if isinstance(score, Score) else None,
            "verdict": {**vars(self.verdict), "score": score_tree},
            "labels": labels
            and [labels.notes.rows(), labels.ignored.rows(), labels.tuning_semitones],
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "TrackState":
        tree = dict(tree)
        # Format 1 has no signs.
        score, labels, signs = tree["verdict"]["score"], tree["labels"], tree.pop("signs", None)
        if isinstance(score, dict):
            score = Counts(**score)
        elif score is not None:
            score = Score(dataclasses.replace(Notes.from_rows(score), is_ornamented=signs))
        verdict = Verdict(**{**tree["verdict"], "score": score})
        labels = labels and Labels(
            Notes.from_rows(labels[0]), Notes.from_rows(labels[1]), labels[2]
        )
        return cls(**{**tree, "verdict": verdict, "labels": labels})


@dataclass(frozen=True)
class Pass:
    """The outcome of one labelling pass, over the recordings that are trained on."""

    step: int
    distance: float
    accepted: int
    recordings: int
    labelled_notes: int
    missing_notes: int


@dataclass
class State:
    """`metrics[iteration][test set][track]` is measured after that many iterations."""

    tracks: dict[str, TrackState] = field(default_factory=dict)
    passes: list[Pass] = field(default_factory=list)
    metrics: list[dict[str, dict[str, Metrics]]] = field(default_factory=list)
    #: `None` until the first pass has checked the scores, and in a run that does not validate.
    validation: Validation | None = None
    #: The onset threshold of the starting model, and after each pass.
    thresholds: list[float] = field(default_factory=list)
    #: For each verdict that was overturned, the pass that did so.
    revised_in: list[int] = field(default_factory=list)

    @property
    def held_out(self) -> list[str]:
        return self.validation.names if self.validation and self.validation.is_held_out else []

    @property
    def best(self) -> int:
        """The pass whose model is handed back."""
        return self._measured.best if self._measured else len(self.metrics) - 1

    @property
    def _measured(self) -> Validation | None:
        return self.validation if self.validation and self.validation.agreements else None

    def outcome(self, kinds: str) -> str:
        """Whether training helped, in plain words. `kinds` is as `Inputs.kinds`."""
        if self.validation:
            return self.validation.outcome(kinds)
        if not (before := self.means(0)):
            return "Nothing was held out and no test set was given, so the gain is not known."
        after = self.means(-1)
        changes = (f"on {name} from {before[name].f:.1f} to {after[name].f:.1f}" for name in before)
        return f"Nothing was held out. F went {', and '.join(changes)}."

    def to_tree(self) -> dict[str, Any]:
        # Format 1 has the metrics under the key "scores".
        return {
            "recordings": {name: found.to_tree() for name, found in self.tracks.items()},
            "passes": [vars(done) for done in self.passes],
            "scores": _map_metrics(vars, self.metrics),
            "validation": self.validation and vars(self.validation),
            "thresholds": self.thresholds,
            "revised_in": self.revised_in,
        }

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "State":
        return cls(
            {name: TrackState.from_tree(found) for name, found in tree["recordings"].items()},
            [Pass(**done) for done in tree["passes"]],
            _map_metrics(lambda values: Metrics(**values), tree["scores"]),
            # Format 1 has none of these.
            Validation(**tree["validation"]) if tree.get("validation") else None,
            tree.get("thresholds", []),
            tree.get("revised_in", []),
        )

    def means(self, iteration: int) -> dict[str, Metrics]:
        """Each test set's mean after that many iterations."""
        sets = self.metrics[iteration].items()
        return {name: mean_metrics(tracks[key] for key in sorted(tracks)) for name, tracks in sets}

    def report(self) -> dict[str, Any]:
        """The content of `metrics.json`."""
        tracks = _map_metrics(vars, self.metrics)
        iterations = [
            {
                "iteration": index,
                "labels": dataclasses.asdict(self.passes[index - 1]) if index else None,
                "evaluation": {
                    name: {"mean": vars(mean), "tracks": tracks[index][name]}
                    for name, mean in self.means(index).items()
                },
            }
            for index in range(len(self.metrics))
        ]
        ends = {"before": 0, "after": self.best}
        means = {end: {n: vars(m) for n, m in self.means(i).items()} for end, i in ends.items()}
        return {
            "validation": self._measured and self._measured.report(),
            "onset_threshold": self.thresholds[self.best] if self.thresholds else None,
            **means,
            "iterations": iterations,
        }


def _map_metrics(convert: Any, metrics: list[dict[str, dict[str, Any]]]) -> list[Any]:
    return [
        {name: {track: convert(m) for track, m in tracks.items()} for name, tracks in sets.items()}
        for sets in metrics
    ]
