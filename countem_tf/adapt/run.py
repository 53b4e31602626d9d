"""A user's run: it takes EM's passes one by one, judges each, and hands back the best."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.adapt.checking import Labeler
from countem_tf.adapt.holdout import Candidate, choose_held_out
from countem_tf.adapt.inputs import Inputs
from countem_tf.adapt.judging import HeldOut, judge, judge_counted_parts
from countem_tf.adapt.migration import migrate
from countem_tf.adapt.other_instruments import measure_other_instruments
from countem_tf.adapt.passages import passage_weights, training_passages
from countem_tf.adapt.progress import Progress
from countem_tf.adapt.replay import replayed
from countem_tf.adapt.results import final_figures, write_metrics, write_results
from countem_tf.adapt.settings import TrainSettings
from countem_tf.adapt.state import RunState
from countem_tf.adapt.validation import Validation
from countem_tf.alignment.verdicts import write_verdicts
from countem_tf.audio.cache import CachedAudio
from countem_tf.em.algorithm import CountEM
from countem_tf.em.listening import Listener
from countem_tf.errors import InputError
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.evaluation.tracks import ReferenceTrack
from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labels import Labels
from countem_tf.models.contract import EXTRA_HEADS, Transcriber
from countem_tf.models.kong import Kong
from countem_tf.models.onsets_frames import OnsetsAndFrames
from countem_tf.scores.score import Counts
from countem_tf.system.atomic import write_even_if_in_use
from countem_tf.timing import SAMPLE_RATE_HZ
from countem_tf.training.cluster import Cluster
from countem_tf.training.loop import DivergedError, Loop
from countem_tf.training.pipeline import Crops
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.step import Trainer
from countem_tf.training.teacher import frozen_copy

_logger = logging.getLogger(__name__)


class Run:
    """Each stage skips what the restored state shows to be done."""

    def __init__(
        self,
        model: Transcriber,
        inputs: Inputs,
        audio: Mapping[Path, CachedAudio],
        cluster: Cluster,
        folder: RunFolder,
        settings: TrainSettings,
    ) -> None:
        if not inputs.has_truth:  # later passes could only echo the first
            steps = settings.steps // settings.em_iterations
            settings = replace(settings, steps=steps, em_iterations=1)
        self._model, self._inputs, self._audio = model, inputs, audio
        self._folder, self._settings, self._is_chief = folder, settings, cluster.workers.is_chief
        self._recordings = {name: audio[track.audio_path] for name, track in inputs.tracks.items()}
        # Until a checkpoint is restored, the model is the one that the run began with.
        self._start = frozen_copy(model, cluster)
        trainer = Trainer(model, model.em_heads, cluster.strategy, settings, teacher=self._start)
        self._loop = loop = Loop(trainer, cluster, folder, settings)
        tree = loop.restore(partial(migrate, is_finished=folder.model.exists()))
        self._state = state = RunState.from_tree(tree) if tree else RunState()
        loop.state = state.to_tree
        self._progress = Progress(folder.progress, settings.steps)

        self._predictor = partial(
            Predictor, strategy=cluster.strategy, tuning_cents=settings.labels.tuning_cents
        )
        self._learns_parts = inputs.ensemble.is_learnt_by(model)
        heads = *model.note_heads, *["part"] * self._learns_parts
        self._listener = listener = Listener(self._predictor(model, heads), cluster, loop)
        if model.has_separate_heads:
            listener = replace(listener, predictor=self._predictor(model, model.em_heads))
        self._labeler = Labeler(model, inputs, self._recordings, state, listener, settings)
        self._em = CountEM(self._recordings, self._labeler, self._crops, listener, loop, state.em)

    def finish(self) -> dict[str, Any]:
        """Trains, writes the results, and returns the content of `metrics.json`."""
        state = self._state
        if is_new := not state.is_finished:
            if self._is_chief:
                self._loop.on_pause = self._tell_progress
                self._progress.tell("listening", self._loop.step)
            with self._loop.saving_on_signals():
                self._train()
                self._take_best()
                self._loop.summaries.scalars("final", final_figures(state), self._loop.step)
                state.is_finished = True
                self._loop.save()
        if not self._is_chief:
            return state.report()
        if is_new or not self._folder.model.exists() or not self._folder.metrics.exists():
            self._progress.tell("saving", self._loop.step)
            write_metrics(self._folder, self._model, state, self._inputs.kinds)
        report = write_results(self._folder, self._start, self._listener.predictor, self._labeler)
        if self._folder.progress.exists():
            self._progress.tell("finished", self._loop.step)
        return report

    def _tell_progress(self) -> None:
        step = self._loop.step
        self._progress.tell("training" if step else "listening", step)

    def _train(self) -> None:
        state, settings = self._state, self._settings
        if not state.em.passes:
            comparing = f", and comparing the {self._inputs.kinds}" * self._inputs.has_truth
            _logger.info("listening to the recordings%s", comparing)
        is_the_papers = isinstance(self._model, OnsetsAndFrames | Kong)
        if settings.labels.labeler == "top_k" and not is_the_papers:
            _logger.info(
                "this is not one of the paper's models; docs/paper.md says how to get them"
            )
        self._check_scores(1)
        if settings.validation_share and not state.validation and not self._loop.step:
            state.validation = self._hold_out()
        self._measure(0)
        try:
            for number in self._em.passes(settings.em_iterations, settings.steps):
                self._measure(number)
                if number == settings.em_iterations:
                    return
                # Parts are learnt from nothing, however well the notes are heard.
                share = 0.0 if self._learns_parts else settings.convergence
                if state.validation and state.validation.has_converged(share):
                    _logger.info("stopping, since more passes are unlikely to help")
                    return
                self._check_scores(number + 1)
        except DivergedError:
            # Only validation keeps the weights of an earlier pass.
            if not state.validation:
                raise
            state.validation.diverged_at_step = self._loop.step + 1

    def _check_scores(self, number: int) -> None:
        self._labeler.check(number)
        table = self._folder.path / "scores.csv"
        if self._is_chief:
            verdicts = {name: self._state.verdicts[name] for name in self._recordings}
            write_even_if_in_use(table, partial(write_verdicts, verdicts=verdicts))
        held_out_s = self._state.held_out_s
        if all(held_out_s.get(name) == 0 for name in self._state.em.estimates):
            raise InputError(
                f"none of the {self._inputs.kinds} fit their recordings (see {table}). Check the "
                "pairs, or trust them with --nocheck_scores in another --run_dir."
            )
        labels = self._state.em.labels.values()
        if not any(found.is_scored or len(found.notes) for found in labels):
            raise InputError(
                f"{self._settings.data_dir}: there are no notes to learn from. In countem studio, "
                "check a passage that has some."
            )

    def _hold_out(self) -> Validation | None:
        """None, if there is not even a passage to spare."""
        candidates, labels = [], self._state.em.labels
        for name, found in labels.items():
            verdict, given = self._state.verdicts[name], self._inputs.scores.get(name)
            # Two takes' counts may have been scaled to different repeats.
            score = given if isinstance(given, Counts) and found.is_scored else verdict.score
            known_s = np.minimum(found.known_s, self._recordings[name].num_samples / SAMPLE_RATE_HZ)
            if score and len(known_s):
                track = self._inputs.tracks[name]
                candidates.append(Candidate(track, verdict, score, found.known_notes, known_s))
        held_s = choose_held_out(candidates, self._settings.validation_share, self._settings.seed)
        return Validation(held_s, {n: labels[n].to_tree() for n in held_s}) if held_s else None

    @cached_property
    def _held_out(self) -> dict[str, HeldOut]:
        validation, held_out = self._state.validation, {}
        assert validation
        for name, start_s in validation.held_out_s.items():
            labels = Labels.from_tree(validation.yardsticks[name])
            audio, verdict = self._recordings[name], self._state.verdicts[name]
            held_out[name] = HeldOut(audio, start_s, labels, verdict, self._settings)
        return held_out

    def _crops(self, labels: Mapping[str, Labels]) -> Crops:
        """Of the music that is not held out, and of rendered music beside it."""
        settings = self._settings
        own = training_passages(
            self._recordings, labels, self._state.held_out_s, settings.crop_seconds
        )
        # The start can teach all that it knows, which parts that are new to it are not.
        known = tuple(x for x in self._model.em_heads if x != "part" or not self._learns_parts)
        unlabelled = tuple(x for x in known if x in EXTRA_HEADS)
        taught = [unlabelled if passage.knows_lengths else known[1:] for passage in own]
        # Rendered music would teach a model that follows to hear everything again.
        if self._inputs.ensemble.is_followed:
            settings = replace(settings, replay_share=0.0)
        weights = passage_weights(own)
        clips, clip_weights = replayed(sum(weights), settings)
        return Crops(
            self._model,
            [(passage.audio, passage.labels) for passage in own] + clips,
            self._settings,
            weights + clip_weights,
            taught + [known] * len(clips),
            [(p.start, p.stop) for p in own] + [(0, audio.num_samples) for audio, _ in clips],
        )

    def _measure(self, number: int) -> None:
        validation = self._state.validation
        if validation and len(validation.tallies) <= number:
            self._validate(validation, number)
        if len(self._state.metrics) == number:
            self._state.metrics.append({})
        for name, tracks in self._inputs.test_sets.items():
            self._test(name, {track.name: track for track in tracks}, number)
        if self._is_chief and len(self._state.metrics) == number + 1:
            write_metrics(self._folder, self._model, self._state)

    def _validate(self, validation: Validation, number: int) -> None:
        model, listener, loop = self._model, self._listener, self._loop
        if not number and loop.step:  # a run of an earlier format
            model, listener = self._start, replace(listener, predictor=self._predictor(self._start))
        tally, fits, parts = judge(model, listener, self._held_out)
        if self._learns_parts and not parts and number:
            scores = {name: self._state.verdicts[name].score for name in self._held_out}
            counts = {name: x for name, x in scores.items() if isinstance(x, Counts) and x.parts}
            parts = judge_counted_parts(model, listener, self._recordings, counts)
        if parts:
            validation.parts[str(number)] = parts
        # The start is there to be improved on, however little it hears.
        if validation.add(number, tally, fits=fits or not number) and number:
            validation.weights = model.get_weights()
        if not number:
            self._hear_others(validation, "before", model, listener.predictor)
        percent, kinds = validation.percents[-1] or 0.0, self._inputs.kinds
        loop.summaries.scalars("validation", {"agreement": percent}, loop.step)
        when = f"after pass {number}" if number else "before training"
        _logger.info("%s, agreement with the held-out %s is %.1f %%", when, kinds, percent)

    def _test(self, name: str, tracks: Mapping[str, ReferenceTrack], number: int) -> None:
        """A test set is only reported on."""

        def measure(track: str, activations: Activations) -> dict[str, Any]:
            heard = tracks[track].comparable(decode_notes(self._model, activations))
            return vars(compare_notes(tracks[track].reference, heard))

        metrics = self._state.metrics[number].setdefault(name, {})
        if waiting := {n: self._audio[t.audio_path] for n, t in tracks.items() if n not in metrics}:
            for track, values in self._listener.share_out(waiting, measure, f"measuring {name}"):
                metrics[track] = values
            mean = self._state.means(number)[name]
            self._loop.summaries.metrics(name, mean, self._loop.step)
            _logger.info("%s: P %.1f, R %.1f, F %.1f", name, mean.precision, mean.recall, mean.f)

    def _take_best(self) -> None:
        if validation := self._state.validation:
            self._model.set_weights(validation.weights or self._start.get_weights())
            self._hear_others(validation, "after", self._model, self._listener.predictor)

    def _hear_others(
        self, validation: Validation, when: str, model: Transcriber, predictor: Predictor
    ) -> None:
        if self._settings.labels.tuning_cents is not None:  # which is not the rendered clips'
            predictor = self._predictor(model, tuning_cents=None)
        validation.other_instruments[when] = found = measure_other_instruments(model, predictor)
        self._loop.summaries.scalars("other_instruments", found, self._loop.step)
