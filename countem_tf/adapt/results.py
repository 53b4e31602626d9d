"""The files of a run."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from countem_tf.adapt.state import RunState
from countem_tf.audio.cache import CachedAudio
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.export import export_model
from countem_tf.inference.predict import Predictor
from countem_tf.models.contract import Transcriber
from countem_tf.models.storage import load_model, save_model
from countem_tf.report.run import EXCERPT_S, MOST_EXCERPTS, Excerpt, RunSummary, write_run_report
from countem_tf.scores.write import write_midi
from countem_tf.system.atomic import newest, write_even_if_in_use, write_text
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.run_folder import RunFolder

_logger = logging.getLogger(__name__)


def write_metrics(folder: RunFolder, model: Transcriber, state: RunState, kinds: str = "") -> None:
    """A finished run's has its outcome. `kinds` is as `Inputs.kinds`."""
    ending = {"outcome": state.outcome(kinds)} if state.is_finished else {}
    report = {**ending, "onset_threshold": model.onset_threshold, **state.report()}
    write_even_if_in_use(folder.metrics, partial(write_text, text=json.dumps(report, indent=1)))


def final_figures(state: RunState) -> dict[str, float]:
    """Those of the pass that is handed back, which need not be the last."""
    figures = {f"{name}_f": mean.f for name, mean in state.means(state.best).items()}
    if state.validation and (agreement := state.validation.percents[state.best]) is not None:
        figures["agreement"] = agreement
    return {"pass": state.best, **figures}


def write_results(
    folder: RunFolder,
    model: Transcriber,
    start: Transcriber,
    predictor: Predictor,
    state: RunState,
    recordings: Mapping[str, CachedAudio],
    kinds: str,
) -> dict[str, Any]:
    """Writes those that are missing, since the user may have edited the others.

    `predictor` follows `model`. Returns the content of `metrics.json`.
    """
    for name, labels in state.em.labels.items():
        if not (path := folder.path / "labels" / f"{name}.mid").exists():
            notes = labels.by_part if model.parts else labels.notes
            write_midi(path, notes, separate=len(notes.groups("part")) > 1 and bool(model.parts))
    if not folder.model.exists():
        save_model(model, folder.model)
    if not (path := folder.path / "saved_model").exists():
        with _dispensable(path):
            # Loaded again, it is in float32 and belongs to no strategy.
            export_model(load_model(folder.model), path)
    if not folder.report.exists():
        with _dispensable(folder.report):
            models = start, load_model(folder.model)
            excerpts = _excerpts(model, models, predictor, state, recordings)
            write_run_report(folder.report, _summary(state, excerpts, kinds))
    return json.loads(newest(folder.metrics).read_text(encoding="utf-8"))


@contextmanager
def _dispensable(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever it is, the run has succeeded
        _logger.warning("the model is saved, but not %s: %s", path.name, error)


def _summary(state: RunState, excerpts: list[Excerpt], kinds: str) -> RunSummary:
    validation = state.validation
    return RunSummary(
        outcome=state.outcome(kinds),
        is_held_out=bool(validation),
        excerpts=excerpts,
        verdicts=state.verdicts,
        best=state.best,
        agreements=validation.percents if validation else [],
        test_sets=[state.means(number) for number in range(len(state.metrics))],
        other_instruments=validation.other_instruments if validation else {},
        kinds=kinds,
    )


def _excerpts(
    model: Transcriber,
    before_and_after: tuple[Transcriber, Transcriber],
    predictor: Predictor,
    state: RunState,
    recordings: Mapping[str, CachedAudio],
) -> list[Excerpt]:
    """Of held-out music where there is some, from just before the first label."""
    labels, parts = state.em.labels, {}
    from_s = state.held_out_s or dict.fromkeys(labels, 0.0)
    for name in [name for name in from_s if name in labels][:MOST_EXCERPTS]:
        start_s = max(from_s[name], int(min(labels[name].notes.onset_s, default=0) - 1))
        first = round(start_s * SAMPLE_RATE_HZ)
        stop = min(first + EXCERPT_S * SAMPLE_RATE_HZ, recordings[name].num_samples)
        parts[name] = start_s, recordings[name].read(first, stop)
    heard = []
    # One traced graph serves both models.
    for other in before_and_after:
        model.set_weights(other.get_weights())
        heard.append(list(predictor.each(samples for _, samples in parts.values())))
    hear_before, hear_after = (partial(decode_notes, other) for other in before_and_after)
    return [
        Excerpt(name, at_s, samples, new.tuning_semitones, hear_before(old), hear_after(new))
        for (name, (at_s, samples)), old, new in zip(parts.items(), *heard, strict=True)
    ]
