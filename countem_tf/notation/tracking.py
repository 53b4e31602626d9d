"""Beats, downbeats and metre from played notes."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, logsumexp, softmax

from countem_tf.notation import viterbi
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notation.features import (
    OFF_BEATS,
    describe_beats,
    describe_events,
    describe_hints,
    other_pulse,
    stresses,
)
from countem_tf.notation.network import (
    BAR_PLACES,
    NO_PULSE,
    PERIODS_S,
    WRONG_PULSE,
    Network,
    bundled_network,
)
from countem_tf.notes import Notes
from countem_tf.scores.beats import counted_on

_FEWEST_EVENTS = 4
_BAR_LENGTHS = (2, 3, 4)
_LONGEST_BAR = 16
_OFF_BEAT_MARGIN = 1.0
# Played music gets a tenth of this probability of having no pulse.
_NO_PULSE_SHARE = 0.1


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
        lengths = [meter.beats] if meter else _bar_lengths(given.place)[-1:]
        from_the_first = _from_stresses(1.0 * (np.arange(len(given.place)) == 0))
        return replace(given, place=viterbi.best_places(from_the_first, lengths, given.place))
    network, time_s = network or bundled_network(), events.time_s
    beat_s = max(60 / tempo_bpm, PERIODS_S[0]) if tempo_bpm else None
    if given is not None and len(given.time_s) > 1:
        beat_s = float(np.median(np.diff(given.time_s)))
    hidden, phase, period = network.hear_events(events.features, describe_hints(beat_s, meter))

    def hear(beat_s: np.ndarray) -> np.ndarray:
        return network.hear_beats(hidden, *describe_beats(events, beat_s))

    def places(beats: Beats, *, is_strict: bool) -> Beats:
        lengths = [meter.beats] if meter else _bar_lengths(beats.place)
        if set(lengths) <= set(_BAR_LENGTHS):
            probability = softmax(hear(beats.time_s)[:, :WRONG_PULSE], axis=1)
        else:  # the network has hardly met such bars, and would count them in fours
            probability = _from_stresses(stresses(events, beats.time_s))
        found = viterbi.best_places(probability, lengths, beats.place, is_strict=is_strict)
        return replace(beats, place=found)

    if given is not None:
        return places(given, is_strict=meter is not None)
    phase, period = softmax(phase, axis=1), softmax(period, axis=1)
    if not beat_s and phase[:, NO_PULSE].mean() > _NO_PULSE_SHARE:
        return None
    phase = phase[:, :NO_PULSE] / (phase[:, :NO_PULSE].sum(axis=1, keepdims=True) + 1e-9)
    found_s = viterbi.best_beats(time_s, phase, period, beat_s)
    pulses = {start: other_pulse(events, found_s, 1, start) for start in (0, *OFF_BEATS)}
    if not (starts := [start for start, pulse_s in pulses.items() if len(pulse_s) > 1]):
        return None

    def doubt(start: float) -> float:
        logits = hear(pulses[start])
        log_odds = logits[:, WRONG_PULSE] - logsumexp(logits[:, :WRONG_PULSE], axis=1)
        return log_odds.mean() + _OFF_BEAT_MARGIN * bool(start)

    # Seen bar by bar, a syncopated rhythm may show that its off-beats were taken for beats.
    found_s = pulses[min(starts, key=doubt)]
    beats = places(Beats(found_s, np.zeros(len(found_s), np.int64)), is_strict=False)
    if meter:
        return _in_whole_bars(beats, meter.beats)
    # A bar that repeats its last beat is one beat longer.
    return Beats(found_s, counted_on(beats.place))


def _bar_lengths(known: np.ndarray) -> Sequence[int]:
    """The usual ones, unless a user's downbeats or places show which."""
    if len(apart := np.diff(np.flatnonzero(known == 1))):
        return sorted({int(n) for n in apart if n <= _LONGEST_BAR}) or _BAR_LENGTHS
    return _BAR_LENGTHS if known.max() <= max(_BAR_LENGTHS) else [int(known.max())]


def _from_stresses(stress: np.ndarray) -> np.ndarray:
    """`[beats, BAR_PLACES]`: the probability of being the first of a bar of any length, or not."""
    probability = np.zeros((len(stress), len(BAR_PLACES)))
    probability[:, BAR_PLACES.index((0, 1))] = expit(stress - 1)
    probability[:, BAR_PLACES.index((0, 2))] = expit(1 - stress)
    return probability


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
