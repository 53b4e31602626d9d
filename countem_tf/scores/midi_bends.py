"""Pitch within notes as MIDI. A bend moves a whole channel, so overlapping notes need their own."""

import enum
import logging
from collections.abc import Callable, Sequence

import mido
import numpy as np

from countem_tf.notes import BEND_STEP_S, Notes

_RANGE_SEMITONES = 2
_LEAST_CHANGE_CENTS = 2
_logger = logging.getLogger(__name__)


class Order(enum.IntEnum):
    """The order of events that share a tick."""

    NOTE_OFF = enum.auto()
    PEDAL = enum.auto()
    UNBEND = enum.auto()
    BEND = enum.auto()
    NOTE_ON = enum.auto()


#: A tick, and what happens then, as the fields of a `mido.Message`.
Event = tuple[int, Order, dict[str, int | str]]
#: Times in seconds to fractional ticks.
ToTicks = Callable[[np.ndarray], np.ndarray]


def assign_channels(spans: list[list[int]], pool: Sequence[int]) -> list[int]:
    """The lowest free channel for each note's span of ticks, so a melody stays on one channel.

    The last of the pool is never bent, and takes the notes that find no other free.
    """
    *bent, plain = pool
    free_from, channels = dict.fromkeys(bent, 0), []
    for start, end in spans:
        channels.append(next((c for c in bent if free_from[c] <= start), plain))
        free_from[channels[-1]] = end
    if count := channels.count(plain):
        _logger.warning("%d notes are not bent: over %d sound at once.", count, len(bent))
    return channels


def bend_range_messages(channel: int) -> list[mido.Message]:
    """Sets registered parameter 0, the range of a bend, and then selects no parameter."""
    controls = (101, 0), (100, 0), (6, _RANGE_SEMITONES), (38, 0), (101, 127), (100, 127)
    return [
        mido.Message("control_change", channel=channel, control=c, value=v) for c, v in controls
    ]


def bend_events(
    notes: Notes, spans: list[list[int]], channels: list[int], plain: int, to_ticks: ToTicks
) -> list[Event]:
    """Each note's `bends`, or else its `cents`, and the return to zero at its end."""
    curves = notes.bends if notes.bends is not None else np.asarray(notes.cents)[:, None]
    events = []
    for curve, onset_s, (start, end), channel in zip(
        curves, np.maximum(notes.onset_s, 0), spans, channels, strict=True
    ):
        if channel == plain:
            continue
        written, ticks = np.inf, to_ticks(onset_s + BEND_STEP_S * np.arange(len(curve)))
        for tick, cents in zip(
            (start + np.rint(ticks - ticks[:1])).astype(int).tolist(), curve, strict=True
        ):
            if tick < end and abs(cents - written) >= _LEAST_CHANGE_CENTS:
                events.append((tick, Order.BEND, _bend(channel, written := cents)))
        events.append((end, Order.UNBEND, _bend(channel, 0)))
    return events


def _bend(channel: int, cents: float) -> dict[str, int | str]:
    value = round(8192 * float(cents) / (100 * _RANGE_SEMITONES))
    return {"type": "pitchwheel", "channel": channel, "pitch": min(max(value, -8192), 8191)}
