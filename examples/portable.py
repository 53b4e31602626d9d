"""A recording to MIDI with an exported model, in NumPy. The two transcribe_ examples share it.

`run(audio, tuning_cents)` gives the model's outputs by name, `find_passages(audio)` gives the table
of the model inside it, and `facts` is its metadata.
"""

import bisect
import itertools

import mido
import numpy as np
import soundfile
import soxr

HEADS = ("onset", "sustain", "velocity")
CHUNK_FRAMES = 512


def transcribe(recording, midi_file, run, find_passages, facts):
    audio = read(recording, facts)
    heads = predict(audio, find_passages(audio), run, facts)
    by_key = (decode([heads[name][:, key] for name in HEADS], key, facts) for key in range(88))
    notes = sorted(itertools.chain(*by_key))
    tracks = separate(notes, heads["part"], facts) if "parts" in facts else {"": (0, notes)}
    write_midi(midi_file, tracks)
    print(f"{midi_file}: {len(notes)} notes")


def read(path, facts):
    """Mono, at the model's rate."""
    with soundfile.SoundFile(path) as file:
        resampler = soxr.ResampleStream(file.samplerate, facts["sample_rate_hz"], 1)
        mix = np.full(file.channels, 1 / file.channels, np.float32)
        blocks = file.blocks(65536, dtype="float32", always_2d=True)
        parts = [resampler.resample_chunk(block @ mix) for block in blocks]
    return np.concatenate([*parts, resampler.resample_chunk(np.zeros(0, np.float32), last=True)])


def predict(audio, passages, run, facts):
    """Each output over all frames, a chunk at a time, at the level and tuning of its passage."""
    hop, context, chunks = facts["hop_samples"], facts["context_frames"], []
    starts = np.rint(passages[:, 0] * facts["frame_rate_hz"]).astype(int)
    stops = np.minimum([*starts[1:], np.inf], len(audio) // hop + 1).astype(int)
    for start, stop, (_, gain, cents, velocity_scale) in zip(starts, stops, passages, strict=True):
        for frame in range(start, stop, CHUNK_FRAMES):
            # The model hears frames in pairs, and an even start keeps them the same pairs.
            first, end = max(frame - context, 0) // 2 * 2, min(frame + CHUNK_FRAMES, stop)
            heads = run(gain * audio[first * hop : (end + context) * hop], np.float32([cents]))
            heads["velocity"] = np.minimum(velocity_scale * heads["velocity"], 1)
            chunks.append({name: x[frame - first : end - first] for name, x in heads.items()})
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


def decode(heads, key, facts):
    """Onset s, offset s, pitch and velocity of each note of one key's `[HEADS, frames]`."""
    radius, rate_hz = facts["peak_radius_frames"], facts["frame_rate_hz"]
    onset, sustain, velocity = np.pad(heads, [(0, 0), (0, radius + 2)])
    is_peak = onset > facts["onset_threshold"]
    for step in range(1, radius + 1):
        is_peak &= (onset > np.roll(onset, step)) & (onset >= np.roll(onset, -step))
    frames = np.flatnonzero(is_peak)
    before, peak, after = (onset[frames + step] for step in (-1, 0, 1))
    # The heights of a peak's neighbours place the onset within its frame.
    times = np.maximum(frames + (after - before) / (2 * peak - np.minimum(before, after)), 0)
    is_on = sustain > facts["sustain_threshold"]
    falls = np.flatnonzero(is_on[:-2] & ~is_on[1:-1] & ~is_on[2:])
    spans = itertools.pairwise([*times, len(heads[0])])
    for frame, (start, latest) in zip(frames, spans, strict=True):
        end = frame
        if is_on[frame : frame + facts["slow_start_frames"] + 1].any():
            last = falls[np.searchsorted(falls, frame)]
            on, off = sustain[last : last + 2]
            end = last + (on - facts["sustain_threshold"]) / (on - off)
        end = min(max(end, start + facts["min_note_s"] * rate_hz), latest)
        loudness = max(round(127 * float(velocity[frame])), 1)
        yield start / rate_hz, end / rate_hz, facts["lowest_pitch"] + key, loudness


def separate(notes, part, facts):
    """Each part's program and notes, by its name. `part` is `[frames, 88, parts]`."""
    evidence = []
    for onset_s, offset_s, pitch, _ in notes:
        first, last = (round(time_s * facts["frame_rate_hz"]) for time_s in (onset_s, offset_s))
        frames = part[min(first, len(part) - 1) :][: np.clip(last - first, 1, facts["part_frames"])]
        evidence.append(frames[:, pitch - facts["lowest_pitch"]].mean(axis=0))
    if notes and "least_share" in facts:  # the parts are families of instruments
        evidence = np.where(is_present(np.array(notes), np.array(evidence), facts), evidence, -1)
    by_end = sorted(range(len(notes)), key=lambda index: notes[index][1:3])
    ends_s, played = [notes[index][1] for index in by_end], [[] for _ in facts["parts"]]
    for note, own in zip(notes, evidence, strict=True):
        # The notes that end where this one begins speak for their parts.
        line, ended = own.copy(), bisect.bisect(ends_s, note[0] + facts["overlap_s"])
        for index in by_end[max(ended - facts["earlier_notes"], 0) : ended]:
            onset_s, offset_s, pitch, _ = notes[index]
            rest, leap = max(note[0] - offset_s, 0), abs(note[2] - pitch)
            say = 0.5 ** (rest / facts["rest_s"] + leap / facts["leap_semitones"])
            line += facts["line_weight"] * (onset_s < note[0]) * say * evidence[index]
        for index in {line.argmax(), *np.flatnonzero(own > facts["unison_threshold"])}:
            played[index].append(note)
    tracks = zip(facts["parts"], facts["programs"], played, strict=True)
    return {name: (program, own) for name, program, own in tracks if own} or {"": (0, [])}


def is_present(notes, evidence, facts):
    """The likeliest family, and those that are heard surely, or beside another, for long enough."""
    onset_s, offset_s, family = notes[:, 0], notes[:, 1], evidence.argmax(axis=1)
    length_s, is_apart = offset_s - onset_s, evidence.max(axis=1) > facts["sure_evidence"]
    for index, middle_s in enumerate((onset_s + offset_s) / 2):
        sounding = family[(onset_s < middle_s) & (middle_s <= offset_s)]
        is_apart[index] |= (sounding != family[index]).any()
    apart_s = np.eye(evidence.shape[1])[family] * (is_apart * length_s)[:, None]
    sums_s = np.pad(apart_s.cumsum(axis=0), [(1, 0), (0, 0)])
    within_s = sums_s[np.searchsorted(onset_s, onset_s + facts["window_s"])] - sums_s[:-1]
    window_s = min(facts["window_s"], offset_s.max() - onset_s[0])
    found = within_s.max(axis=0) > facts["least_share"] * window_s
    found[(length_s @ evidence).argmax()] = True
    return found


def write_midi(path, tracks):
    song = mido.MidiFile(ticks_per_beat=960, charset="utf-8")
    channels = itertools.cycle([*range(9), *range(10, 16)])  # 9 is for drums
    for channel, (name, (program, notes)) in zip(channels, tracks.items(), strict=False):
        events = [(offset_s, 0, pitch) for _, offset_s, pitch, _ in notes]
        events += [(onset_s, velocity, pitch) for onset_s, _, pitch, velocity in notes]
        track, now = song.add_track(name), 0
        track.append(mido.Message("program_change", channel=channel, program=max(program, 0)))
        for time_s, velocity, pitch in sorted(events):
            tick = round(1920 * time_s)  # at MIDI's default tempo of two beats a second
            key = {"channel": channel, "note": pitch, "velocity": velocity}
            track.append(mido.Message("note_on", **key, time=tick - now))
            now = tick
    song.save(path)
