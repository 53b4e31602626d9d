"""The bytes of a Standard MIDI File, or of its RMID wrapper, as events in seconds.

Types 0, 1 and 2 and SMPTE time are read, with tempo changes from any track. An impossible key
signature, a negative delta time or a data byte over 127 gives a warning.

mido refuses files that every player accepts (running status across a SysEx, unknown chunks, an odd
key signature) and gives SMPTE files negative times, so the bytes are read here.
"""

import logging
import struct
from pathlib import Path
from typing import NamedTuple

from countem_tf.errors import InputError
from countem_tf.scores.limits import MAX_MIDI_BYTES, read_bytes

logger = logging.getLogger(__name__)

SYSEX = 0xF0
# A meta event gets the status 0x100 plus its type, above all real status bytes.
TRACK_NAME = 0x103
_PORT = 0x121
_END_OF_TRACK = 0x12F
TEMPO = 0x151
TIME_SIGNATURE = 0x158
KEY_SIGNATURE = 0x159
DEFAULT_QUARTER_S = 0.5
_SYSTEM_DATA_BYTES = {0xF1: 1, 0xF2: 2, 0xF3: 1}


class Event(NamedTuple):
    """One message. `data` holds its data bytes, or the body of a SysEx."""

    time_s: float
    track: int
    port: int
    status: int
    data: bytes


def read_events(path: Path) -> list[Event]:
    """The events of all tracks in playing order. The tracks of a type 2 file follow each other."""
    data = read_bytes(path, MAX_MIDI_BYTES)
    # RMID and MacBinary put a header of their own in front.
    start = data.find(b"MThd", 0, 4096)
    if start < 0 or len(data) < start + 14:
        raise InputError(f"{path}: is not a MIDI file (it has no MThd header). Export it again.")
    header_bytes, file_type, num_tracks, division = struct.unpack_from(">IHHH", data, start + 4)
    if not division & (0xFF if division & 0x8000 else 0x7FFF):
        raise InputError(f"{path}: is damaged (its time division is zero). Export it again.")
    oddities: set[str] = set()
    tracks = _read_tracks(path, data, start + 8 + header_bytes, num_tracks, oddities)
    if oddities:
        logger.warning("%s: has %s; reading on.", path, " and ".join(sorted(oddities)))

    rows = [
        [(tick, index, status, body) for tick, status, body in track]
        for index, track in enumerate(tracks)
    ]
    events: list[Event] = []
    for sequence in rows if file_type == 2 else [[row for track in rows for row in track]]:
        sequence.sort(key=lambda row: row[0])
        events += _ticks_to_seconds(sequence, division, events[-1].time_s if events else 0.0)
    return events


def _read_tracks(
    path: Path, data: bytes, position: int, num_tracks: int, oddities: set[str]
) -> list[list[tuple[int, int, bytes]]]:
    tracks: list[list[tuple[int, int, bytes]]] = []
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(">4sI", data, position)
        position += 8
        if kind != b"MTrk":
            if len(tracks) >= num_tracks:
                break  # Padding, or the rest of an RMID.
            position += length
            continue
        try:
            tracks.append(_read_track(data[position : position + length], length, oddities))
        except (IndexError, ValueError) as error:
            cause = "cut short" if position + length > len(data) else "damaged"
            raise InputError(
                f"{path}: track {len(tracks) + 1} is {cause}. Download or export the file again."
            ) from error
        position += length
    if len(tracks) < num_tracks:
        raise InputError(
            f"{path}: is cut short or damaged ({len(tracks)} of its {num_tracks} tracks are "
            "there). Download or export the file again."
        )
    return tracks


def _read_track(data: bytes, length: int, oddities: set[str]) -> list[tuple[int, int, bytes]]:
    """Rows of tick, status and data. Raises IndexError or ValueError where they make no sense."""
    rows: list[tuple[int, int, bytes]] = []
    position = tick = running = 0
    while position < length:
        delta, position = _read_quantity(data, position)
        if delta >> 20 & 0xFF == 0xFF:  # a small negative number, written without its sign
            oddities.add("a negative delta time")
            delta = (delta & 0xFFFFF) - (1 << 20)
        elif delta >> 28:
            raise ValueError("a delta time of more than four bytes")
        tick += delta
        status = data[position]
        if status >= 0x80:
            position += 1
        elif running:
            status = running
        else:
            raise ValueError("data without a status")
        if status < SYSEX:
            running = status
            size = 1 if 0xC0 <= status < 0xE0 else 2
        elif status == 0xFF:
            status = 0x100 + data[position]
            size, position = _read_quantity(data, position + 1)
        elif status in (SYSEX, 0xF7):
            size, position = _read_quantity(data, position)
        else:
            size = _SYSTEM_DATA_BYTES.get(status, 0)
        body = data[position : position + size]
        position += size
        if len(body) < size:
            raise ValueError("an event runs past its track")
        if status < SYSEX and not body.isascii():
            oddities.add("a data byte over 127 (taken as 127)")
            body = bytes(min(byte, 127) for byte in body)
        if status == KEY_SIGNATURE and (size != 2 or 7 < body[0] < 249 or body[1] > 1):
            oddities.add("an impossible key signature")
        rows.append((max(tick, rows[-1][0] if rows else 0), status, body))
        if status == _END_OF_TRACK:
            break
    return rows


def _read_quantity(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for index in range(position, position + 10):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    raise ValueError("a number of more than 64 bits")


def _ticks_to_seconds(rows: list[tuple], division: int, start_s: float) -> list[Event]:
    is_smpte = division >= 0x8000
    if is_smpte:
        frames = 256 - (division >> 8)
        tick_s = 1 / ((30_000 / 1001 if frames == 29 else frames) * (division & 0xFF))
    else:
        tick_s = DEFAULT_QUARTER_S / division
    events = []
    ports: dict[int, int] = {}
    tempo_tick, tempo_s = 0, start_s
    for tick, track, status, body in rows:
        time_s = tempo_s + (tick - tempo_tick) * tick_s
        if status == TEMPO and not is_smpte and any(body[:3]):
            tempo_tick, tempo_s = tick, time_s
            tick_s = int.from_bytes(body[:3]) / 1e6 / division
        elif status == _PORT and body:
            ports[track] = body[0]
        events.append(Event(time_s, track, ports.get(track, 0), status, body))
    return events
