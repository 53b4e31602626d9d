"""A whole CountEM run, from its settings to its folder."""

import json
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from countem_tf.em.inputs import read_inputs
from countem_tf.em.settings import TrainSettings
from countem_tf.evaluation.metrics import Metrics
from countem_tf.evaluation.tables import format_table
from countem_tf.models.storage import architecture_of, load_model
from countem_tf.system.runtime import require_tensorflow
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.workers import Workers


@dataclass(frozen=True)
class TrainResult:
    """Each test set's mean metrics, by its name, before and after training."""

    model_path: Path
    before: dict[str, Metrics]
    after: dict[str, Metrics]
    #: As in `metrics.json`; `None` with `validation_share=0`.
    validation: dict[str, Any] | None = None
    #: Whether training helped, and at what cost, in plain words.
    outcome: str = ""

    def __str__(self) -> str:
        ends = {"before": self.before, "after": self.after}
        rows = {f"{name} {end}": ends[end][name] for name in self.before for end in ends}
        table = format_table(rows, mean=False) if rows else ""
        return f"{table}\n\n{self.outcome}".strip()


def train(settings: TrainSettings) -> TrainResult:
    """Adapts a model and fills `settings.run_dir`. The same settings resume a run that stopped."""
    inputs = read_inputs(settings)
    require_tensorflow(saves=True)
    from countem_tf.em.driver import CountEM
    from countem_tf.training.launch import launched

    workers, folder = Workers.from_environment(), RunFolder(settings, "train")
    start = architecture_of(inputs.init), partial(load_model, inputs.init)
    with (
        folder.held() if workers.is_chief else nullcontext(),
        launched(settings, folder, workers, *start) as (cluster, model),
    ):
        former = cluster.exchange(json.dumps(folder.former_settings).encode())[0]
        settings = replace(settings, **json.loads(former))
        audio = inputs.decode(settings)
        digests = inputs.digests(audio)
        if workers.is_chief:
            folder.tie_to_data(digests)
        cluster.insist_on_same({**settings.values(fixed_only=True), **digests})
        state = CountEM(model, inputs, audio, cluster, folder, settings).run()
    outcome, validation = state.outcome(inputs.kinds), state.validation
    if validation and validation.best:
        outcome += f"\n{validation.side_effect()}"
    ends = state.means(0), state.means(state.best)
    return TrainResult(folder.model, *ends, validation.report() if validation else None, outcome)
