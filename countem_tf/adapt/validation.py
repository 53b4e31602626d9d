"""Whether training helped: which pass is handed back, and when to stop."""

from dataclasses import dataclass, field
from statistics import mean
from typing import Any

import numpy as np

from countem_tf.evaluation.agreement import agreement_percent, is_better

_GOOD_PERCENT = 90.0


@dataclass
class Validation:
    """Passes are counted from 1, and 0 is the starting model. Part of the run folder's format."""

    #: By name, the time from which a recording is held out.
    held_out_s: dict[str, float]
    #: By name, the tree of the labels that the held-out music had before any training.
    yardsticks: dict[str, Any] = field(default_factory=dict)
    #: By pass, as `evaluation.agreement` makes them; `None` for one that was not measured.
    tallies: list[np.ndarray | None] = field(default_factory=list)
    #: The passes to which scores that nothing has vouched for still look like other pieces'.
    unfit: list[int] = field(default_factory=list)
    #: The pass that is handed back, and its weights unless it is the start.
    best: int = 0
    weights: list[np.ndarray] = field(default_factory=list)
    #: For "before" and, once the run has ended, "after": by instrument, the F on rendered clips.
    other_instruments: dict[str, dict[str, float]] = field(default_factory=dict)
    #: By the number of a pass, as text: each part's agreement, in a run that learns parts.
    parts: dict[str, dict[str, float]] = field(default_factory=dict)
    #: Where the loss ceased to be finite, which ends the run.
    diverged_at_step: int | None = None

    def add(self, number: int, tally: np.ndarray, *, fits: bool = True) -> bool:
        """Records a pass, and says whether it is now the best.

        That is the latest that no earlier one is better than. Where agreement cannot tell two
        apart, the later has learnt more of what it does not see, such as note ends.
        """
        earlier = self._fit_tallies().values()
        self.tallies += [None] * (number - len(self.tallies)) + [tally]
        if not fits:
            self.unfit.append(number)
        elif not any(is_better(other, tally) for other in earlier):
            self.best = number
        return self.best == number

    def has_converged(self, share: float) -> bool:
        """Whether the latest pass gained less than this share on the start, with no more to come.

        Mistakes cancel in counts, so a model that agrees poorly may be learning without a gain.
        """
        start, *_, latest = (percent or 0.0 for percent in self.percents)
        may_be_learning = start < _GOOD_PERCENT and self.best == len(self.tallies) - 1
        return bool(share) and latest < (1 + share) * start and not may_be_learning

    def _fit_tallies(self) -> dict[int, np.ndarray]:
        measured = enumerate(self.tallies)
        return {i: x for i, x in measured if x is not None and i not in self.unfit}

    @property
    def percents(self) -> list[float | None]:
        return [None if found is None else agreement_percent(found) for found in self.tallies]

    @property
    def verdict(self) -> str:
        """The outcome in a word, for programs."""
        if self.diverged_at_step:
            return "diverged"
        if not self.best:
            return "untrusted" if self.unfit else "harmed"
        tallies = self._fit_tallies()
        return "helped" if is_better(tallies[self.best], tallies[0]) else "unchanged"

    def report(self) -> dict[str, Any]:
        """Its part of `metrics.json`."""
        return {
            "before": self.percents[0],
            "after": self.percents[self.best],
            "held_out": list(self.held_out_s),
            "held_out_from_seconds": self.held_out_s,
            "passes": self.percents,
            "best_pass": self.best,
            "other_instruments": self.other_instruments,
            "parts": self.parts.get(str(self.best), {}) if self.best else {},
        }

    def outcome(self, kinds: str) -> str:
        """In plain words. `kinds` is as `Inputs.kinds`."""
        percents, best, count = self.percents, self.best, len(self.held_out_s)
        kept = f"the model of pass {best}" if best else "the starting model"
        what = "passage" if any(self.held_out_s.values()) else "recording"
        measure = f"on {count} held-out {what}{'s' * (count > 1)}, agreement with the {kinds}"
        change = f"from {percents[0]:.1f} % to {percents[best or -1]:.1f} %"
        if (verdict := self.verdict) == "diverged":
            return (
                f"Training diverged at step {self.diverged_at_step}, so {kept} is handed back. In "
                "another --run_dir, give a lower --learning_rate."
            )
        if verdict == "untrusted":
            return (
                f"Training could not be trusted, so {kept} is handed back: the held-out {kinds} "
                "fit no better than another piece's would. If they are right, add recordings, or "
                "give --validation_share=0 in another --run_dir."
            )
        if verdict == "harmed":
            return (
                f"Training did harm, so {kept} is handed back: {measure} fell {change}. Check "
                f"that the {kinds} are right, or lower --learning_rate."
            )
        notes = int(self._fit_tallies()[0][:, 0].sum())
        news = f"Training made no measurable change: {measure} went {change}"
        news += f", which in {notes:,} notes may be chance"
        if verdict == "helped":
            news = f"Training helped: {measure} rose {change}"
        lines = [f"{news}. The model is that of pass {best} of {len(percents) - 1}."]
        if parts := self.parts.get(str(best)):
            each = ", ".join(f"{name} {percent:.1f} %" for name, percent in parts.items())
            lines.append(f"It tells the parts apart, and each one's agreement is: {each}.")
        return "\n".join(lines) + self._cost()

    def _cost(self) -> str:
        if "after" not in self.other_instruments:
            return ""
        before, after = (mean(found.values()) for found in self.other_instruments.values())
        return f"\nOn rendered clips of other instruments, F went from {before:.1f} to {after:.1f}."
