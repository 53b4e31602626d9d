"""MIDI files of several tracks, written by mido."""

import mido


def track(name, pitches, *, channel=0, program=None, late=0, length=400, velocity=80, controls=()):
    """A note or a chord every 480 ticks: half a second. `controls` are (tick, number, value)."""
    events = [(0, mido.MetaMessage("track_name", name=name))] * bool(name)
    if program is not None:
        events.append((0, mido.Message("program_change", channel=channel, program=program)))
    for tick, number, value in controls:
        change = mido.Message("control_change", channel=channel, control=number, value=value)
        events.append((tick, change))
    for beat, chord in enumerate(pitches):
        for pitch in chord if isinstance(chord, tuple) else [chord]:
            key, tick = {"channel": channel, "note": pitch}, 480 * beat + late
            events.append((tick, mido.Message("note_on", velocity=velocity, **key)))
            events.append((tick + length, mido.Message("note_off", **key)))
    return events


def write_tracks(path, *tracks):
    song = mido.MidiFile(charset="utf-8")
    for events in tracks:
        song.tracks.append(messages := mido.MidiTrack())
        now = 0
        for tick, message in sorted(events, key=lambda event: event[0]):
            messages.append(message.copy(time=tick - now))
            now = tick
    song.save(path)
    return path
