"""Coarse alignment: anchors that map score time to audio time, and passages that one side lacks."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage

from countem_tf.alignment.chain import best_chain
from countem_tf.alignment.peaks import Peaks
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes

# Peaks within this time of each other form one chord.
_CHORD_S = 0.07
# The note rate is measured over this many notes, and the local tempo over this many anchors.
_PACE_NOTES = 12
_TEMPO_ANCHORS = 9
# A passage of at least this many notes counts as absent from the other side, if that side has
# under this share of the time that it would take.
_PASSAGE_NOTES = 12
_PASSAGE_ROOM = 1 / 3


@dataclass(frozen=True, eq=False)
class Anchors:
    """Rising times `[n]` at which score and recording play the same chord."""

    score_s: np.ndarray
    audio_s: np.ndarray
    #: The gain of the `chain` that they come from: paired notes, less the costs of the others.
    gain: float = 0.0

    def tempo_at(self, score_s: np.ndarray) -> np.ndarray:
        """Seconds of recording per second of score: a running median, robust to a pause."""
        if len(self.score_s) < 2:
            return np.ones_like(score_s)
        return np.interp(score_s, *self._tempo_curve)

    @cached_property
    def _tempo_curve(self) -> tuple[np.ndarray, np.ndarray]:
        lag = min(2, len(self.score_s) - 1)
        score_span = self.score_s[lag:] - self.score_s[:-lag]
        ratios = (self.audio_s[lag:] - self.audio_s[:-lag]) / score_span
        tempo = ndimage.median_filter(ratios, min(_TEMPO_ANCHORS, len(ratios)), mode="mirror")
        return self.score_s[:-lag] + score_span / 2, tempo

    def to_audio(self, score_s: np.ndarray) -> np.ndarray:
        """Maps score times to the recording: linear between anchors, at their tempo beyond."""
        if not len(self.score_s):
            return score_s
        beyond = score_s - np.clip(score_s, self.score_s[0], self.score_s[-1])
        return np.interp(score_s, self.score_s, self.audio_s) + beyond * self.tempo_at(score_s)


# The score check and then the aligner ask for the same anchors.
_found: WeakKeyDictionary[Peaks, WeakKeyDictionary[Notes, Anchors]] = WeakKeyDictionary()


def find_anchors(peaks: Peaks, notes: Notes) -> Anchors:
    """Pairs chords by their pitches and order alone, so the tempo may be anything."""
    known = _found.setdefault(peaks, WeakKeyDictionary())
    if notes not in known:
        known[notes] = _pair_chords(peaks, notes)
    return known[notes]


def _pair_chords(peaks: Peaks, notes: Notes) -> Anchors:
    audible = peaks.is_audible
    time_s, strength = peaks.time_s[audible], peaks.strength[audible]
    if not len(time_s) or not len(notes):
        return Anchors(np.zeros(0), np.zeros(0))
    audio_s, audio_chords = _to_chords(time_s, peaks.key[audible], strength, _CHORD_S)
    ones = np.ones(len(notes))
    # The chord span in the score's time, by the ratio of the two sides' note rates.
    span_s = _CHORD_S * _pace_s(notes.onset_s, ones) / _pace_s(time_s, strength)
    score_s, score_chords = _to_chords(notes.onset_s, notes.pitch - LOWEST_PITCH, ones, span_s)
    chain = best_chain(score_chords, audio_chords)
    return Anchors(score_s[chain.first], audio_s[chain.second], chain.gain)


def unplayed_notes(peaks: Peaks, notes: Notes, anchors: Anchors) -> np.ndarray:
    """`[notes]`: true for the notes of passages that the recording skips."""
    spans = _passages(notes.onset_s, anchors, peaks.duration_s)
    return np.searchsorted(spans.ravel(), notes.onset_s) % 2 == 1


def unwritten_spans(peaks: Peaks, notes: Notes, anchors: Anchors) -> np.ndarray:
    """`[n, 2]`: start and end in the recording of each passage that the score lacks."""
    start_s = notes.onset_s[0]
    swapped = Anchors(anchors.audio_s, anchors.score_s - start_s)
    # Thinned out where partials or other voices make several peaks of each written note.
    heard_s = peaks.time_s[peaks.is_clear][:: np.clip(peaks.num_clear // len(notes), 1, 4)]
    spans = _passages(heard_s, swapped, notes.onset_s[-1] - start_s)
    return np.clip(spans, 0, peaks.duration_s + 1)


def _passages(onset_s: np.ndarray, anchors: Anchors, other_duration_s: float) -> np.ndarray:
    """`[n, 2]`: start and end of each run of notes between two anchors that the other side skips.

    `onset_s` is on the axis of `anchors.score_s`. Swapped anchors give the recording's passages.
    """
    if len(anchors.score_s) < 2 or not len(onset_s):
        return np.zeros((0, 2))
    own_s = np.r_[onset_s[0], anchors.score_s, onset_s[-1]]
    crowded = np.diff(np.searchsorted(onset_s, own_s)) >= _PASSAGE_NOTES
    if not crowded.any():
        return np.zeros((0, 2))
    room_s = np.diff(np.r_[0, anchors.audio_s, other_duration_s])
    needed_s = np.diff(own_s) * anchors.tempo_at(own_s[:-1])
    spans = np.stack([np.r_[-np.inf, anchors.score_s], np.r_[anchors.score_s, np.inf]], axis=1)
    # Narrowed by half a chord at each end, to exclude the anchored chords themselves.
    return spans[crowded & (room_s < _PASSAGE_ROOM * needed_s)] + [_CHORD_S / 2, -_CHORD_S / 2]


def chord_starts(onset_s: np.ndarray, span_s: float) -> np.ndarray:
    """The index of each chord's first note. A chord holds the notes within `span_s` of it."""
    after = np.searchsorted(onset_s, onset_s + span_s, side="right").tolist()
    starts, index = [], 0
    while index < len(after):
        starts.append(index)
        index = after[index]
    return np.array(starts, np.int64)


def _to_chords(
    onset_s: np.ndarray, keys: np.ndarray, weights: np.ndarray, span_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each chord's time `[chords]` and the weight of its keys `[chords, 88]`."""
    starts = chord_starts(onset_s, span_s)
    chord = np.searchsorted(starts, np.arange(len(keys)), side="right") - 1
    chords = np.zeros((len(starts), NUM_KEYS), np.float32)
    np.maximum.at(chords, (chord, keys), weights)
    return np.bincount(chord, weights * onset_s) / np.bincount(chord, weights), chords


def _pace_s(onset_s: np.ndarray, weights: np.ndarray) -> float:
    """The median inter-onset interval over runs of notes, each counted by its weight."""
    total = np.cumsum(weights)
    notes = min(_PACE_NOTES, total[-1] / 2)
    starts = np.linspace(0, total[-1] - notes, len(total))
    spans_s = np.interp(starts + notes, total, onset_s) - np.interp(starts, total, onset_s)
    return max(float(np.median(spans_s)), 1e-3) / notes
