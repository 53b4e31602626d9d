"""Whether training helped: what was measured after each pass, and which model is handed back."""

from dataclasses import dataclass, field
from statistics import mean
from typing import Any

import numpy as np

from countem_tf.em.holdout import LEAST_NOTES
from countem_tf.evaluation.agreement import Agreement

# A model that agrees this much less with what it was trained on has been damaged.
_DAMAGE_POINTS = 2.0
# Below this the scores may be other pieces', and a rise counts only if it is beyond chance.
_TRUSTED_PERCENT = 50.0


@dataclass
class Validation:
    """It is part of a checkpoint, and so of the run folder's format."""

    #: The recordings measured on. Unless they are held out, they can only show damage.
    names: list[str]
    is_held_out: bool
    #: For the starting model and each trained pass: by recording, the fields of an `Agreement`.
    agreements: list[dict[str, list[int]]] = field(default_factory=list)
    #: For "before" and, once the run has ended, "after": by instrument, the F on rendered clips.
    other_instruments: dict[str, dict[str, float]] = field(default_factory=dict)
    #: Those of the `best` pass.
    weights: list[np.ndarray] = field(default_factory=list)
    #: Where the loss ceased to be finite, which ends the run.
    diverged_at_step: int | None = None
    #: The passes, with 0 for the starting model, whose agreement any other piece might reach.
    by_chance: list[int] = field(default_factory=list)
    #: Whether recordings that can ill be spared were held out, because the scores looked wrong.
    is_trial: bool = False
    #: The pass that showed those scores to be right. The later ones train on every recording.
    cleared_in: int = 0

    @property
    def percents(self) -> list[float]:
        """The agreement over all the notes of all the recordings."""
        return [total.percent for total in self._totals]

    @property
    def _totals(self) -> list[Agreement]:
        return [Agreement.total(by_name.values()) for by_name in self.agreements]

    @property
    def is_in_doubt(self) -> bool:
        """Whether the latest agreement is so low that the scores may be other pieces'."""
        return self.percents[-1] < _TRUSTED_PERCENT

    @property
    def best(self) -> int:
        """The pass whose model is handed back; 0 is the starting model."""
        percents = self.percents
        if not self.is_held_out:
            least = percents[self.cleared_in] - _DAMAGE_POINTS
            return max(i for i, now in enumerate(percents) if now >= least)
        # Agreement with wrong scores can rise too, and by more than its standard error.
        passes = {i: now for i, now in enumerate(self._totals) if i not in self.by_chance or not i}
        # Of passes that tie within chance, the latest has learnt most about what agreement does
        # not see, such as note ends.
        top = max(passes.values(), key=lambda total: total.percent)
        least = top.percent - top.chance_points
        beyond_chance = percents[0] + self._totals[0].chance_points
        trusted = beyond_chance if self.is_trial else _TRUSTED_PERCENT
        to_beat = max(percents[0], min(beyond_chance, trusted))
        return max((i for i in passes if percents[i] >= least and percents[i] > to_beat), default=0)

    def end_trial_if_won(self) -> None:
        """Gives the recordings back to training, once a pass has beaten the start on them."""
        if self.is_trial and self.is_held_out and (best := self.best):
            self.is_held_out, self.cleared_in = False, best

    def has_stalled(self, iteration: int, patience: int) -> bool:
        """Whether, by this pass, so many in a row have set no new best."""
        since = iteration - int(np.argmax(self.percents[: iteration + 1]))
        return self.is_held_out and 0 < patience <= since

    def report(self) -> dict[str, Any]:
        """Its part of `metrics.json`."""
        percents, best, held = self.percents, self.best, self.is_held_out
        return {
            "before": percents[0] if held else None,
            "after": percents[best] if held else None,
            "held_out": self.names if held else [],
            "passes" if held else "training_passes": percents,
            "best_pass": best,
            "held_out_until_pass": self.cleared_in or None,
            "other_instruments": self.other_instruments,
        }

    def outcome(self, kinds: str) -> str:
        """Whether training helped, in plain words. `kinds` is as `Inputs.kinds`."""
        percents, best, count = self.percents, self.best, len(self.names)
        first = f"{percents[0]:.1f} %"
        remedy = f"Check that the {kinds} are right, or lower --learning_rate."
        doubt = f"the {kinds} fit hardly better than another piece's would"
        kept = f"the model of pass {best}" if best else "the starting model"
        if self.diverged_at_step:
            return (
                f"Training diverged at step {self.diverged_at_step}, so {kept} is handed back. In "
                "another --run_dir, give a lower --learning_rate."
            )
        if self.is_held_out or self.cleared_in:
            recordings = f"{count} held-out recording{'s' * (count > 1)}"
            measure = f"on {recordings}, agreement with the {kinds}"
            if judged := self.cleared_in or best:
                later = f" After pass {judged}, every recording was trained on." * (best > judged)
                return (
                    f"Training helped: {measure} rose from {first} to {percents[judged]:.1f} %."
                    f"{later} The model is that of pass {best} of {len(percents) - 1}."
                )
            if np.argmax(percents) in self.by_chance:
                remedy = (
                    f"Even at the highest, {doubt}: check that they are these recordings'. If they "
                    "are, give --validation_share=0 in another --run_dir."
                )
            return (
                f"Training did not help, so {kept} is handed back: {measure} was "
                f"{first} before, and at best {max(percents[1:]):.1f} % after. {remedy}"
            )
        if best < len(percents) - 1:
            return (
                f"Training did harm, so {kept} is handed back: even on the training recordings, "
                f"agreement with the {kinds} fell from {first} to {percents[-1]:.1f} %. {remedy}"
            )
        warning = f" To the starting model, {doubt}. If they are wrong, this model is spoilt."
        return (
            "There is too little data to tell whether training helped, so all of it was trained "
            f"on. Three different pieces of like length, with {LEAST_NOTES} notes each, would do."
        ) + warning * (0 in self.by_chance)

    def side_effect(self) -> str:
        """What became of the other instruments, in plain words."""
        before, after = (mean(found.values()) for found in self.other_instruments.values())
        return f"On rendered clips of other instruments, F went from {before:.1f} to {after:.1f}."
