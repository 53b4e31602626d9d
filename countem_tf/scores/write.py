"""Notes as MIDI or as a table."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import mido
import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.midi_bends import (
    Event,
    Order,
    ToTicks,
    assign_channels,
    bend_events,
    bend_range_messages,
)
from countem_tf.scores.tables import format_table
from countem_tf.scores.text import escaped
from countem_tf.system import atomic

MIN_TEMPO_BPM = 4.0
MAX_TEMPO_BPM = 1000.0
_TICKS_PER_S = 1920
# pretty_midi calls a file with a later tick corrupt.
MAX_TICK = 9_990_000
# Channel 9 is the drums'.
_CHANNELS = (*range(9), *range(10, 16))
_PEDAL = 64


def write_midi(
    path: Path, notes: Notes, *, program: int = 0, tempo_bpm: float = 120.0, separate: bool = False
) -> None:
    """Writes one track, named after the file. Times are kept to about half a millisecond.

    With `separate` each part has a track, with its name and any program of its own. The tempo sets
    the bar lines. A note ends where its track strikes that pitch again, if not before. The pedal
    is controller 64, on each track that is not known to be another instrument's.
    """
    check_midi_options(program, tempo_bpm)
    beat_us = round(60e6 / tempo_bpm)
    beat_s = beat_us / 1e6
    ticks_per_beat = min(
        480 * math.ceil(_TICKS_PER_S * beat_s / 480),
        int(MAX_TICK * beat_s / end_s(notes)),
        0x7FFF,
    )
    ticks_per_s = ticks_per_beat / beat_s
    tracks = note_tracks(path, notes, lambda time_s: time_s * ticks_per_s, program, separate)
    tracks[0].insert(1, mido.MetaMessage("set_tempo", tempo=beat_us))
    save_midi(path, tracks, ticks_per_beat)


def end_s(notes: Notes) -> float:
    """When the last key or the pedal is released; at least a second."""
    return float(max(notes.offset_s.max(initial=1.0), notes.pedal_s.max(initial=0)))


def note_tracks(
    path: Path, notes: Notes, to_ticks: ToTicks, program: int, separate: bool
) -> list[mido.MidiTrack]:
    """At least one. The parts share the channels out, and go on to another port if they must."""
    if len(outside := notes.pitch[(notes.pitch < 0) | (notes.pitch > 127)]):
        raise ValueError(f"{path}: MIDI has no pitch {outside[0]}. Give pitches from 0 to 127.")
    groups = notes.groups("part") if separate else {}
    parts = {name: notes.select(own) for name, own in groups.items()} or {"": notes}
    is_bent = notes.bends is not None or notes.cents is not None
    each = max(len(_CHANNELS) // len(parts), 1 + is_bent)
    tracks = []
    # From the highest down, as in a score.
    for index, name in enumerate(sorted(parts, key=lambda n: -parts[n].pitch.mean() if n else 0)):
        own, (port, place) = parts[name], divmod(index, len(_CHANNELS) // each)
        track = mido.MidiTrack(
            [mido.MetaMessage("track_name", name=escaped(name or Path(path).stem))]
        )
        track += [mido.MetaMessage("midi_port", port=port)] if port else []
        known = int(own.column("program").max()) if name else -1
        if name and not own.may_be_pianos.any():
            own = replace(own, pedal_s=own.pedal_s[:0])
        pool = _CHANNELS[place * each :][:each]
        track += _messages(own, to_ticks, pool, program if known < 0 else known, is_bent)
        tracks.append(track)
    return tracks


def save_midi(path: Path, tracks: list[mido.MidiTrack], ticks_per_beat: int) -> None:
    """Atomically, with names in UTF-8."""
    kind = int(len(tracks) > 1)
    song = mido.MidiFile(type=kind, ticks_per_beat=ticks_per_beat, charset="utf-8", tracks=tracks)
    with atomic.atomic_path(Path(path)) as partial:
        song.save(partial)


def _messages(
    notes: Notes, to_ticks: ToTicks, pool: Sequence[int], program: int, is_bent: bool
) -> list[mido.Message]:
    """Bent notes get a channel each while they overlap; all others share one."""
    spans, messages = _spans(notes, to_ticks), []
    channels = assign_channels(spans, pool) if is_bent else [pool[0]] * len(notes)
    for channel in sorted({pool[0], *channels}):
        messages.append(mido.Message("program_change", channel=channel, program=program))
        messages += bend_range_messages(channel) if is_bent else []
    events = _note_events(notes, spans, channels)
    events += bend_events(notes, spans, channels, pool[-1], to_ticks) if is_bent else []
    events += _pedal_events(np.rint(to_ticks(notes.pedal_s)), sorted(set(channels)))
    now = 0
    for tick, _, fields in sorted(events, key=lambda event: event[:2]):
        # Every value is in range already, so mido need not check each message.
        messages.append(mido.Message(**fields, time=tick - now, skip_checks=True))
        now = tick
    return messages


def check_midi_options(program: int, tempo_bpm: float) -> None:
    """Refuses what `write_midi` cannot write."""
    if not 0 <= program <= 127:
        raise InputError(f"--program={program} is no General MIDI program. Give 0 to 127.")
    if not MIN_TEMPO_BPM <= tempo_bpm <= MAX_TEMPO_BPM:
        raise InputError(
            f"--tempo={tempo_bpm:g} is out of range. Give {MIN_TEMPO_BPM:g} to {MAX_TEMPO_BPM:g}."
        )


def _spans(notes: Notes, to_ticks: ToTicks) -> list[list[int]]:
    """Each note's first and last tick."""
    starts = np.rint(to_ticks(np.maximum(notes.onset_s, 0))).astype(np.int64)
    ends = np.maximum(np.rint(to_ticks(notes.offset_s)).astype(np.int64), starts + 1)
    # Offsetting the ticks by pitch lets one sorted search find each note's next strike.
    lane = notes.pitch.astype(np.int64) * (ends.max(initial=0) + 1)
    begun = np.append(np.sort(lane + starts), np.iinfo(np.int64).max)
    ends = np.minimum(ends, begun[np.searchsorted(begun, lane + starts, side="right")] - lane)
    return np.c_[starts, ends].tolist()


def _note_events(notes: Notes, spans: list[list[int]], channels: list[int]) -> list[Event]:
    events: list[Event] = []
    pitches, velocities = notes.pitch.tolist(), np.clip(notes.velocity, 1, 127).astype(int).tolist()
    for index in np.lexsort((velocities, pitches)).tolist():
        (start, end), key = spans[index], {"channel": channels[index], "note": pitches[index]}
        events += [
            (start, Order.NOTE_ON, {"type": "note_on", "velocity": velocities[index], **key}),
            (end, Order.NOTE_OFF, {"type": "note_off", "velocity": 0, **key}),
        ]
    return events


def _pedal_events(ticks: np.ndarray, channels: list[int]) -> list[Event]:
    fields: dict[str, int | str] = {"type": "control_change", "control": _PEDAL}
    return [
        (int(tick), Order.PEDAL, {**fields, "channel": channel, "value": value})
        for press in ticks
        for tick, value in zip(press, (127, 0), strict=True)
        for channel in channels
    ]


def write_note_table(path: Path, notes: Notes, *, separate: bool = False) -> None:
    """Writes `onset, offset` (seconds), `note, velocity`, any `cents`, and perhaps `part`."""
    header = ["onset", "offset", "note", "velocity"]
    rows = [
        [f"{max(onset_s, 0):.6f}", f"{max(offset_s, 0):.6f}", int(pitch), int(velocity)]
        for onset_s, offset_s, pitch, velocity in notes.rows().tolist()
    ]
    if notes.cents is not None:
        header.append("cents")
        rows = [[*row, round(cents)] for row, cents in zip(rows, notes.cents.tolist(), strict=True)]
    if separate:
        header.append("part")
        rows = [[*row, name] for row, name in zip(rows, notes.column("part"), strict=True)]
    write_table(path, header, rows)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Writes CSV, or TSV by suffix, that is safe to open in a spreadsheet."""
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    atomic.write_text(Path(path), format_table([header, *rows], delimiter))
