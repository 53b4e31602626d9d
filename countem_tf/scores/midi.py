"""MIDI events to the pitched notes that a synthesizer would sound."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from countem_tf.notes import Notes
from countem_tf.scores import doubts
from countem_tf.scores.midi_events import SYSEX, TRACK_NAME, Event, read_events
from countem_tf.scores.parts import distinct_names, tidy_name
from countem_tf.scores.text import bytes_to_text

DRUM_CHANNEL = 9
_NOTE_OFF, _NOTE_ON, _CONTROL, _PROGRAM = 0x80, 0x90, 0xB0, 0xC0
_BANK, _DATA_ENTRY, _VOLUME, _EXPRESSION, _PEDAL, _RESET_CONTROLS = 0, 6, 7, 11, 64, 121
_LAST_PIANO = 7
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
class _Lane:
    """One track's notes on one channel, with the program of the first."""

    track: int
    port: int
    number: int
    is_drum: bool
    program: int
    notes: list[_Note] = field(default_factory=list)
    doubt: str = ""


@dataclass
class _Channel:
    """What a synthesizer remembers about one channel."""

    is_drum: bool
    is_xg: bool = False
    program: int = -1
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
    """One note for each note-on, lengthened by the sustain pedal, with its part.

    Drums, which are left out, are on channel 10 or wherever GS, XG or GM2 messages move them.
    Coarse tuning (RPN 2) changes a note's pitch, and pitch bend does not.
    """
    return _play(read_events(path))


def read_played_midi(path: Path) -> Notes:
    """Notes that end with their keys, and with the times at which any sustain pedal is down."""
    events, others = read_events(path), []
    down: set[tuple[int, int]] = set()
    changes_s: list[float] = []
    for event in events:
        control = event.data[0] if event.status & ~0xF == _CONTROL else None
        if control != _PEDAL:
            others.append(event)
        if control in (_PEDAL, _RESET_CONTROLS):
            is_down = control == _PEDAL and event.data[1] >= 64
            (down.add if is_down else down.discard)((event.port, event.status))
            if bool(down) != len(changes_s) % 2:
                changes_s.append(event.time_s)
    changes_s += [events[-1].time_s] if down else []
    return _play(others).changed(pedal_s=np.reshape(changes_s, (-1, 2)))


def _play(events: list[Event]) -> Notes:
    unreleased = _count_unreleased(events)
    ports: dict[int, list[_Channel]] = defaultdict(
        lambda: [_Channel(is_drum=number == DRUM_CHANNEL) for number in range(16)]
    )
    lanes: dict[tuple[int, int, int, bool], _Lane] = {}
    titles: dict[int, str] = defaultdict(str)
    # By track, channel and control: the level at the first note, or the highest since.
    levels: dict[tuple[int, int, int], int] = {}
    for time_s, track, port, status, data in events:
        if status == SYSEX:
            _apply_sysex(data, ports[port])
        elif status == TRACK_NAME:
            titles[track] = titles[track] or tidy_name(bytes_to_text(data))
        kind, number = status & ~0xF, status & 0xF
        if kind == _PROGRAM:
            ports[port][number].program = data[0]
        if kind not in (_NOTE_ON, _NOTE_OFF, _CONTROL):
            continue
        channel = ports[port][number]
        key, value = data
        place = track, port, number, channel.is_drum
        if kind == _CONTROL:
            highest = levels.get((track, number, key), 127) if place in lanes else 0
            levels[track, number, key] = max(value, highest)
            # XG keeps channel 10 for drums, whatever bank a careless file selects there.
            if not (number == DRUM_CHANNEL and key == _BANK and value == 0):
                channel.control(key, value, time_s)
        elif kind == _NOTE_OFF or value == 0:
            channel.release(track, key, time_s, all_earlier=unreleased[track, number, key] > 0)
        else:
            lane = lanes.get(place) or lanes.setdefault(place, _Lane(*place, channel.program))
            lane.notes.append(_Note(time_s, events[-1].time_s, key + channel.semitones, value))
            channel.press(track, key, lane.notes[-1])
    num_lanes = Counter(lane.track for lane in lanes.values())
    for lane in lanes.values():
        # The name of a track with several channels may be the piece's.
        name = titles[lane.track] * (num_lanes[lane.track] == 1)
        pitches = [note.pitch for note in lane.notes]
        if lane.is_drum:
            # Some programs number the channels through, so that the tenth part lands on the drums'.
            lane.doubt, lane.is_drum = doubts.DRUMS, not doubts.seems_pitched(name, pitches)
        elif 0 in (levels.get((lane.track, lane.number, key)) for key in (_VOLUME, _EXPRESSION)):
            lane.doubt = doubts.MUTED
        elif doubts.seems_unpitched(name, lane.program, pitches):
            lane.doubt = doubts.UNPITCHED
    return _to_notes([lanes[place] for place in sorted(lanes)], titles)


def _to_notes(lanes: list[_Lane], titles: dict[int, str]) -> Notes:
    """A part is a track, or else a channel where one track holds several instruments.

    Two tracks that share a piano's channel, and have no names to tell them apart, are its staves.
    """
    played = [lane for lane in lanes if not lane.doubt]
    is_mixed = len({x.track for x in played}) == 1 and len({x.program for x in played}) > 1
    num_lanes = Counter(lane.track for lane in lanes)
    num_tracks = Counter((lane.port, lane.number) for lane in played)
    parts: dict[object, tuple[str, list[_Lane]]] = {}
    for lane in lanes:
        key: object = lane.track
        name, channel = titles[lane.track] or f"Track {lane.track + 1}", (lane.port, lane.number)
        if num_lanes[lane.track] > 1 and (is_mixed or lane.doubt):
            key, name = id(lane), f"Channel {lane.number + 1}"
        elif not lane.doubt and num_tracks[channel] == 2 and lane.program <= _LAST_PIANO:
            upper = parts.get(lane.track - 1, ("", [lane]))[1][0]
            is_twin = not upper.doubt and (upper.port, upper.number) == channel
            if is_twin and titles[lane.track] in ("", titles[upper.track]):
                key = upper.track
        parts.setdefault(key, (name, []))[1].append(lane)
    names = distinct_names(name for name, _ in parts.values())
    return Notes.merged(
        Notes.from_rows(
            [(n.onset_s, n.offset_s, n.pitch, n.velocity) for n in lane.notes],
            part=name,
            program=own[0].program,
            staff=1 + lane.track - own[0].track,
            doubt=lane.doubt,
            is_left_out=lane.is_drum if lane.doubt == doubts.DRUMS else bool(lane.doubt),
        )
        for name, (_, own) in zip(names, parts.values(), strict=True)
        for lane in own
    )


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
