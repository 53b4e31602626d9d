"""The training loop that EM and pre-training share: steps, progress, checkpoints and signals."""

import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import keras
import tensorflow as tf
from tqdm import tqdm

from countem_tf.errors import InputError
from countem_tf.training.checkpoints import (
    bytes_to_tree,
    load_checkpoint,
    save_checkpoint,
    tree_to_bytes,
)
from countem_tf.training.cluster import Cluster
from countem_tf.training.pipeline import Crops
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.settings import RunSettings
from countem_tf.training.step import Trainer
from countem_tf.training.summaries import Summaries

_SUMMARY_STEPS = 20
_LOG_LINE_S = 30.0
_WARM_UP_SHARE, _WARM_UP_MAX_STEPS = 0.1, 300
_logger = logging.getLogger(__name__)


class DivergedError(InputError):
    """The loss is not finite. The model's weights are spoilt, and no checkpoint has them."""


class Loop:
    """Counts steps, and saves them with the trainer's variables and the caller's own state."""

    def __init__(
        self, trainer: Trainer, cluster: Cluster, folder: RunFolder, settings: RunSettings
    ) -> None:
        self.step = 0
        self.summaries = Summaries(folder.tensorboard if cluster.workers.is_chief else None)
        #: Gives what the caller wants in each checkpoint.
        self.state: Callable[[], Any] = dict
        #: Is called at each `pause`.
        self.on_pause: Callable[[], object] = dict
        self._trainer, self._cluster, self._folder = trainer, cluster, folder
        self._settings = settings
        self._saved_at_s = time.monotonic()
        self._signal: int | None = None

    def restore(self, migrate: Callable[[Any], Any] = dict) -> Any:
        """Goes back to the chief's newest checkpoint and returns the caller's state, or `None`."""
        workers = self._cluster.workers
        tree = load_checkpoint(self._folder.checkpoints) if workers.is_chief else None
        if tree:
            tree["state"] = migrate(tree["state"])
        if workers.count > 1:
            tree = bytes_to_tree(self._cluster.exchange(tree_to_bytes(tree))[0])
        if tree is None:
            self.summaries.begin(self._settings)
            return None
        for variable, value in zip(self._trainer.variables, tree["variables"], strict=True):
            variable.assign(value)
        self.step = tree["step"]
        _logger.info("resuming at step %d", self.step)
        return tree["state"]

    def train(self, crops: Crops, until: int, cycle: range) -> None:
        """Trains up to step `until`. The learning rate rises and falls once over `cycle`."""
        if self.step >= until:
            return
        settings = self._settings
        batches = self._cluster.distribute(partial(crops.batches, self.step, until))
        recent: list[dict[str, float]] = []
        since_s = logged_s = time.monotonic()
        with tqdm(
            desc="training",
            total=settings.steps,
            initial=self.step,
            unit="step",
            smoothing=0.03,
            leave=False,
            disable=None,
        ) as progress:
            for batch in _naming_failures(batches, crops):
                rate = learning_rate(settings, self.step, cycle)
                recent.append(self._checked(self._trainer.step(batch, rate)))
                self.step += 1
                progress.update()
                if self.step % _SUMMARY_STEPS == 0 or self.step == until:
                    step_s = (time.monotonic() - since_s) / len(recent)
                    self._summarise(recent, rate, step_s)
                    recent, since_s = [], time.monotonic()
                    if progress.disable and since_s - logged_s > _LOG_LINE_S:
                        left = tqdm.format_interval(step_s * (settings.steps - self.step))
                        _logger.info("step %d of %d, %s left", self.step, settings.steps, left)
                        logged_s = since_s
                self.pause()

    def pause(self) -> None:
        """Marks a point where the state is whole: saves it if due, and stops if asked to."""
        self.on_pause()
        if self._signal or time.monotonic() - self._saved_at_s >= self._settings.checkpoint_seconds:
            self.save()
        if self._signal:
            _logger.info("saved at step %d; the same command resumes", self.step)
            raise (
                KeyboardInterrupt
                if self._signal == signal.SIGINT
                else SystemExit(128 + self._signal)
            )

    def save(self) -> None:
        """Writes a checkpoint now."""
        if self._cluster.workers.is_chief:
            variables = [keras.ops.convert_to_numpy(v) for v in self._trainer.variables]
            tree = {"step": self.step, "variables": variables, "state": self.state()}
            save_checkpoint(self._folder.checkpoints, tree)
        self._saved_at_s = time.monotonic()

    @contextmanager
    def saving_on_signals(self) -> Iterator[None]:
        """Ctrl-C and SIGTERM wait for the next `pause`. A second one does not."""

        def note(number: int, _frame: object) -> None:
            if self._signal:
                raise KeyboardInterrupt
            self._signal = number

        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _checked(self, results: dict[str, float]) -> dict[str, float]:
        # Under loss scaling, gradients overflow now and then by design; that step is skipped.
        may_overflow = self._settings.mixed_precision == "float16"
        if not math.isfinite(results["total"] + (0 if may_overflow else results["gradient_norm"])):
            raise DivergedError(
                f"the loss is not finite at step {self.step + 1}: training has diverged, and this "
                "step was not saved. In another --run_dir, give a lower --learning_rate than "
                f"{self._settings.learning_rate:g}."
            )
        return results

    def _summarise(self, recent: list[dict[str, float]], rate: float, step_s: float) -> None:
        means = {name: sum(row[name] for row in recent) / len(recent) for name in recent[0]}
        audio_s = self._settings.batch_size * self._settings.crop_seconds
        figures = {
            "gradient_norm": means.pop("gradient_norm"),
            "learning_rate": rate,
            "steps_per_second": 1 / step_s,
            "audio_seconds_per_second": audio_s / step_s,
        }
        self.summaries.scalars("training", figures, self.step)
        self.summaries.scalars("loss", means, self.step)


def learning_rate(settings: RunSettings, step: int, cycle: range) -> float:
    """A short linear rise and a long linear fall, unless the schedule is constant."""
    if settings.schedule == "constant":
        return settings.learning_rate
    warm_up_steps = min(_WARM_UP_SHARE * len(cycle), _WARM_UP_MAX_STEPS)
    rise, fall = (step - cycle.start + 1) / warm_up_steps, (cycle.stop - step) / len(cycle)
    return settings.learning_rate * min(1.0, rise, fall / 0.7)


def _naming_failures(batches: Iterator[Any], crops: Crops) -> Iterator[Any]:
    try:
        yield from batches
    except tf.errors.OpError as error:
        if crops.failure:
            raise crops.failure from error
        raise
