"""Pitch within notes as MIDI. A bend moves a whole channel, so overlapping notes need their own."""

import enum
import logging

import mido
import numpy as np

from countem_tf.notes import BEND_STEP_S, Notes

_RANGE_SEMITONES = 2
# Channel 9 is the drums'. The last is never bent, and takes the notes that find no other free.
_BENT_CHANNELS = (*range(9), *range(10, 15))
_PLAIN_CHANNEL = 15
_LEAST_CHANGE_CENTS = 2
_logger = logging.getLogger(__name__)


class Order(enum.IntEnum):
    """The order of events that share a tick."""

    NOTE_OFF = enum.auto()
    UNBEND = enum.auto()
    BEND = enum.auto()
    NOTE_ON = enum.auto()


#: A tick, and what happens then, as the fields of a `mido.Message`.
Event = tuple[int, Order, dict[str, int | str]]


def assign_channels(spans: list[list[int]]) -> list[int]:
    """The lowest free channel for each note's span of ticks, so a melody stays on one channel."""
    free_from, channels = dict.fromkeys(_BENT_CHANNELS, 0), []
    for start, end in spans:
        channels.append(next((c for c in _BENT_CHANNELS if free_from[c] <= start), _PLAIN_CHANNEL))
        free_from[channels[-1]] = end
    if plain := channels.count(_PLAIN_CHANNEL):
        _logger.warning("%d notes are not bent: over %d sound at once.", plain, len(_BENT_CHANNELS))
    return channels


def bend_range_messages(channel: int) -> list[mido.Message]:
    """Sets registered parameter 0, the range of a bend, and then selects no parameter."""
    controls = (101, 0), (100, 0), (6, _RANGE_SEMITONES), (38, 0), (101, 127), (100, 127)
    return [
        mido.Message("control_change", channel=channel, control=c, value=v) for c, v in controls
    ]


def bend_events(
    notes: Notes, spans: list[list[int]], channels: list[int], ticks_per_s: float
) -> list[Event]:
    """Each note's `bends`, or else its `cents`, and the return to zero at its end."""
    curves = notes.bends if notes.bends is not None else np.asarray(notes.cents)[:, None]
    events = []
    for curve, (start, end), channel in zip(curves, spans, channels, strict=True):
        if channel == _PLAIN_CHANNEL:
            continue
        written = np.inf
        for step, cents in enumerate(curve):
            tick = start + round(step * BEND_STEP_S * ticks_per_s)
            if tick < end and abs(cents - written) >= _LEAST_CHANGE_CENTS:
                events.append((tick, Order.BEND, _bend(channel, written := cents)))
        events.append((end, Order.UNBEND, _bend(channel, 0)))
    return events


def _bend(channel: int, cents: float) -> dict[str, int | str]:
    value = round(8192 * float(cents) / (100 * _RANGE_SEMITONES))
    return {"type": "pitchwheel", "channel": channel, "pitch": min(max(value, -8192), 8191)}
