"""Everything that EM knows besides the weights. Its tree is part of the run folder's format."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from countem_tf.labeling.acceptance import histogram_distance
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.parts import part_distance


@dataclass(frozen=True, eq=False)
class Estimate:
    """One recording's Y and d."""

    labels: Labels
    distance: float
    #: Notes that are counted, and for which there was no peak.
    missing_notes: int = 0

    @classmethod
    def of(cls, pair: Pair, labels: Labels) -> "Estimate":
        missing = np.maximum(pair.histograms.counts.sum(axis=0) - labels.notes.histogram(), 0)
        distance = histogram_distance(pair) + part_distance(pair, labels.notes)
        return cls(labels, distance, int(missing.sum()))

    def to_tree(self) -> dict[str, Any]:
        return {**vars(self), "labels": self.labels.to_tree()}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "Estimate":
        return cls(**{**tree, "labels": Labels.from_tree(tree["labels"])})


@dataclass(frozen=True)
class Pass:
    """The outcome of one E-step, over the recordings that have labels."""

    step: int
    distance: float
    accepted: int
    recordings: int
    labelled_notes: int
    missing_notes: int


@dataclass
class State:
    """The mappings are by recording name, and passes are counted from 1."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    #: The last pass that looked at a recording, and the pass that its labels are from.
    seen_in: dict[str, int] = field(default_factory=dict)
    accepted_in: dict[str, int] = field(default_factory=dict)
    passes: list[Pass] = field(default_factory=list)

    @property
    def labels(self) -> dict[str, Labels]:
        """In the order of the names, whatever order they were found in."""
        return {name: self.estimates[name].labels for name in sorted(self.estimates)}

    def offer(self, name: str, new: Estimate | None, number: int) -> None:
        """New labels replace a recording's old ones only if its histogram distance is lower."""
        self.seen_in[name] = number
        if new and (name not in self.estimates or new.distance < self.estimates[name].distance):
            self.estimates[name], self.accepted_in[name] = new, number

    def close_pass(self, step: int) -> Pass:
        """Sums up the E-step that has just ended."""
        number, names = len(self.passes) + 1, sorted(self.estimates)
        estimates = [self.estimates[name] for name in names]
        done = Pass(
            step=step,
            distance=sum(found.distance for found in estimates),
            accepted=sum(self.accepted_in[name] == number for name in names),
            recordings=len(names),
            labelled_notes=sum(len(found.labels.notes) for found in estimates),
            missing_notes=sum(found.missing_notes for found in estimates),
        )
        self.passes.append(done)
        return done

    def to_tree(self) -> dict[str, Any]:
        estimates = {name: found.to_tree() for name, found in self.estimates.items()}
        return {**vars(self), "estimates": estimates, "passes": list(map(vars, self.passes))}

    @classmethod
    def from_tree(cls, tree: dict[str, Any]) -> "State":
        estimates = {name: Estimate.from_tree(found) for name, found in tree["estimates"].items()}
        passes = [Pass(**done) for done in tree["passes"]]
        return cls(estimates, tree["seen_in"], tree["accepted_in"], passes)
