"""Beats as a listener corrects them: by tapping along, and by saying where a bar begins."""

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notation.bars import usual_count
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.tracking import find_beats
from countem_tf.notes import Notes
from countem_tf.scores.beats import COMMON_TIME, counted_on

# Shares of a beat: how far a tap may lie from the onset that it means, and how near to the taps
# an earlier beat may stay.
_REACH, _ROOM = 0.2, 0.6
# Taps this much quicker or slower than the beats that were found show another pulse.
_OTHER_TEMPO = 1.25
# A key that bounces, or two fingers.
_BOUNCE_S = 0.1


def taps_to_times(taps_s: np.ndarray, notes: Notes) -> np.ndarray:
    """`[beats]`: the taps without their steady lag, each moved to an onset that is near it."""
    taps_s = np.sort(taps_s)
    if len(taps_s := taps_s[np.diff(taps_s, prepend=-np.inf) > _BOUNCE_S]) < 2:
        raise InputError("one tap gives no tempo. Tap at least two beats, as the recording plays.")
    if not len(notes):
        return taps_s
    reach_s = _REACH * np.median(np.diff(taps_s))
    middle_s = (notes.onset_s[1:] + notes.onset_s[:-1]) / 2
    late_s = taps_s - notes.onset_s[np.searchsorted(middle_s, taps_s)]
    if (is_near := np.abs(late_s) < reach_s).any():
        taps_s = taps_s - np.median(late_s[is_near])
    nearest_s = notes.onset_s[np.searchsorted(middle_s, taps_s)]
    return np.unique(np.where(np.abs(taps_s - nearest_s) < reach_s, nearest_s, taps_s).clip(0))


def with_taps(
    beats: Beats | None, taps_s: np.ndarray, notes: Notes, meter: Meter | None, *, are_own: bool
) -> Beats:
    """The taps replace the beats of their stretch, and its bars are counted on from before it.

    Unless the other beats `are_own`, they are found again if the taps show another tempo. So a few
    taps settle half or double time for a whole piece.
    """
    time_s = taps_to_times(taps_s, notes)
    beat_s = float(np.median(np.diff(time_s)))
    if beats is None or not (are_own or _has_tempo(beats, time_s, beat_s)):
        beats = find_beats(notes, meter=meter, tempo_bpm=60 / beat_s)
    beats = beats or Beats(np.zeros(0), np.zeros(0, np.int64))
    before = beats.select(beats.time_s < time_s[0] - _ROOM * beat_s)
    after = beats.select(beats.time_s > time_s[-1] + _ROOM * beat_s)
    all_s = np.r_[before.time_s, time_s, after.time_s]
    count, steps = _beats_in_a_bar(beats, meter), np.arange(len(time_s))
    if len(before.place):
        place = (before.place[-1] + steps) % count + 1
    elif len(after.place):
        place = (after.place[0] - 1 - len(steps) + steps) % count + 1
    else:
        unplaced = Beats(all_s, 0 * steps)
        return find_beats(notes, meter=meter, given=unplaced) or unplaced
    return recounted(Beats(all_s, np.r_[before.place, place, after.place]), meter)


def with_downbeat(beats: Beats, time_s: float, meter: Meter | None) -> Beats:
    """A bar begins on the nearest beat, and whole bars follow. Earlier bar lines stay.

    Those within a bar of it go, and so near the start it sets the upbeat.
    """
    count, at = _beats_in_a_bar(beats, meter), int(np.abs(beats.time_s - time_s).argmin())
    index = np.arange(len(beats.place))
    place = np.where((index >= at) | (at < 2 * count), (index - at) % count + 1, beats.place)
    if at >= 2 * count and place[at - 1] == 1:  # a bar of one beat
        place[at - 1] = 0
    return recounted(Beats(beats.time_s, place), meter)


def recounted(beats: Beats, meter: Meter | None) -> Beats:
    """After beats were added or removed: the same downbeats, with the others counted anew."""
    count, index = _beats_in_a_bar(beats, meter), np.arange(len(beats.place))
    downbeats = np.flatnonzero(beats.place == 1)
    first, last = downbeats[[0, -1]] if len(downbeats) else (0, 0)
    place = np.where(index < first, (index - first) % count + 1, beats.place)
    place = np.where(index >= last, (index - last) % count + 1, place)
    return Beats(beats.time_s, counted_on(place))


def _beats_in_a_bar(beats: Beats, meter: Meter | None) -> int:
    return meter.beats if meter else max(usual_count(beats) or COMMON_TIME.beats, 2)


def _has_tempo(beats: Beats, time_s: np.ndarray, beat_s: float) -> bool:
    """Whether the beats are about `beat_s` apart at those times."""
    if len(beats.time_s) < 2:
        return False
    ratio = np.median(np.interp(time_s, beats.time_s[1:], np.diff(beats.time_s))) / beat_s
    return bool(1 / _OTHER_TEMPO < ratio < _OTHER_TEMPO)
