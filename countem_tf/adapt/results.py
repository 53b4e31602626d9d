"""The files of a run."""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from countem_tf.adapt.checking import Labeler
from countem_tf.adapt.state import RunState
from countem_tf.alignment.verdicts import Finding, Verdict, write_verdicts
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.export import export_model
from countem_tf.inference.parts import separate
from countem_tf.inference.predict import Predictor
from countem_tf.models.contract import Transcriber
from countem_tf.models.storage import load_model, save_model
from countem_tf.report.advice import how_it_was_used
from countem_tf.report.run import EXCERPT_S, MOST_EXCERPTS, Excerpt, RunSummary, write_run_report
from countem_tf.scores.write import write_midi
from countem_tf.system.atomic import newest, write_even_if_in_use, write_text
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.run_folder import RunFolder

_logger = logging.getLogger(__name__)


def write_metrics(folder: RunFolder, model: Transcriber, state: RunState, kinds: str = "") -> None:
    """A finished run's has its outcome. `kinds` is as `Inputs.kinds`."""
    ending = {}
    if state.is_finished:
        verdict = state.validation.verdict if state.validation else "unmeasured"
        ending = {"verdict": verdict, "outcome": state.outcome(kinds)}
    report = {**ending, "onset_threshold": model.onset_threshold, **state.report()}
    write_even_if_in_use(folder.metrics, partial(write_text, text=json.dumps(report, indent=1)))


def final_figures(state: RunState) -> dict[str, float]:
    """Those of the pass that is handed back, which need not be the last."""
    figures = {f"{name}_f": mean.f for name, mean in state.means(state.best).items()}
    if state.validation and (agreement := state.validation.percents[state.best]) is not None:
        figures["agreement"] = agreement
    return {"pass": state.best, **figures}


def write_results(
    folder: RunFolder, start: Transcriber, predictor: Predictor, labeler: Labeler
) -> dict[str, Any]:
    """Writes those that are missing, since the user may have edited the others.

    `predictor` follows `labeler`'s model, with all heads. Returns what is in `metrics.json`.
    """
    model, state = labeler.model, labeler.state
    learns_parts = labeler.inputs.ensemble.is_learnt_by(model)
    for name, labels in state.em.labels.items():
        if not (path := folder.path / "labels" / f"{name}.mid").exists():
            notes = labels.by_part if learns_parts else labels.notes
            write_midi(path, notes, separate=len(notes.groups("part")) > 1 and learns_parts)
    if not folder.model.exists():
        # The start is handed back as it came, without a part head that has learnt nothing.
        is_untrained = learns_parts and not state.best
        save_model(load_model(labeler.inputs.init) if is_untrained else model, folder.model)
    if not (path := folder.path / "saved_model").exists():
        with _dispensable(path):
            # Loaded again, it is in float32 and belongs to no strategy.
            export_model(load_model(folder.model), path)
    if not folder.report.exists():
        with _dispensable(folder.report):
            models = start, load_model(folder.model) if state.best else start
            model.set_weights(models[1].get_weights())
            if last_verdicts := labeler.last_verdicts():
                _write_last_verdicts(folder, labeler, last_verdicts)
            write_run_report(folder.report, _summary(labeler, predictor, models, last_verdicts))
    return json.loads(newest(folder.metrics).read_text(encoding="utf-8"))


@contextmanager
def _dispensable(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever it is, the run has succeeded
        _logger.warning("the model is saved, but not %s: %s", path.name, error)


def _write_last_verdicts(folder: RunFolder, labeler: Labeler, last: Mapping[str, Verdict]) -> None:
    """In `scores.csv`, which goes on saying how many notes training used."""
    verdicts = {name: labeler.state.verdicts[name] for name in labeler.recordings}
    for name, found in last.items():
        earlier, verdicts[name] = verdicts[name], found
        if words := how_it_was_used(found, earlier):
            words = "; ".join(filter(None, [found.findings.get(Finding.OK), words]))
            verdicts[name] = replace(found, score=earlier.score).adding(Finding.OK, words)
    write_even_if_in_use(folder.path / "scores.csv", partial(write_verdicts, verdicts=verdicts))


def _summary(
    labeler: Labeler,
    predictor: Predictor,
    before_and_after: tuple[Transcriber, Transcriber],
    last_verdicts: Mapping[str, Verdict],
) -> RunSummary:
    state, validation = labeler.state, labeler.state.validation
    unsure = [name for name, found in last_verdicts.items() if found.worst == Finding.UNSURE]
    unsure.sort(key=lambda name: last_verdicts[name].confidence or 0)
    from_s = state.held_out_s or dict.fromkeys(state.em.labels, 0.0)
    return RunSummary(
        outcome=state.outcome(labeler.inputs.kinds),
        is_held_out=bool(validation),
        excerpts=_excerpts(labeler, predictor, before_and_after, from_s),
        verdicts=state.verdicts,
        best=state.best,
        agreements=validation.percents if validation else [],
        test_sets=[state.means(number) for number in range(len(state.metrics))],
        other_instruments=validation.other_instruments if validation else {},
        kinds=labeler.inputs.kinds,
        last_verdicts=last_verdicts,
        unsure=_excerpts(labeler, predictor, before_and_after, dict.fromkeys(unsure, 0.0)),
    )


def _excerpts(
    labeler: Labeler,
    predictor: Predictor,
    before_and_after: tuple[Transcriber, Transcriber],
    from_s: Mapping[str, float],
) -> list[Excerpt]:
    """Of the first few recordings, from those times or from just before the first label."""
    labels, recordings, parts = labeler.state.em.labels, labeler.recordings, {}
    for name in [name for name in from_s if name in labels][:MOST_EXCERPTS]:
        onset_s = labels[name].notes.onset_s
        onset_s = onset_s[onset_s >= from_s[name]]
        start_s = max(from_s[name], int(min(onset_s, default=0) - 1))
        first = round(start_s * SAMPLE_RATE_HZ)
        stop = min(first + EXCERPT_S * SAMPLE_RATE_HZ, recordings[name].num_samples)
        parts[name] = start_s, recordings[name].read(first, stop)
    heard = []
    # One traced graph serves both models.
    for other in before_and_after:
        labeler.model.set_weights(other.get_weights())
        heard.append(list(predictor.each(samples for _, samples in parts.values())))
    before, after = before_and_after
    excerpts = []
    for (name, (at_s, samples)), old, new in zip(parts.items(), *heard, strict=True):
        own = labels[name].notes
        own = own.select(own.onset_s < at_s + EXCERPT_S)
        own = own.changed(onset_s=own.onset_s - at_s, offset_s=own.offset_s - at_s)
        now = decode_notes(after, new)
        if new.part is not None and labeler.state.best:
            now = separate(after, new, now)
        notes = decode_notes(before, old), now, own.select(own.onset_s >= 0)
        excerpts.append(Excerpt(name, at_s, samples, new.as_heard.tunings, *notes))
    return excerpts
