"""MIDI for a DAW: notes at their played times, under a tempo map that follows the beats."""

import math
from collections.abc import Iterable
from pathlib import Path

import mido
import numpy as np

from countem_tf.notation.bars import Bar, to_bars, to_beats, to_seconds
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notes import Notes
from countem_tf.scores.write import (
    MAX_TEMPO_BPM,
    MAX_TICK,
    MIN_TEMPO_BPM,
    end_s,
    note_tracks,
    save_midi,
)

_MAJOR_KEYS = "Cb Gb Db Ab Eb Bb F C G D A E B F# C#".split()  # noqa: SIM905


def write_beat_midi(
    path: Path,
    notes: Notes,
    beats: Beats,
    *,
    program: int = 0,
    separate: bool = False,
) -> None:
    """Writes a track of tempos, metres and keys, and then the notes as `write_midi` does.

    The file begins when the recording does.
    """
    bars, time_s = _from_the_start(beats, end_s(notes))
    steps = [(float(bar.beat_quarters), bar.stop - bar.start) for bar in bars]
    quarters, bar_beats = np.repeat(steps, [count for _, count in steps], axis=0).T
    # A pause that no tempo is slow enough for takes whole bars more.
    slowest = np.diff(time_s) * MIN_TEMPO_BPM / 60
    quarters *= 1 + bar_beats * np.ceil((slowest / quarters - 1).clip(0) / bar_beats)
    ticks_per_quarter = 48 * int(np.clip(MAX_TICK / quarters.sum() / 48, 1, 40))
    ticks = np.r_[0, np.rint(np.cumsum(quarters) * ticks_per_quarter)].astype(int)

    def to_ticks(at_s: np.ndarray) -> np.ndarray:
        return np.interp(at_s, time_s, ticks)

    events, meter = [], None
    for bar in bars:
        if meter != (meter := bar.meter):
            fields = {"numerator": meter.count, "denominator": meter.unit}
            fields["clocks_per_click"] = min(round(24 * bar.beat_quarters), 255)
            tick = ticks[bar.start - bars[0].start]
            events.append((tick, mido.MetaMessage("time_signature", **fields)))
    for order, (beat, sharps) in enumerate(sorted((beats.keys or {}).items())):
        key = _MAJOR_KEYS[sharps + 7 if abs(sharps) <= 7 else (sharps + 5) % 12 + 2]
        tick = ticks[np.clip(beat - bars[0].start, 0, len(quarters))] if order else 0
        events.append((tick, mido.MetaMessage("key_signature", key=key)))
    tempos_us = np.rint(1e6 * np.diff(time_s) / quarters).clip(1).astype(int)
    for beat in np.flatnonzero(np.diff(tempos_us, prepend=0)).tolist():
        events.append((ticks[beat], mido.MetaMessage("set_tempo", tempo=int(tempos_us[beat]))))
    tracks = note_tracks(path, notes, to_ticks, program, separate)
    save_midi(path, [_to_track(events), *tracks], ticks_per_quarter)


def _from_the_start(beats: Beats, last_s: float) -> tuple[list[Bar], np.ndarray]:
    """Bars from 0 s to past `last_s`, and `[beats + 1]`: their beats' times.

    The time before the first beat is shared among whole bars. If it is too short for that, the
    first bar has fewer beats.
    """
    zero, end = to_beats(beats, np.array([0, last_s]))
    bars = to_bars(beats, math.floor(zero) - 1, math.ceil(end))
    first = max(0, math.ceil(zero))
    first_s = float(to_seconds(beats, np.array(first)))
    # Those that leave the lead-in between half and twice the tempo.
    starts = [
        bar.start for bar in bars if 0.5 <= (first - bar.start) / max(first - zero, 1e-9) <= 2
    ]
    start = min(starts, key=lambda start: abs(start - zero), default=min(round(zero), first - 1))
    start = first if first_s < 60 / MAX_TEMPO_BPM else start
    bars = [bar for bar in bars if bar.stop > start]
    whole = bars[0]
    count = whole.meter.count * (whole.stop - start) // (whole.stop - whole.start)
    bars[0] = Bar(start, whole.stop, Meter(count, whole.meter.unit))
    time_s = to_seconds(beats, np.arange(start, bars[-1].stop + 1))
    time_s[: first - start + 1] = np.linspace(0, first_s, first - start + 1)
    return bars, time_s


def _to_track(events: Iterable[tuple[float, mido.Message]]) -> mido.MidiTrack:
    track, now = mido.MidiTrack(), 0
    for tick, message in sorted(events, key=lambda event: event[0]):
        message.time, now = int(tick) - now, int(tick)
        track.append(message)
    return track
