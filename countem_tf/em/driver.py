"""CountEM: label each recording from its counts, train on those labels, repeat.

The lines of the paper's Algorithm 1, and where each is:

    input: audio a_i, histograms h_i        em.inputs.read_inputs, labeling.pair.Pair.histograms
    pre-train f                             pretraining.run.pretrain (the bundled model, or --init)
    Y_i, d_i = None, infinity               em.state.TrackState
    repeat                                  CountEM._iterate
      for i = 1 to N                        CountEM._label_all, and for one i CountEM._relabel
        Y_temp = PeakPick(f(a_i), h_i)      labeling.labelers.label_pair, labeling.top_k.pick_peaks
        h_pred = sum over t of f(a_i)       labeling.histograms.Histograms.window_sums
        d_temp = ||h_pred - h_i||           labeling.acceptance.histogram_distance
        if d_temp < d_i: take Y_temp        CountEM._relabel
      f = argmin of the summed BCE          CountEM._train, training.loss.head_losses
    until the sum of d_i converges          CountEM._has_converged
    return f, Y_1 ... Y_N                   em.results.write_results

Beyond the paper, `em.measuring.Measurer` validates each pass, and the best one's f is returned.
"""

import dataclasses
import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.alignment.verdicts import write_verdicts
from countem_tf.audio.cache import CachedAudio
from countem_tf.datasets.track import Track
from countem_tf.em.inputs import Inputs
from countem_tf.em.measuring import Measurer
from countem_tf.em.progress import report_pass, report_verdict
from countem_tf.em.replay import needs_teacher, with_replay
from countem_tf.em.results import write_results
from countem_tf.em.settings import TrainSettings
from countem_tf.em.sharing import Listener
from countem_tf.em.state import Pass, State, TrackState
from countem_tf.errors import InputError
from countem_tf.evaluation.agreement import changed_share
from countem_tf.inference.activations import Activations
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.acceptance import histogram_distance, keep_earlier_times
from countem_tf.labeling.labelers import label_pair
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.pair import Pair
from countem_tf.models.contract import NOTE_HEADS, Transcriber
from countem_tf.report.picture import piano_roll_png
from countem_tf.training.cluster import Cluster
from countem_tf.training.loop import DivergedError, Loop
from countem_tf.training.pipeline import Crops
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.step import Trainer
from countem_tf.training.teacher import frozen_copy

_PICTURED_RECORDINGS, _PICTURED_S = 2, 20.0
_LEARNT_PERCENT = 90.0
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
        # Until a checkpoint is restored, the model is the one that the run began with.
        teacher = frozen_copy(model, cluster) if needs_teacher(settings) else None
        trainer = Trainer(model, model.em_heads, cluster.strategy, settings, teacher=teacher)
        self._loop = Loop(trainer, cluster, folder, settings)
        predictor = partial(
            Predictor, model, strategy=cluster.strategy, tuning_cents=settings.labels.tuning_cents
        )
        self._predict = predictor()
        self._listener = listener = Listener(self._predict, audio, cluster, self._loop)
        if model.em_heads != NOTE_HEADS:
            self._listener = dataclasses.replace(
                listener, predictor=predictor(heads=model.em_heads)
            )
        tree = self._loop.restore()
        self._state = State.from_tree(tree) if tree else State()
        self._loop.state = self._state.to_tree
        self._measure = Measurer(model, inputs, self._state, listener, settings, folder.metrics)

    def run(self) -> State:
        """Trains, and writes the results of the best pass."""
        with self._loop.saving_on_signals():
            self._iterate_unless_diverged()
            self._loop.save()
        self._measure.take_best()
        if self._cluster.workers.is_chief:
            self._measure.write_metrics()
            audio = {track.name: self._audio[track.audio_path] for track in self._inputs.tracks}
            kinds = self._inputs.kinds
            write_results(self._model, self._predict, self._state, audio, self._folder, kinds)
        return self._state

    def _iterate_unless_diverged(self) -> None:
        if self._state.validation and self._state.validation.diverged_at_step:
            return
        try:
            self._iterate()
        except DivergedError:
            # Only validation keeps the weights of an earlier pass.
            if not (validation := self._state.validation):
                raise
            validation.diverged_at_step = self._loop.step + 1
            self._model.set_weights(validation.weights)

    def _iterate(self) -> None:
        """Algorithm 1 of the paper."""
        steps, iterations = self._settings.steps, self._settings.em_iterations
        ends = [steps * done // iterations for done in range(iterations + 1)]
        self._measure.evaluate(0)
        for iteration in range(1, iterations + 1):
            self._label_all(iteration)  # E-step
            self._measure.validate(0)
            if self._has_converged(iteration):
                _logger.info("converged: the histogram distance has stopped falling")
                break
            if self._would_repeat_blindly(iteration):
                _logger.info("converged: the labels have settled, and the model has learnt them")
                break
            self._train(range(ends[iteration - 1], ends[iteration]))  # M-step
            self._measure.validate(iteration)
            self._measure.evaluate(iteration)
            if iteration < iterations and self._has_stalled(iteration):
                _logger.info("stopping: agreement on the held-out recordings no longer rises")
                break

    def _relabel(self, track: Track, activations: Activations, iteration: int) -> TrackState:
        """New labels replace a recording's old ones only if its histogram distance improved."""
        best, pair = self._checked(track, activations, iteration)
        if best.verdict.score is not None:
            labels, distance = label_pair(pair), histogram_distance(pair)
            self._picture(track, labels, pair.peaks.activations)
            earlier, limit = best.labels, self._settings.settle_below
            is_settled = bool(
                limit and earlier and changed_share(labels.notes, earlier.notes) < limit
            )
            if distance < best.distance:
                missing = np.maximum(pair.histograms.counts.sum(0) - labels.notes.histogram(), 0)
                if best.labels and (within_s := self._settings.keep_times_within_seconds):
                    labels = keep_earlier_times(labels, best.labels, within_s)
                best = TrackState(best.verdict, labels, distance, int(missing.sum()), 0, iteration)
            best = dataclasses.replace(best, is_settled=is_settled)
        return dataclasses.replace(best, seen_in=iteration)

    def _checked(
        self, track: Track, activations: Activations, iteration: int
    ) -> tuple[TrackState, Pair]:
        """The recording's state, begun anew if the check's verdict has changed, and its pair."""
        best, written = self._state.tracks.get(track.name), self._inputs.scores[track.name]
        pair_with = partial(Pair.of, self._model, activations)
        if best and not self._is_in_doubt(track):
            return best, pair_with(best.score_or(written), track, self._settings.labels)
        pair = pair_with(written, track, self._settings.labels)
        verdict = pair.check(is_first=not best)
        if not best or verdict.overturns(best.verdict):
            report_verdict(track.name, verdict, is_first=iteration == 1)
            best = TrackState(verdict)
        return best, pair.with_score(best.score_or(written))

    def _is_in_doubt(self, track: Track) -> bool:
        """Validation's scores must stay as they are, or its passes could not be compared."""
        state = self._state
        is_measured = state.validation and track.name in state.validation.names
        return state.tracks[track.name].verdict.is_doubtful and not is_measured

    def _has_converged(self, iteration: int) -> bool:
        tolerance = self._settings.convergence
        if iteration == 1 or not tolerance or self._settings.labels.labeler == "supervised":
            return False
        # Settled recordings are not measured again, so their distance cannot fall.
        if all(found.seen_in < iteration for found in self._state.tracks.values() if found.labels):
            return False
        before, now = (done.distance for done in self._state.passes[iteration - 2 : iteration])
        return now >= before * (1 - tolerance) and iteration not in self._state.revised_in

    def _would_repeat_blindly(self, iteration: int) -> bool:
        """Whether a pass would only repeat what is learnt, with nothing held out to judge it."""
        state = self._state
        if not (self._settings.convergence and state.validation) or state.held_out:
            return False
        if iteration - 1 <= state.validation.cleared_in:
            return False  # some recordings have yet to be trained on
        # Labels from a score can be right, and so settle, long before the model has learnt them.
        if state.validation.percents[iteration - 1] < _LEARNT_PERCENT:
            return False
        # A resumed run asks this of its earlier iterations too, with the labels of a later one.
        return iteration not in state.revised_in and all(
            found.seen_in <= iteration and (found.is_settled or found.labels is None)
            for found in state.tracks.values()
        )

    def _has_stalled(self, iteration: int) -> bool:
        validation = self._state.validation
        return bool(validation and validation.has_stalled(iteration, self._settings.patience))

    def _label_all(self, iteration: int) -> None:
        state = self._state
        if len(state.passes) >= iteration:
            return

        def is_due(track: Track) -> bool:
            if not (found := state.tracks.get(track.name)):
                return True
            is_open = bool(found.labels) and not found.is_settled
            return found.seen_in < iteration and (is_open or self._is_in_doubt(track))

        def relabel(track: Track, activations: Activations) -> dict[str, Any]:
            return self._relabel(track, activations, iteration).to_tree()

        waiting = list(filter(is_due, self._inputs.tracks))
        for name, tree in self._listener.share_out(waiting, relabel, "labelling"):
            before, state.tracks[name] = state.tracks.get(name), TrackState.from_tree(tree)
            if before and state.tracks[name].verdict.overturns(before.verdict):
                state.revised_in.append(iteration)

        if self._cluster.workers.is_chief:
            verdicts = {
                track.name: state.tracks[track.name].verdict for track in self._inputs.tracks
            }
            write_verdicts(self._folder.path / "scores.csv", verdicts)
        used = [state.tracks[track.name] for track, _ in self._labelled()]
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
        report_pass(self._loop.summaries, iteration, outcome)

    def _labelled(self) -> list[tuple[Track, Labels]]:
        pairs = [(track, self._state.tracks[track.name].labels) for track in self._inputs.tracks]
        return [(track, labels) for track, labels in pairs if labels is not None]

    def _train(self, cycle: range) -> None:
        if self._loop.step < cycle.stop:
            held_out = set(self._state.held_out)
            own = [
                (self._audio[t.audio_path], y)
                for t, y in self._labelled()
                if t.name not in held_out
            ]
            recordings, weights = with_replay(own, self._settings)
            replayed = range(len(own), len(recordings))
            crops = Crops(self._model, recordings, self._settings, weights, replayed)
            self._loop.train(crops, cycle.stop, cycle)

    def _picture(self, track: Track, labels: Labels, activations: Activations) -> None:
        pictured = self._inputs.tracks[: _PICTURED_RECORDINGS * self._cluster.workers.count]
        if self._cluster.workers.is_chief and track in pictured:
            png = piano_roll_png(labels.notes, activations, title=track.name, end_s=_PICTURED_S)
            self._loop.summaries.image(f"labels/{pictured.index(track) + 1}", png, self._loop.step)
