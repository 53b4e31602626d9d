"""A whole CountEM run, from its settings to its folder."""

import logging
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from countem_tf.adapt.inputs import read_inputs
from countem_tf.adapt.settings import TrainSettings
from countem_tf.evaluation.metrics import Metrics
from countem_tf.evaluation.tables import format_table
from countem_tf.models.storage import architecture_of, load_model
from countem_tf.system.runtime import require_tensorflow
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.start import opened
from countem_tf.training.workers import Workers

_logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class TrainResult:
    """Each test set's mean metrics, by its name, before and after training."""

    model_path: Path
    before: dict[str, Metrics]
    after: dict[str, Metrics]
    #: As in `metrics.json`; `None` if nothing was held out.
    validation: dict[str, Any] | None = None
    #: Whether training helped, and at what cost, in plain words.
    outcome: str = ""
    #: A recording to try the model on: one that it has not been trained on, if there is any.
    example: Path | None = None

    def __str__(self) -> str:
        ends = {"before": self.before, "after": self.after}
        rows = {f"{name} {end}": ends[end][name] for name in self.before for end in ends}
        table = format_table(rows, mean=False) if rows else ""
        return f"{table}\n\n{self.outcome}".strip()


def train(settings: TrainSettings) -> TrainResult:
    """Adapts a model and fills `settings.run_dir`. The same settings resume a run that stopped."""
    with opened(settings, "train") as run:
        return _train(*run)


def _train(folder: RunFolder, settings: TrainSettings) -> TrainResult:
    workers, inputs = Workers.from_environment(), read_inputs(settings, folder)
    require_tensorflow(saves=True)
    from countem_tf.adapt.run import Run
    from countem_tf.training.launch import launched

    if inputs.begins_anew and workers.is_chief:
        # From the same start, since the earlier model may have learnt what is now held out.
        _logger.info("the corrections have changed, so training begins anew")
        folder.set_aside()
    start = architecture_of(inputs.init), lambda: inputs.ensemble.prepare(load_model(inputs.init))
    with (
        folder.held() if workers.is_chief else nullcontext(),
        launched(settings, folder, workers, *start) as (cluster, model),
    ):
        audio = inputs.decode(settings)
        digests = inputs.digests(audio)
        if workers.is_chief:
            folder.tie_to_data(digests)
        cluster.insist_on_same({**settings.values(fixed_only=True), **digests})
        report = Run(model, inputs, audio, cluster, folder, settings).finish()
    before, after = (
        {name: Metrics(**mean) for name, mean in report[end].items()} for end in ("before", "after")
    )
    validation = report.get("validation")
    example = inputs.tracks[min((validation or {}).get("held_out") or inputs.tracks)].audio_path
    outcome = report.get("outcome", "This run had finished already.")
    return TrainResult(folder.model, before, after, validation, outcome, example)
