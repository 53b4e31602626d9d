"""CountEM: label each recording from its counts, train on those labels, repeat."""

import dataclasses
import json
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from countem_tf.activations import Activations
from countem_tf.atomic import write_text
from countem_tf.datasets.cache import CachedAudio
from countem_tf.datasets.track import Track
from countem_tf.errors import InputError
from countem_tf.evaluation.metrics import Metrics, score_notes
from countem_tf.evaluation.tracks import Example
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.export import export_model
from countem_tf.inference.picture import piano_roll_png
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.anchoring import keep_earlier_times
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.verdicts import write_verdicts
from countem_tf.models.contract import NOTE_HEADS, Transcriber
from countem_tf.models.storage import load_model, save_model
from countem_tf.scores.write import write_midi
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.cluster import Cluster
from countem_tf.training.em_inputs import Inputs
from countem_tf.training.em_state import Pass, Recording, State
from countem_tf.training.loop import Loop
from countem_tf.training.pipeline import Crops
from countem_tf.training.relabel import check_pair, label_recording
from countem_tf.training.replay import with_replay
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.settings import TrainSettings
from countem_tf.training.step import Trainer

_Item = TypeVar("_Item", Track, Example)
_PICTURED_RECORDINGS, _PICTURED_S = 2, 20.0
_logger = logging.getLogger(__name__)


class CountEM:
    """One run. Each stage skips what the restored state shows to be done."""

    def __init__(
        self,
        model: Transcriber,
        inputs: Inputs,
        audio: dict[Path, CachedAudio],
        cluster: Cluster,
        folder: RunFolder,
        settings: TrainSettings,
    ) -> None:
        self._model, self._inputs, self._audio = model, inputs, audio
        self._cluster, self._folder, self._settings = cluster, folder, settings
        trainer = Trainer(model, model.em_heads, cluster.strategy, settings)
        self._loop = Loop(trainer, cluster, folder, settings)
        self._predict = self._predict_for_labels = Predictor(model, strategy=cluster.strategy)
        if model.em_heads != NOTE_HEADS:
            self._predict_for_labels = Predictor(model, model.em_heads, cluster.strategy)
        tree = self._loop.restore()
        self._state = State.from_tree(tree) if tree else State()
        self._loop.state = self._state.to_tree

    def run(self) -> State:
        """Algorithm 1 of the paper."""
        steps, iterations = self._settings.steps, self._settings.em_iterations
        ends = [steps * done // iterations for done in range(iterations + 1)]
        with self._loop.saving_on_signals():
            self._evaluate(0)
            for iteration in range(1, iterations + 1):
                self._label_all(iteration)  # E-step
                if self._has_converged(iteration):
                    _logger.info("converged: the histogram distance has stopped falling")
                    break
                self._train(range(ends[iteration - 1], ends[iteration]))  # M-step
                self._evaluate(iteration)
            self._loop.save()
        if self._cluster.workers.is_chief:
            self._write_results()
        return self._state

    def _relabel(self, track: Track, iteration: int) -> Recording:
        """New labels replace a recording's old ones only if its histogram distance improved."""
        heard = self._predict_for_labels(self._audio[track.audio_path])
        best = self._state.recordings.get(track.name) or self._check(track, heard)
        if best.verdict.score is not None:
            new = label_recording(
                self._model,
                heard,
                best.verdict.score,
                name=track.name,
                aligned=track.aligned,
                settings=self._settings.labels,
            )
            if new.distance < best.distance:
                labels, within_s = new.labels, self._settings.keep_times_within_seconds
                if best.labels is not None and within_s:
                    labels = keep_earlier_times(labels, best.labels, within_s)
                best = Recording(
                    best.verdict, labels, new.distance, new.missing_notes, accepted_in=iteration
                )
            self._picture(track, new.labels, heard)
        return dataclasses.replace(best, seen_in=iteration)

    def _has_converged(self, iteration: int) -> bool:
        tolerance = self._settings.convergence
        if iteration == 1 or not tolerance or self._settings.labels.labeler == "supervised":
            return False
        before, now = (done.distance for done in self._state.passes[iteration - 2 : iteration])
        return now >= before * (1 - tolerance)

    def _check(self, track: Track, heard: Activations) -> Recording:
        score, settings = self._inputs.scores[track.name], self._settings.labels
        verdict = check_pair(heard, score, aligned=track.aligned, settings=settings)
        if verdict.verdict not in ("ok", "unchecked"):
            _logger.warning("%s: %s: %s", track.name, verdict.verdict, verdict.detail)
        return Recording(verdict)

    def _label_all(self, iteration: int) -> None:
        state = self._state
        if len(state.passes) >= iteration:
            return
        done = {
            name
            for name, found in state.recordings.items()
            if found.seen_in == iteration or found.labels is None
        }
        waiting = [track for track in self._inputs.tracks if track.name not in done]
        for name, tree in self._share_out(
            waiting, lambda t: self._relabel(t, iteration).to_tree(), "labelling"
        ):
            state.recordings[name] = Recording.from_tree(tree)

        if self._cluster.workers.is_chief:
            verdicts = {
                track.name: state.recordings[track.name].verdict for track in self._inputs.tracks
            }
            write_verdicts(self._folder.path / "scores.csv", verdicts)
        used = [state.recordings[track.name] for track, _ in self._labelled()]
        if not used:
            raise InputError(
                f"no score fits its recording (see {self._folder.path / 'scores.csv'}). Check the "
                "pairs, or trust them with --nocheck_scores in another --run_dir."
            )
        outcome = Pass(
            step=self._loop.step,
            distance=sum(found.distance for found in used),
            accepted=sum(found.accepted_in == iteration for found in used),
            recordings=len(used),
            labelled_notes=sum(len(labels.notes) for _, labels in self._labelled()),
            missing_notes=sum(found.missing_notes for found in used),
        )
        state.passes.append(outcome)
        self._report_pass(iteration, outcome)

    def _evaluate(self, iteration: int) -> None:
        def score(example: Example) -> dict[str, Any]:
            notes = decode_notes(self._model, self._predict(self._audio[example.audio_path]))
            return vars(score_notes(example.reference, notes))

        if len(self._state.scores) == iteration:
            self._state.scores.append({})
        for name, examples in self._inputs.test_sets.items():
            scores = self._state.scores[iteration].setdefault(name, {})
            if waiting := [example for example in examples if example.name not in scores]:
                for track, values in self._share_out(waiting, score, f"evaluating {name}"):
                    scores[track] = Metrics(**values)
                mean = self._state.means(iteration)[name]
                self._loop.summaries.metrics(name, mean, self._loop.step)
                _logger.info(
                    "step %d, %s: P %.1f, R %.1f, F %.1f",
                    self._loop.step,
                    name,
                    mean.precision,
                    mean.recall,
                    mean.f,
                )
                self._write_metrics(iteration)

    def _share_out(
        self, items: Sequence[_Item], work: Callable[[_Item], Any], title: str
    ) -> Iterator[tuple[str, Any]]:
        """Each item's name and result, on every worker, while each works on its own share."""
        workers = self._cluster.workers
        # Recordings of like length go in one round, so that no worker waits long.
        ordered = sorted(items, key=lambda item: self._audio[item.audio_path].num_samples)
        for start in tqdm(range(0, len(ordered), workers.count), title, leave=False, disable=None):
            own = ordered[start + workers.index :][:1]
            results = [(item.name, work(item)) for item in own]
            for message in self._cluster.exchange(tree_to_bytes(results)):
                yield from bytes_to_tree(message)
            self._loop.pause()

    def _labelled(self) -> list[tuple[Track, Labels]]:
        pairs = [
            (track, self._state.recordings[track.name].labels) for track in self._inputs.tracks
        ]
        return [(track, labels) for track, labels in pairs if labels is not None]

    def _train(self, cycle: range) -> None:
        if self._loop.step < cycle.stop:
            own = [(self._audio[track.audio_path], labels) for track, labels in self._labelled()]
            examples, weights = with_replay(own, self._settings)
            crops = Crops(self._model, examples, self._settings, weights)
            self._loop.train(crops, cycle.stop, cycle)

    def _picture(self, track: Track, labels: Labels, heard: Activations) -> None:
        pictured = self._inputs.tracks[: _PICTURED_RECORDINGS * self._cluster.workers.count]
        if self._cluster.workers.is_chief and track in pictured:
            png = piano_roll_png(labels.notes, heard, title=track.name, end_s=_PICTURED_S)
            self._loop.summaries.image(f"labels/{pictured.index(track) + 1}", png, self._loop.step)

    def _report_pass(self, iteration: int, outcome: Pass) -> None:
        figures = {
            "histogram_distance": outcome.distance,
            "labels_accepted": outcome.accepted,
            "labelled_notes": outcome.labelled_notes,
            "missing_notes": outcome.missing_notes,
        }
        self._loop.summaries.scalars("em", figures, outcome.step)
        _logger.info(
            "iteration %d: new labels for %d of %d recordings, histogram distance %.1f, "
            "%d notes labelled and %d with no peak",
            iteration,
            outcome.accepted,
            outcome.recordings,
            outcome.distance,
            outcome.labelled_notes,
            outcome.missing_notes,
        )

    def _write_metrics(self, iteration: int) -> None:
        is_whole = len(self._state.scores[iteration]) == len(self._inputs.test_sets)
        if self._cluster.workers.is_chief and is_whole:
            write_text(self._folder.metrics, json.dumps(self._state.report(), indent=1))

    def _write_results(self) -> None:
        """Writes those that are missing: each is written whole, and the user may have edited it."""
        self._write_metrics(-1)
        for track, labels in self._labelled():
            if not (path := self._folder.path / "labels" / f"{track.name}.mid").exists():
                write_midi(path, labels.notes)
        if not self._folder.model.exists():
            save_model(self._model, self._folder.model)
        if not (path := self._folder.path / "saved_model").exists():
            # Loaded again, it is in float32 and belongs to no strategy.
            export_model(load_model(self._folder.model), path)
