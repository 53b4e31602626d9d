"""Beats, downbeats and metre from played notes."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from countem_tf.notation import viterbi
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.features import (
    ON_BEAT_S,
    between_beats,
    describe_beats,
    describe_events,
    describe_hints,
)
from countem_tf.notation.network import NO_PULSE, OFF_BEAT, Network, bundled_network
from countem_tf.notes import Notes

_FEWEST_EVENTS = 4
_BAR_LENGTHS = (2, 3, 4)
_LONGEST_BAR = 16
_GRIDS = 2


def find_beats(
    notes: Notes,
    *,
    meter: Meter | None = None,
    tempo_bpm: float | None = None,
    given: Beats | None = None,
    network: Network | None = None,
) -> Beats | None:
    """The beats from the first note to the last, or None if the notes have no pulse.

    With a `meter`, every bar has that many beats. `tempo_bpm` is a rough guide, and says that
    there is a pulse. `given` beats keep their times, and get places where they lack them.
    """
    if given is not None and given.place.all():
        return given
    events = describe_events(notes) if len(notes) else None
    if events is None or len(events.time_s) < _FEWEST_EVENTS:
        if given is None:
            return None
        return replace(
            given, place=viterbi.best_places(None, [meter.beats if meter else 4], given.place)
        )
    network, time_s = network or bundled_network(), events.time_s
    beat_s = 60 / tempo_bpm if tempo_bpm else None
    if given is not None and len(given.time_s) > 1:
        beat_s = float(np.median(np.diff(given.time_s)))
    hidden, phase, period = network.hear_events(events.features, describe_hints(beat_s, meter))

    def hear(beat_s: np.ndarray) -> np.ndarray:
        return network.hear_beats(hidden, *describe_beats(events, beat_s))

    def places(beats: Beats, *, is_strict: bool) -> Beats:
        logits = hear(beats.time_s)[:, :OFF_BEAT]
        lengths = [meter.beats] if meter else _bar_lengths(beats.place)
        found = viterbi.best_places(softmax(logits, 1), lengths, beats.place, is_strict=is_strict)
        return replace(beats, place=found)

    if given is not None:
        return places(given, is_strict=meter is not None)
    phase, period = softmax(phase, axis=1), softmax(period, axis=1)
    if not beat_s and phase[:, NO_PULSE].mean() > 1 / 2:
        return None
    phase = phase[:, :NO_PULSE] / (phase[:, :NO_PULSE].sum(axis=1, keepdims=True) + 1e-9)
    found_s = viterbi.best_beats(time_s, phase, period, beat_s)
    # Seen bar by bar, a syncopated rhythm may show that its off-beats were taken for beats.
    grids = [
        grid_s[(grid_s > time_s[0] - ON_BEAT_S) & (grid_s < time_s[-1] + ON_BEAT_S)]
        for grid_s in (found_s, between_beats(events, found_s))
    ][:_GRIDS]
    if not (grids := [grid_s for grid_s in grids if len(grid_s) > 1]):
        return None
    found_s = min(grids, key=lambda grid_s: softmax(hear(grid_s), 1)[:, OFF_BEAT].mean())
    beats = places(Beats(found_s.clip(0), np.zeros(len(found_s), np.int64)), is_strict=False)
    return _in_whole_bars(beats, meter.beats) if meter else beats


def _bar_lengths(known: np.ndarray) -> Sequence[int]:
    """The usual ones, unless a user's downbeats or places show which."""
    if len(apart := np.diff(np.flatnonzero(known == 1))):
        return sorted({int(n) for n in apart if n <= _LONGEST_BAR}) or _BAR_LENGTHS
    return _BAR_LENGTHS if known.max() <= max(_BAR_LENGTHS) else [int(known.max())]


def _in_whole_bars(beats: Beats, count: int) -> Beats:
    """An odd bar's longest beats are split, or its shortest are joined. Its bar lines stay."""
    starts = np.flatnonzero(beats.place == 1).tolist()
    if not starts:
        return Beats(beats.time_s, (np.arange(len(beats.place)) + beats.place[0] - 1) % count + 1)
    time_s = beats.time_s[: starts[0]].tolist()
    for start, stop in itertools.pairwise(starts):
        bar_s = beats.time_s[start : stop + 1]
        while len(bar_s) <= count:
            longest = np.diff(bar_s).argmax()
            bar_s = np.insert(bar_s, longest + 1, bar_s[longest : longest + 2].mean())
        while len(bar_s) > count + 1:
            bar_s = np.delete(bar_s, (bar_s[2:] - bar_s[:-2]).argmin() + 1)
        time_s += bar_s[:-1].tolist()
    time_s += beats.time_s[starts[-1] :].tolist()
    return Beats(np.array(time_s), (np.arange(len(time_s)) - starts[0]) % count + 1)
