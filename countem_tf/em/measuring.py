"""What is measured around each pass: the threshold, validation, and the test sets."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from countem_tf.alignment.align import align
from countem_tf.alignment.peaks import find_peaks
from countem_tf.datasets.track import Track
from countem_tf.em.holdout import Candidate, choose_held_out, choose_stand_ins
from countem_tf.em.inputs import Inputs
from countem_tf.em.other_instruments import measure_other_instruments
from countem_tf.em.progress import report_test_set, report_validation
from countem_tf.em.settings import TrainSettings
from countem_tf.em.sharing import Listener
from countem_tf.em.state import State
from countem_tf.em.threshold import Onsets, choose_threshold, with_ornaments
from countem_tf.em.validation import Validation
from countem_tf.evaluation.agreement import (
    agrees_by_chance,
    counts_agree_by_chance,
    measure_agreement,
)
from countem_tf.evaluation.metrics import Metrics
from countem_tf.evaluation.tracks import ReferenceTrack, evaluate_activations
from countem_tf.inference.activations import Activations
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labels import Labels
from countem_tf.models.contract import Transcriber
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score
from countem_tf.system.atomic import write_text
from countem_tf.timing import SAMPLE_RATE_HZ

#: By recording: its onsets, or its notes and its score, and then its number of frames.
_Heard = dict[str, tuple[Onsets, int]]
_Compared = dict[str, tuple[Notes, Score | Counts, int]]


class Measurer:
    """Adds to the run's state, and skips what that shows to be done."""

    def __init__(
        self,
        model: Transcriber,
        inputs: Inputs,
        state: State,
        listener: Listener,
        settings: TrainSettings,
        metrics_path: Path,
    ) -> None:
        self._model, self._inputs, self._state = model, inputs, state
        self._listener, self._loop = listener, listener.loop
        self._settings, self._metrics_path = settings, metrics_path
        self._predict_rendered = listener.predictor
        if settings.labels.tuning_cents is not None:
            self._predict_rendered = Predictor(model, strategy=listener.cluster.strategy)

    def validate(self, iteration: int) -> None:
        """Sets the threshold of the model after so many passes, and measures its agreement."""
        state, settings = self._state, self._settings
        if len(state.thresholds) > iteration:
            return
        if settings.validation_share and not state.validation:
            state.validation = self._hold_out()
        validation, threshold = state.validation, self._model.onset_threshold
        chooses = settings.own_threshold and iteration > 0
        names = validation.names if validation else choose_stand_ins(self._candidates()) * chooses
        heard = self._hear_all(names)
        if chooses:
            pairs = [
                (onsets, with_ornaments(self._score(name), self._labels(name).notes))
                for name, (onsets, _) in heard.items()
            ]
            threshold = choose_threshold(pairs, threshold, is_held_out=bool(state.held_out))
        if validation and not iteration:
            self._note_others(validation, "before", None)
        state.thresholds.append(threshold)
        if not validation:
            return
        found = self._beside_scores(heard, threshold)
        validation.agreements.append(self._agreements(found))
        if self._is_chance(found, validation):
            validation.by_chance.append(iteration)
        if validation.best == iteration:
            validation.weights = self._model.get_weights()
        report_validation(self._loop.summaries, validation, self._inputs.kinds, self._loop.step)
        if iteration < settings.em_iterations:
            validation.end_trial_if_won()

    def evaluate(self, iteration: int) -> None:
        """Measures the test sets. They are only reported on."""
        state = self._state
        threshold = state.thresholds[iteration] if iteration else None

        def measure(track: ReferenceTrack, activations: Activations) -> dict[str, Any]:
            return vars(evaluate_activations(self._model, activations, track.reference, threshold))

        if len(state.metrics) == iteration:
            state.metrics.append({})
        for name, tracks in self._inputs.test_sets.items():
            metrics = state.metrics[iteration].setdefault(name, {})
            if waiting := [track for track in tracks if track.name not in metrics]:
                for track, values in self._listener.share_out(
                    waiting, measure, f"evaluating {name}"
                ):
                    metrics[track] = Metrics(**values)
                mean = state.means(iteration)[name]
                report_test_set(self._loop.summaries, name, mean, self._loop.step)
        # A resumed run passes through here for its earlier iterations too.
        is_latest = iteration + 1 == max(len(state.metrics), len(state.thresholds))
        if is_latest and self._listener.cluster.workers.is_chief:
            self.write_metrics()

    def take_best(self) -> None:
        """Gives the model the weights and the threshold of the pass that is handed back."""
        state = self._state
        self._model.onset_threshold = state.thresholds[state.best]
        if validation := state.validation:
            self._model.set_weights(validation.weights)
            found = validation.other_instruments
            self._note_others(validation, "after", None if validation.best else found["before"])

    def write_metrics(self) -> None:
        write_text(self._metrics_path, json.dumps(self._state.report(), indent=1))

    def _hear_all(self, names: list[str]) -> _Heard:
        tracks = [track for track in self._inputs.tracks if track.name in names]
        heard = self._listener.share_out(tracks, self._hear, "validating", keep=True)
        return {name: (Onsets(*onsets), frames) for name, (onsets, frames) in heard}

    def _hear(self, track: Track, activations: Activations) -> tuple[list[np.ndarray], int]:
        labels = self._labels(track.name)
        # As in labelling, the score may have settled the semitone.
        semitones = round(activations.tuning_semitones - labels.tuning_semitones)
        activations = activations.transposed(semitones)
        onsets, score = Onsets.of(self._model, activations), self._score(track.name)
        # A passage that the score lacks would count against every note that is heard in it.
        if "partial_score" in self._state.tracks[track.name].verdict.verdict:
            assert isinstance(score, Score)
            peaks = find_peaks(activations, self._settings.labels.peak_radius_frames)
            onsets = onsets.outside(align(peaks, score.notes).gaps_s)
        return list(onsets), len(activations.onset)

    def _beside_scores(self, heard: _Heard, threshold: float) -> _Compared:
        return {
            name: (onsets.above(threshold), self._score(name), frames)
            for name, (onsets, frames) in heard.items()
        }

    def _agreements(self, found: _Compared) -> dict[str, list[int]]:
        hop = self._model.hop_samples
        return {name: list(measure_agreement(*each, hop)) for name, each in found.items()}

    def _is_chance(self, found: _Compared, validation: Validation) -> bool:
        """`found` is what the latest of `validation`'s agreements was measured on."""
        recordings, scores = list(found.values()), map(self._score, self._inputs.scores)
        # Wrong counts can agree well, so they are tested at any agreement.
        return counts_agree_by_chance(recordings, scores) or (
            validation.is_in_doubt and agrees_by_chance(recordings, self._model.hop_samples)
        )

    def _score(self, name: str) -> Score | Counts:
        return self._state.tracks[name].score_or(self._inputs.scores[name])

    def _labels(self, name: str) -> Labels:
        labels = self._state.tracks[name].labels
        assert labels is not None
        return labels

    def _note_others(
        self, validation: Validation, when: str, known: dict[str, float] | None
    ) -> None:
        found = known or measure_other_instruments(self._model, self._predict_rendered)
        validation.other_instruments[when] = found
        self._loop.summaries.scalars("other_instruments", found, self._loop.step)

    def _candidates(self) -> list[Candidate]:
        def candidate(track: Track) -> Candidate:
            given, audio = self._inputs.scores[track.name], self._listener.audio[track.audio_path]
            # Two takes' counts may have been scaled to different repeats.
            score = given if isinstance(given, Counts) else self._score(track.name)
            verdict = self._state.tracks[track.name].verdict
            return Candidate(track, verdict, score, audio.num_samples / SAMPLE_RATE_HZ)

        return list(map(candidate, self._inputs.tracks))

    def _hold_out(self) -> Validation:
        candidates, settings = self._candidates(), self._settings
        choose = partial(choose_held_out, candidates, settings.validation_share, settings.seed)
        if held := choose():
            return Validation(held, is_held_out=True)
        # A model learns wrong labels by heart, so only a recording that it has not met shows them.
        stand_ins = choose_stand_ins(candidates)
        if held := choose(may_be_wrong=True):
            found = self._beside_scores(self._hear_all(stand_ins), self._model.onset_threshold)
            if self._is_chance(found, Validation(stand_ins, False, [self._agreements(found)])):
                return Validation(held, is_held_out=True, is_trial=True)
        return Validation(stand_ins, is_held_out=False)
