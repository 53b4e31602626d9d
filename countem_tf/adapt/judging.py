"""A model's agreement with the held-out music.

That music is played back as much lower as training ever plays it. A score may have been made from
the starting model's own transcription, and labels always lean on it. On the very same sound that
model would repeat its own mistakes, and seem perfect.
"""

from collections.abc import Collection, Mapping
from dataclasses import astuple, replace
from itertools import pairwise
from typing import Any

import numpy as np
import soxr

from countem_tf.adapt.settings import TrainSettings
from countem_tf.alignment.fit import Fit, measure_fit
from countem_tf.alignment.peaks import find_peaks
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.audio.cache import CachedAudio, store_audio
from countem_tf.em.listening import Listener
from countem_tf.evaluation.agreement import agreement_percent, tally
from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.parts import separate
from countem_tf.inference.passages import Passages
from countem_tf.labeling.corrected import corrections_fit
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.masks import is_sounding
from countem_tf.models.contract import Transcriber
from countem_tf.notes import Notes
from countem_tf.scores.score import Counts, Score
from countem_tf.spans import is_within
from countem_tf.timing import SAMPLE_RATE_HZ

# What is heard after the last checked passage.
_CONTEXT_S = 1.0


class HeldOut:
    """What is known of a recording from `start_s` on: the `labels` that it had before training."""

    def __init__(
        self,
        audio: CachedAudio,
        start_s: float,
        labels: Labels,
        verdict: Verdict,
        settings: TrainSettings,
    ) -> None:
        assert verdict.score is not None
        self._score, self._labels, self._settings = verdict.score, labels, settings
        # Labels have the score's own order and rhythm only where they were matched to it.
        is_timed = settings.labels.labeler in ("matched", "supervised") or not labels.is_scored
        is_checked = verdict.worst not in (Finding.UNSURE, Finding.UNCHECKED)
        self.is_vouched_for = is_checked or settings.labels.labeler == "supervised"

        notes = labels.all_notes
        notes = self._unless_ignored(notes.select(notes.onset_s >= start_s))
        counts = Counts(np.zeros(1), np.full(1, np.inf), notes.histogram()[np.newaxis])
        if isinstance(self._score, Counts) and (start_s or Finding.PART in verdict.findings):
            self._score = counts  # those that were given are not this music's
        by_labels = notes if is_timed else counts
        self._parts = _parts_known(self._score, labels, start_s, is_timed)
        self._known = self._score if isinstance(self._score, Counts) else by_labels

        # As in training, the same resampling undoes each passage's tuning.
        passages = labels.passages or Passages.steady(1, labels.tuning_semitones)
        stop_s = min(labels.known_s[-1, 1] + _CONTEXT_S, audio.num_samples / SAMPLE_RATE_HZ)
        own = slice(passages.index_at(start_s), passages.index_at(stop_s) + 1)
        tunings = passages.tuning_semitones[own] - (settings.labels.tuning_cents or 0) / 100
        speeds = 2 ** ((-settings.pitch_shift_semitones - tunings.astype(float)) / 12)
        self._edges_s = np.r_[start_s, passages.start_s[own][1:], stop_s]
        self._lowered_edges_s = np.r_[0, np.cumsum(np.diff(self._edges_s) / speeds)]
        self._speed = float(np.average(speeds, weights=np.diff(self._edges_s).clip(1e-9)))
        spans = pairwise(np.rint(self._edges_s * SAMPLE_RATE_HZ))
        pieces = [soxr.resample(audio.read(*x), s, 1) for x, s in zip(spans, speeds, strict=True)]
        name = f"{audio.key}-{start_s:.3f}-{stop_s:.3f}-{self._speed:.6f}.pcm"
        self.audio = store_audio(settings.audio_dir / "held_out" / name, np.concatenate(pieces))

    def measure(self, model: Transcriber, lowered: Activations) -> tuple[np.ndarray, Any, Any]:
        """The tally, the fields of the score's `Fit`, and each part's tally over all keys.

        The fit is a perfect one if the score is vouched for.
        """
        activations = lowered.transposed(self._settings.pitch_shift_semitones)
        heard = decode_notes(model, activations)
        found, parts = tally(self._known, self._in_time(heard)), {}
        if activations.part is not None and self._parts:
            parts = _tally_parts(self._parts, self._in_time(separate(model, activations, heard)))
        fit = Fit(written := float(found[:, 0].sum()), 0.0, written)
        if not self.is_vouched_for and not self._labels.is_scored:
            fit = corrections_fit(float(found[:, 2].sum()), written)
        elif not self.is_vouched_for:
            in_time = replace(activations, hop_samples=round(self._speed * activations.hop_samples))
            peaks = find_peaks(in_time, self._settings.labels.peak_radius_frames)
            fit = measure_fit(peaks, self._score)
            if isinstance(self._score, Counts):
                # Wrong counts teach a model to hedge, and its faint peaks then fit any counts.
                fit = replace(fit, found=float(found[:, 2].sum()))
        return found, astuple(fit), parts

    def _in_time(self, lowered: Notes) -> Notes:
        onset_s = np.interp(lowered.onset_s, self._lowered_edges_s, self._edges_s)
        return self._unless_ignored(replace(lowered, onset_s=onset_s, offset_s=onset_s))

    def _unless_ignored(self, notes: Notes) -> Notes:
        is_ignored = is_sounding(self._labels.ignored, notes.onset_s, notes.pitch)
        return notes.select(is_within(self._labels.known_s, notes.onset_s) & ~is_ignored)


def _parts_known(
    score: Score | Counts, labels: Labels, start_s: float, is_timed: bool
) -> Mapping[str, Notes | Counts]:
    """What each part plays, where that is not the starting model's guess."""
    if isinstance(score, Counts):
        return score.by_part()
    if not is_timed:
        return {}
    notes = labels.by_part.select(labels.by_part.onset_s >= start_s)
    return {name: notes.select(own) for name, own in notes.groups("part").items() if name}


def judge(
    model: Transcriber, listener: Listener, held_out: Mapping[str, HeldOut]
) -> tuple[np.ndarray, bool, dict[str, float]]:
    """The tally over all of it, whether its scores fit what is heard, and parts' agreement."""
    audio = {name: held.audio for name, held in held_out.items()}
    found = dict(listener.share_out(audio, lambda n, x: held_out[n].measure(model, x), "testing"))
    tallies, fits, parts = zip(*(found[name] for name in held_out), strict=True)
    is_vouched_for = all(held.is_vouched_for for held in held_out.values())
    fit = Fit(*np.sum(fits, axis=0))
    return np.concatenate(tallies), is_vouched_for or fit.is_believed, _percents(parts)


def judge_counted_parts(
    model: Transcriber,
    listener: Listener,
    recordings: Mapping[str, CachedAudio],
    counts: Mapping[str, Counts],
) -> dict[str, float]:
    """Each part's agreement over whole recordings, since a passage has no counts of its own."""

    def measure(name: str, activations: Activations) -> dict[str, np.ndarray]:
        heard = separate(model, activations, decode_notes(model, activations))
        return _tally_parts(counts[name].by_part(), heard)

    audio = {name: recordings[name] for name in counts}
    return _percents(dict(listener.share_out(audio, measure, "testing")).values())


def _tally_parts(known: Mapping[str, Notes | Counts], heard: Notes) -> dict[str, np.ndarray]:
    """`[3]` for each part that either side has."""
    own = {name: heard.select(which) for name, which in heard.groups("part").items()}
    return {
        name: tally(known.get(name, Notes.of()), own.get(name, Notes.of())).sum(axis=0)
        for name in {**known, **own}
    }


def _percents(recordings: Collection[Mapping[str, np.ndarray]]) -> dict[str, float]:
    """Of the parts that have notes there."""
    names = sorted({name for found in recordings for name, own in found.items() if own[0]})
    return {n: agreement_percent(np.array([x[n] for x in recordings if n in x])) for n in names}
