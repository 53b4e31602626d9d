"""Pre-training: supervised learning, mostly on audio that is rendered here from known notes."""

import json
import logging
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from typing import Any

from countem_tf.evaluation.metrics import Metrics, mean_metrics
from countem_tf.evaluation.tracks import evaluate_activations
from countem_tf.models.storage import (
    architecture_of,
    find_model,
    model_digest,
    save_model,
)
from countem_tf.pretraining.data import PretrainData
from countem_tf.pretraining.network import first_network, read_options
from countem_tf.system.atomic import write_even_if_in_use, write_text
from countem_tf.system.runtime import require_tensorflow
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.settings import PretrainSettings
from countem_tf.training.start import opened
from countem_tf.training.workers import Workers

_logger = logging.getLogger(__name__)


def pretrain(settings: PretrainSettings) -> Metrics:
    """Renders, trains and writes `model.keras`; resumes if it can. Returns validation metrics."""
    workers = Workers.from_environment()
    with opened(settings, "pretrain") as (folder, settings):
        options, data = read_options(settings), PretrainData.read(settings, folder)
        init = {"--init": model_digest(find_model(settings.init))} if settings.init else {}
        with folder.held() if workers.is_chief else nullcontext():
            if workers.is_chief:
                folder.tie_to_data({**data.digests(), **init})
            return _train(settings, folder, workers, options, data)


def _train(
    settings: PretrainSettings,
    folder: RunFolder,
    workers: Workers,
    options: dict[str, Any],
    data: PretrainData,
) -> Metrics:
    require_tensorflow(saves=True)
    from countem_tf.inference.predict import Predictor
    from countem_tf.models.registry import ARCHITECTURES
    from countem_tf.training.launch import launched
    from countem_tf.training.loop import Loop
    from countem_tf.training.pipeline import Crops
    from countem_tf.training.step import Trainer

    new_model = partial(first_network, settings, options)
    architecture = (
        architecture_of(settings.init) if settings.init else ARCHITECTURES[settings.architecture]
    )
    with launched(settings, folder, workers, architecture, new_model) as (cluster, model):
        validation, (recordings, weights) = data.validation(), data.training()
        crops = Crops(model, recordings, settings, weights)
        # In a short run, a slow average would still be mostly the untrained weights.
        momentum = min(settings.average_momentum, max(0.0, 1 - 20 / settings.steps))
        trainer = Trainer(model, model.all_heads, cluster.strategy, settings, momentum)
        loop, predictor = Loop(trainer, cluster, folder, settings), Predictor(model)
        history = (loop.restore() or {}).get("validation", [])
        loop.state = lambda: {"validation": history}
        stops = {
            settings.steps * (i + 1) // settings.validations for i in range(settings.validations)
        }
        with loop.saving_on_signals():
            for stop in sorted(stop for stop in stops if stop >= max(loop.step, 1)):
                loop.train(crops, stop, range(settings.steps))
                with trainer.averaged_weights():
                    metrics = mean_metrics(
                        evaluate_activations(model, predictor(audio), labels.notes)
                        for audio, labels in validation
                    )
                    if workers.is_chief:
                        write_even_if_in_use(folder.model, partial(save_model, model))
                figures = f"F {metrics.f:.1f}, with offsets {metrics.offset_f:.1f}"
                _logger.info("step %d: validation %s", stop, figures)
                loop.summaries.metrics("validation", metrics, stop)
                history[:] = [row for row in history if row["step"] < stop]
                history.append({"step": stop, **asdict(metrics)})
                if workers.is_chief:
                    text = json.dumps({"validation": history}, indent=1)
                    write_even_if_in_use(folder.metrics, partial(write_text, text=text))
                loop.save()
    return metrics
