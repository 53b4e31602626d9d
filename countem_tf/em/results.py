"""The files of a finished run."""

import logging
from pathlib import Path

import numpy as np

from countem_tf.audio.cache import CachedAudio
from countem_tf.em.state import State
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.export import export_model
from countem_tf.inference.predict import Predictor
from countem_tf.models.contract import Transcriber
from countem_tf.models.storage import load_model, save_model
from countem_tf.report.run import EXCERPT_S, MOST_EXCERPTS, Excerpt, RunSummary, write_run_report
from countem_tf.scores.write import write_midi
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.run_folder import RunFolder

_logger = logging.getLogger(__name__)


def write_results(
    model: Transcriber,
    predictor: Predictor,
    state: State,
    audio: dict[str, CachedAudio],
    folder: RunFolder,
    kinds: str,
) -> None:
    """Writes those that are missing: each is written whole, and the user may have edited it.

    `audio` is by recording name, `predictor` follows `model`, and `kinds` is as `Inputs.kinds`.
    """
    for name, found in state.tracks.items():
        if found.labels and not (path := folder.path / "labels" / f"{name}.mid").exists():
            write_midi(path, found.labels.notes)
    if not folder.model.exists():
        save_model(model, folder.model)
    if not (path := folder.path / "saved_model").exists():
        # Loaded again, it is in float32 and belongs to no strategy.
        export_model(load_model(folder.model), path)
    if not folder.report.exists():
        try:
            excerpts = _excerpts(model, predictor, state, audio, folder.initial_model)
            write_run_report(folder.report, _summary(state, excerpts, kinds))
        except Exception as error:  # whatever it is, the run has succeeded
            _logger.warning("the model is saved, but not %s: %s", folder.report.name, error)


def _summary(state: State, excerpts: list[Excerpt], kinds: str) -> RunSummary:
    checked = state.validation
    return RunSummary(
        outcome=state.outcome(kinds),
        is_held_out=bool(state.held_out),
        excerpts=excerpts,
        verdicts={name: found.verdict for name, found in state.tracks.items()},
        best=state.best,
        agreements=checked.percents if checked else [],
        test_sets=[state.means(index) for index in range(len(state.metrics))],
        other_instruments=checked.other_instruments if checked else {},
        kinds=kinds,
    )


def _excerpts(
    model: Transcriber,
    predictor: Predictor,
    state: State,
    audio: dict[str, CachedAudio],
    initial_model: Path,
) -> list[Excerpt]:
    """From just before each recording's first label."""
    labels = {name: found.labels for name, found in state.tracks.items() if found.labels}
    names = (state.held_out or sorted(labels))[:MOST_EXCERPTS]
    starts_s = [int(max(np.r_[labels[name].notes.onset_s, 0][0] - 1, 0)) for name in names]
    parts = []
    for name, start_s in zip(names, starts_s, strict=True):
        stop = min((start_s + EXCERPT_S) * SAMPLE_RATE_HZ, audio[name].num_samples)
        parts.append(audio[name].read(start_s * SAMPLE_RATE_HZ, stop))
    before = after = list(predictor.each(parts))
    if state.best:
        weights = model.get_weights()
        model.set_weights(load_model(initial_model).get_weights())
        before = list(predictor.each(parts))
        model.set_weights(weights)
    return [
        Excerpt(
            name,
            at_s,
            part,
            new.tuning_semitones,
            decode_notes(model, old, state.thresholds[0]),
            decode_notes(model, new),
        )
        for name, at_s, part, old, new in zip(names, starts_s, parts, before, after, strict=True)
    ]
