"""CountEM: label each recording from its counts, train on those labels, repeat.

The lines of the paper's Algorithm 1, and where each is:

    input: audio a_i, histograms h_i        labeling.pair.Pair.histograms
    pre-train f                             pretraining.run.pretrain (the bundled model, or --init)
    Y_i, d_i = None, infinity               em.state.State
    repeat                                  CountEM.passes
      for i = 1 to N                        CountEM.label
        Y_temp = PeakPick(f(a_i), h_i)      labeling.top_k.highest_peaks
        h_pred = sum over t of f(a_i)       labeling.histograms.Histograms.window_sums
        d_temp = ||h_pred - h_i||           labeling.acceptance.histogram_distance
        if d_temp < d_i: take Y_temp        em.state.State.offer
      f = argmin of the summed BCE          CountEM.train, training.loss.head_losses
    until it converges                      the caller, who stops asking for passes
    return f, Y_1 ... Y_N                   the loop's model, and em.state.State.labels
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from countem_tf.audio.cache import CachedAudio
from countem_tf.em.listening import Listener
from countem_tf.em.state import Estimate, State
from countem_tf.inference.activations import Activations
from countem_tf.labeling.labels import Labels
from countem_tf.training.loop import Loop
from countem_tf.training.pipeline import Crops

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CountEM:
    """Each step skips what `state` and `loop` show to be done, so a restored run goes on."""

    #: By name.
    recordings: Mapping[str, CachedAudio]
    #: A recording's name and activations, to its new labels and their distance.
    labeler: Callable[[str, Activations], Estimate]
    #: Every recording's labels, to what is trained on.
    make_crops: Callable[[Mapping[str, Labels]], Crops]
    listener: Listener
    loop: Loop
    state: State

    def passes(self, count: int, steps: int) -> Iterator[int]:
        """Yields each pass's number, from 1, once it has trained for its share of the steps."""
        for number in range(max(len(self.state.passes), 1), count + 1):
            self.label(number)
            self.train(range(steps * (number - 1) // count, steps * number // count))
            yield number

    def label(self, number: int) -> None:
        """The E-step of a pass."""
        state = self.state
        if len(state.passes) >= number:
            return

        def estimate(name: str, activations: Activations) -> dict[str, Any]:
            return self.labeler(name, activations).to_tree()

        waiting = {n: x for n, x in self.recordings.items() if state.seen_in.get(n, 0) < number}
        for name, tree in self.listener.share_out(waiting, estimate, "finding the notes"):
            state.offer(name, Estimate.from_tree(tree), number)

        done = state.close_pass(self.loop.step)
        figures = {
            "histogram_distance": done.distance,
            "labels_accepted": done.accepted,
            "labelled_notes": done.labelled_notes,
            "missing_notes": done.missing_notes,
        }
        self.loop.summaries.scalars("em", figures, done.step)
        _logger.info(
            f"pass {number}: learning from {done.labelled_notes:,} notes that were found in "
            f"{done.recordings:,} recording{'s' * (done.recordings > 1)}"
        )

    def train(self, steps: range) -> None:
        """The M-step of a pass."""
        if self.loop.step < steps.stop:
            self.loop.train(self.make_crops(self.state.labels), steps.stop, steps)
