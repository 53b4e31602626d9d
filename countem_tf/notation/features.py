"""What the beat network is told. An *event* is the notes that are struck together."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from countem_tf.notation.beats import Meter
from countem_tf.notes import Notes

FRAME_S = 0.02
#: An event this near to a beat is on it.
ON_BEAT_S = 0.06
#: Where in a beat its off-beat may fall.
OFF_BEATS = (1 / 2, 2 / 3, 1 / 3)
_CHORD_S = 0.045
_NEIGHBOURS = 16
_PULSES_S = 0.15 * 2 ** (np.arange(36) / 8)
_PULSE_FRAMES = 250
_MAJOR_SCALE = np.array([1, 0, 0.8, 0, 0.9, 0.8, 0, 1, 0.1, 0.9, 0, 0.8])


@dataclass(frozen=True, eq=False)
class Events:
    """Each is `[events, ...]`, in rising time."""

    time_s: np.ndarray
    #: `[events, 12]`: the weight of each pitch class, by its degree in the local key.
    chroma: np.ndarray
    #: How much it stands out, by being full, long, loud and low.
    accent: np.ndarray
    features: np.ndarray


def describe_events(notes: Notes) -> Events:
    """Timing, accents, lines, harmony and pulses, for at least one note."""
    after = np.searchsorted(notes.onset_s, notes.onset_s + _CHORD_S, side="right").tolist()
    starts = [0]
    while after[starts[-1]] < len(after):
        starts.append(after[starts[-1]])
    first = np.array(starts)
    size = np.diff(first, append=len(notes))
    event = np.repeat(np.arange(len(first)), size)
    by_pitch = np.lexsort((notes.pitch, event))
    lowest, highest = by_pitch[first], by_pitch[first + size - 1]
    time_s = np.add.reduceat(notes.onset_s, first) / size
    length_s = np.clip(notes.offset_s - notes.onset_s, 0.04, 4)
    bass, top = notes.pitch[lowest], notes.pitch[highest]

    gap_s = np.clip(np.diff(time_s, prepend=-np.inf, append=np.inf), 0.03, 6)
    before, until = np.log2(gap_s[:-1]), np.log2(gap_s[1:])
    lengths = np.log2([np.maximum.reduceat(length_s, first), length_s[lowest], length_s[highest]])
    loudness = np.array([np.maximum.reduceat(notes.velocity, first), notes.velocity[lowest]]) / 12
    ends_s = np.sort(notes.onset_s + length_s)
    ended = [np.searchsorted(ends_s, time_s + lag_s) for lag_s in (-0.1, 0.1)]
    reigns = np.log2([*_reigns_s(time_s, bass), *_reigns_s(time_s, -top)])
    plain = np.array(
        [before, until, *lengths, *reigns, np.log2(size), (bass - 60) / 12, (top - 60) / 12]
    )
    relative = np.r_[plain, loudness] - _local_mean(np.r_[plain, loudness].T, 8).T
    accent = np.sqrt(size * 2 ** ((lengths[0] + reigns[0]) / 2)) * 2 ** (relative[-2] / 2)
    accent *= 2 ** -np.clip(relative[-4] / 2, -1, 1)

    chroma, bass_degree = _in_local_key(notes.pitch, event, np.sqrt(length_s), bass)
    columns = [
        plain / 1.5,
        relative,
        loudness - loudness.mean(axis=1, keepdims=True),
        np.tanh(2 * np.array([until - before, *(lengths - until)])),
        _bumps(until, -4, 1, 8).T,
        [(notes.onset_s[first + size - 1] - notes.onset_s[first]) / _CHORD_S],
        np.log1p([np.maximum(first - ended[1], 0), ended[1] - ended[0]]),
        np.minimum(np.add.reduceat(_bumps(notes.pitch, 30, 90, 6), first), 2).T,
        *(_line(pitch) for pitch in (bass, top)),
        chroma.T,
        np.eye(12)[bass_degree].T,
        _harmonic_changes(time_s, chroma),
        *(_pulses(time_s, weight).T for weight in (np.sqrt(gap_s[1:].clip(max=0.4)), accent)),
    ]
    return Events(time_s, chroma, accent, np.concatenate(columns, dtype=np.float32).T)


def describe_hints(beat_s: float | None, meter: Meter | None) -> np.ndarray:
    """`[12]`: what the user says of the tempo and the metre. Zeros say nothing."""
    tempo = _bumps(np.log2([beat_s]), -2.5, 1.5, 8)[0] if beat_s else np.zeros(8)
    bar = [meter.beats == n for n in (2, 3, 4)] + [2 * meter.is_compound - 1] if meter else [0] * 4
    return np.r_[tempo, bar].astype(np.float32)


def describe_beats(events: Events, beat_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[beats, 3]`: the events at each one's start, middle and end. And `[beats, features]`."""
    period_s = np.diff(beat_s, append=2 * beat_s[-1] - beat_s[-2] if len(beat_s) > 1 else 1e3)
    slack_s = np.minimum(ON_BEAT_S, period_s / 6)
    edges_s = (beat_s - slack_s)[:, None] + np.outer(period_s, np.arange(5) / 4)
    edges = np.searchsorted(events.time_s, edges_s)
    twelfths_s = beat_s[:, None] + np.outer(period_s, np.arange(-0.5, 12) / 12)
    nearest = nearest_index(events.time_s, beat_s)
    chosen = np.c_[nearest, nearest_index(events.time_s, beat_s + period_s / 2), edges[:, -1] - 1]
    total = np.cumsum(np.pad(events.chroma, [(1, 0), (0, 0)]), axis=0)
    harmony = _unit(total[edges[:, -1]] - total[edges[:, 0]])
    rhythm = np.minimum(np.diff(edges), 2)
    columns = [
        abs(events.time_s[nearest] - beat_s) < ON_BEAT_S,
        np.log2(period_s.clip(0.1, 4)),
        np.tanh(4 * np.diff(np.log(period_s), prepend=np.log(period_s[0]))),
        *rhythm.T,
        *harmony.T,
        *np.diff(np.searchsorted(events.time_s, twelfths_s)).clip(max=1).T,
    ]
    # Most music starts on a downbeat. That says less of each later beat.
    since = np.arange(len(beat_s)) + (beat_s[0] - events.time_s[0]) / period_s[0]
    columns += [np.cos(2 * np.pi * since / n) * np.exp(-since.clip(0) / 64) for n in (1, 2, 3, 4)]
    for lag in (1, 2, 3, 4, 6, 8):
        columns.append(2 * np.sum(harmony * _earlier(harmony, lag), axis=1) - 1)
        columns.append(abs(rhythm - _earlier(rhythm, lag)).mean(axis=1))
    return np.maximum(chosen, 0), np.array(columns, np.float32).T


def stresses(events: Events, beat_s: np.ndarray) -> np.ndarray:
    """`[beats]`: each one's accent and change of harmony, together as a standard score."""
    nearest = nearest_index(events.time_s, beat_s)
    accent = np.sqrt(events.accent[nearest]) * (abs(events.time_s[nearest] - beat_s) < ON_BEAT_S)
    cues = np.array([accent, _harmonic_changes(events.time_s, events.chroma).mean(axis=0)[nearest]])
    return np.mean((cues.T - cues.mean(axis=1)) / (cues.std(axis=1) + 1e-6), axis=1)


def other_pulse(events: Events, beat_s: np.ndarray, step: float, start: float) -> np.ndarray:
    """A beat at every `step` beats from `start`, among the events, and on one where it is near."""
    index, time_s = np.arange(len(beat_s)), events.time_s
    pulse_s = np.interp(np.arange(start, index[-1] + 1e-6, step), index, beat_s)
    nearest_s = time_s[nearest_index(time_s, pulse_s)]
    pulse_s = np.unique(np.where(abs(nearest_s - pulse_s) < ON_BEAT_S, nearest_s, pulse_s))
    return pulse_s[(pulse_s >= time_s[0]) & (pulse_s <= time_s[-1])]


def nearest_index(rising: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of the `values`, where in `rising` its nearest lies."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)


def _reigns_s(time_s: np.ndarray, pitch: np.ndarray) -> list[np.ndarray]:
    """The time until a note about as low comes, and since one came: a length that needs no end."""
    found = []
    for way in (1, -1):
        ahead_s, ahead = (
            sliding_window_view(
                np.r_[x[::way], np.full(_NEIGHBOURS, x[::way][-1])], _NEIGHBOURS + 1
            )
            for x in (time_s, pitch)
        )
        ends = ahead[:, 1:] <= ahead[:, :1] + 2
        ends[:, -1] = True
        reign_s = ahead_s[np.arange(len(pitch)), ends.argmax(axis=1) + 1] - time_s[::way]
        found.append(np.clip(abs(reign_s), 0.05, 4)[::way])
    return found


def _line(pitch: np.ndarray) -> np.ndarray:
    """`[features, events]`: the step into each note, and whether a figure repeats."""
    step = np.diff(pitch, prepend=pitch[0])
    repeats = [
        np.exp(-abs(x - _earlier(x, lag)) / 2) for lag in (1, 2, 3, 4, 6, 8) for x in (pitch, step)
    ]
    return np.array([np.tanh(step / 2), np.tanh(step / 12), np.tanh(abs(step) / 6), *repeats])


def _in_local_key(
    pitch: np.ndarray, event: np.ndarray, weight: np.ndarray, bass: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The events' chroma `[events, 12]` and bass `[events]`, from the tonic of the major scale."""
    chroma = np.bincount(12 * event + pitch % 12, weight, 12 * len(bass)).reshape(-1, 12)
    scales = np.array([np.roll(_MAJOR_SCALE, tonic) for tonic in range(12)])
    tonic = (_local_mean(chroma, 96) @ scales.T).argmax(axis=1)
    degrees = (tonic[:, None] + np.arange(12)) % 12
    return np.take_along_axis(chroma, degrees, axis=1), (bass - tonic) % 12


def _harmonic_changes(time_s: np.ndarray, chroma: np.ndarray) -> np.ndarray:
    """`[spans, events]`: how the music from each event on differs from that before it."""
    total, index = np.cumsum(np.pad(chroma, [(1, 0), (0, 0)]), axis=0), np.arange(len(time_s))
    spans = [(index - n, index + n) for n in (1, 2, 3, 4, 6, 8)]
    for span_s in (0.35, 0.5, 0.7, 1, 1.4, 2, 2.8):
        spans.append(tuple(np.searchsorted(time_s, np.add.outer([-span_s, span_s], time_s))))
    start, stop = np.clip(spans, 0, len(time_s)).transpose(1, 0, 2)
    likeness = np.sum(_unit(total[:-1] - total[start]) * _unit(total[stop] - total[:-1]), axis=2)
    return 3 * (_local_mean(likeness.T, 16).T - likeness)


def _pulses(time_s: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """`[events, 2 * pulses]`: how far an event is in phase with each pulse, and its strength."""
    frame = np.rint((time_s - time_s[0]) / FRAME_S).astype(np.int64)
    envelope = np.pad(np.bincount(frame, weight).astype(np.float32), _PULSE_FRAMES)
    around = sliding_window_view(envelope, 2 * _PULSE_FRAMES + 1)[frame]
    real, imaginary, total = np.split(around @ _gabor_filters(), 3, axis=1)
    return 3 * np.c_[real / total, np.hypot(real, imaginary) / total - 0.3]


@cache
def _gabor_filters() -> np.ndarray:
    """`[frames, 3 * pulses]`: the cosines, the sines, and their windows."""
    lag_s = FRAME_S * np.arange(-_PULSE_FRAMES, _PULSE_FRAMES + 1)[:, None]
    window = np.exp(-np.minimum((lag_s / np.minimum(2 * _PULSES_S, 2.5)) ** 2 / 2, 20))
    angle = 2 * np.pi * lag_s / _PULSES_S
    return np.c_[window * np.cos(angle), window * np.sin(angle), window].astype(np.float32)


def _bumps(values: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """`[n, count]`: each value shared between its two nearest of `count` even steps."""
    position = np.interp(values, [low, high], [0, count - 1])
    return np.maximum(1 - abs(position[:, None] - np.arange(count)), 0)


def _local_mean(rows: np.ndarray, reach: int) -> np.ndarray:
    total, index = np.cumsum(np.pad(rows, [(1, 0), (0, 0)]), axis=0), np.arange(len(rows))
    start, stop = np.maximum(index - reach, 0), np.minimum(index + reach + 1, len(rows))
    return (total[stop] - total[start]) / (stop - start)[:, None]


def _earlier(rows: np.ndarray, lag: int) -> np.ndarray:
    return rows[np.maximum(np.arange(len(rows)) - lag, 0)]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-3)
