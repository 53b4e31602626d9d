"""MIDI events to the pitched notes that a synthesizer would sound."""

import logging
from collections import defaultdict, deque
from dataclasses import dataclass, field
from pathlib import Path

from countem_tf.notes import Notes
from countem_tf.scores.midi_events import SYSEX, Event, read_events

logger = logging.getLogger(__name__)

DRUM_CHANNEL = 9
_NOTE_OFF, _NOTE_ON, _CONTROL = 0x80, 0x90, 0xB0
_BANK, _DATA_ENTRY, _PEDAL, _RESET_CONTROLS = 0, 6, 64, 121
_NRPN_LOW, _NRPN_HIGH, _RPN_LOW, _RPN_HIGH = 98, 99, 100, 101
_ALL_OFF = (120, 123)
_COARSE_TUNING = {_RPN_HIGH: 0, _RPN_LOW: 2}
_GM2_DRUM_BANK, _GM2_MELODY_BANK, _XG_DRUM_BANKS = 120, 121, (126, 127)


@dataclass
class _Note:
    onset_s: float
    offset_s: float
    pitch: int
    velocity: int


@dataclass
class _Channel:
    """What a synthesizer remembers about one channel."""

    is_drum: bool
    is_xg: bool = False
    semitones: int = 0
    pedal_down: bool = False
    parameter: dict[int, int] = field(default_factory=dict)
    held: dict[tuple[int, int], deque[_Note]] = field(default_factory=dict)  # by track and key
    pedalled: dict[int, list[_Note]] = field(default_factory=dict)  # by key

    def press(self, track: int, key: int, note: _Note) -> None:
        for earlier in self.pedalled.pop(key, ()):
            earlier.offset_s = note.onset_s
        self.held.setdefault((track, key), deque()).append(note)

    def release(self, track: int, key: int, time_s: float, *, all_earlier: bool) -> None:
        """Ends the key's oldest held note, or with `all_earlier` all that began before now."""
        held = self.held.get((track, key))
        while held:
            note = held.popleft()
            if not self.pedal_down or (held and held[0].onset_s > note.onset_s):
                note.offset_s = time_s
            else:
                self.pedalled.setdefault(key, []).append(note)
            if not all_earlier or (held and held[0].onset_s == time_s):
                break

    def control(self, number: int, value: int, time_s: float) -> None:
        if number in (_PEDAL, _RESET_CONTROLS):
            self.pedal_down = number == _PEDAL and value >= 64
            while self.pedalled and not self.pedal_down:
                for note in self.pedalled.popitem()[1]:
                    note.offset_s = time_s
        elif number in _ALL_OFF:
            for (track, key), held in self.held.items():
                while held:
                    self.release(track, key, time_s, all_earlier=True)
            self.held.clear()
        elif number in (_RPN_HIGH, _RPN_LOW):
            self.parameter[number] = value
        elif number in (_NRPN_HIGH, _NRPN_LOW):
            self.parameter.clear()
        elif number == _DATA_ENTRY and self.parameter == _COARSE_TUNING:
            self.semitones = value - 64
        elif number == _BANK and value in (_GM2_DRUM_BANK, _GM2_MELODY_BANK):
            self.is_drum = value == _GM2_DRUM_BANK
        elif number == _BANK and self.is_xg:
            self.is_drum = value in _XG_DRUM_BANKS


def read_midi(path: Path) -> Notes:
    """One note for each note-on outside the drum channels, lengthened by the sustain pedal.

    Drums are on channel 10, or wherever GS, XG or GM2 messages move them. Coarse tuning (RPN 2)
    changes a note's pitch, and pitch bend does not.
    """
    events = read_events(path)
    unreleased = _count_unreleased(events)
    ports: dict[int, list[_Channel]] = defaultdict(
        lambda: [_Channel(is_drum=number == DRUM_CHANNEL) for number in range(16)]
    )
    notes = []
    drum_hits = 0
    for time_s, track, port, status, data in events:
        if status == SYSEX:
            _apply_sysex(data, ports[port])
        kind, number = status & ~0xF, status & 0xF
        if kind not in (_NOTE_ON, _NOTE_OFF, _CONTROL):
            continue
        channel = ports[port][number]
        key, value = data
        if kind == _CONTROL:
            # XG keeps channel 10 for drums, whatever bank a careless file selects there.
            if not (number == DRUM_CHANNEL and key == _BANK and value == 0):
                channel.control(key, value, time_s)
        elif kind == _NOTE_OFF or value == 0:
            channel.release(track, key, time_s, all_earlier=unreleased[track, number, key] > 0)
        elif channel.is_drum:
            drum_hits += 1
        else:
            notes.append(_Note(time_s, events[-1].time_s, key + channel.semitones, value))
            channel.press(track, key, notes[-1])
    if drum_hits:
        logger.warning("%s: %d notes on drum channels are left out.", path, drum_hits)
    return Notes.from_rows([(n.onset_s, n.offset_s, n.pitch, n.velocity) for n in notes])


def _count_unreleased(events: list[Event]) -> dict[tuple[int, int, int], int]:
    """Note-ons minus note-offs, by track, channel and key: one note-off may end several notes."""
    balance: dict[tuple[int, int, int], int] = defaultdict(int)
    for _, track, _, status, data in events:
        if _NOTE_OFF <= status < _NOTE_ON + 16:
            balance[track, status & 0xF, data[0]] += 1 if status >= _NOTE_ON and data[1] else -1
    return balance


def _apply_sysex(data: bytes, channels: list[_Channel]) -> None:
    """Follows the GM, GS and XG messages that reset a synthesizer or move its drums."""
    maker, body = data[:1], data[2:]  # Between them is the device number.
    is_xg_reset = maker == b"\x43" and body.startswith(b"\x4c\x00\x00\x7e")
    is_gs_reset = maker == b"\x41" and body.startswith(b"\x42\x12\x40\x00\x7f")
    is_gm_reset = maker == b"\x7e" and body.startswith((b"\x09\x01", b"\x09\x03"))
    if is_xg_reset or is_gs_reset or is_gm_reset:
        for number, channel in enumerate(channels):
            channel.is_drum = number == DRUM_CHANNEL
            channel.is_xg, channel.semitones = is_xg_reset, 0
    elif maker == b"\x41" and len(body) > 5 and body.startswith(b"\x42\x12\x40"):
        if body[3] >> 4 == 1 and body[4] == 0x15:
            # GS numbers its parts 10, 1 to 9, 11 to 16.
            part = body[3] & 0xF
            number = DRUM_CHANNEL if part == 0 else part - 1 if part < 10 else part
            channels[number].is_drum = body[5] != 0
    elif maker == b"\x43" and len(body) > 4 and body[:2] == b"\x4c\x08" and body[3] == 0x07:
        channels[body[2] & 0xF].is_drum = body[4] != 0
