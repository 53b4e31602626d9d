"""Tiny constructed copies of each dataset's layout, with tones that match their labels."""

import json

import mido
import numpy as np
import soundfile

from countem_tf.notes import Notes, pitch_to_hz

SECONDS = 3.0
_SCALE = (52, 55, 57, 60, 62, 64, 67, 69)


def build_layout(name, root):
    """Builds one of `registry.DATASETS`, or `gaps_v1`, in `root`, and returns `root`."""
    _BUILDERS[name](root)
    return root


def track_notes(number):
    """The five notes of a layout's track with this number, different for each of eight tracks."""
    onset_s = 0.25 + 0.5 * np.arange(5)
    return Notes.of(
        onset_s, onset_s + 0.375, np.take(_SCALE, number + 3 * np.arange(5), mode="wrap")
    )


def write_tones(path, notes, rate_hz=16000, channels=1, subtype=None):
    audio = np.zeros(round(SECONDS * rate_hz))
    for onset_s, offset_s, pitch, _ in notes.rows():
        time_s = np.arange(round((offset_s - onset_s) * rate_hz)) / rate_hz
        tone = sum(np.sin(2 * np.pi * k * pitch_to_hz(pitch) * time_s) / k**2 for k in range(1, 6))
        envelope = np.exp(-4 * time_s) * np.minimum(time_s[::-1] / 0.02, 1)
        start = round(onset_s * rate_hz)
        audio[start : start + len(tone)] += 0.3 * tone * envelope
    soundfile.write(_made(path), np.tile(audio[:, None], channels), rate_hz, subtype)


def _made(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _write_lines(path, lines):
    _made(path).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def _write_midi(path, notes):
    track, now = mido.MidiTrack(), 0
    for onset_s, offset_s, pitch, _ in notes.rows():
        for kind, tick in (("note_on", round(onset_s * 960)), ("note_off", round(offset_s * 960))):
            track.append(mido.Message(kind, note=int(pitch), velocity=80, time=tick - now))
            now = tick
    mido.MidiFile(ticks_per_beat=480, tracks=[track]).save(_made(path))


def _folder(root):
    for number, name in enumerate(["first", "second"]):
        write_tones(root / f"{name}.wav", track_notes(number))
        _write_midi(root / f"{name}.mid", track_notes(number))


def _gaps(root):
    lines = ["id,title,split,audio_path,midi_path"]
    for number, split in enumerate(["train", "train", "test", ""]):
        name = f"00{number}_mvsw{number}"
        lines.append(f'{name},"Study, no. {number}",{split},audio/{name}.wav,midi/{name}.mid')
        write_tones(root / f"audio/{name}.wav", track_notes(number), 48000, channels=2)
        _write_midi(root / f"midi/{name}.mid", track_notes(number))
    write_tones(root / "audio/999_norow.wav", track_notes(4))
    _write_lines(root / "gaps_metadata_with_splits.csv", lines)


def _gaps_v1(root):
    splits = {"-D1wc": "train", "mvswc": "train", "Xy1wc": "test"}
    for number, name in enumerate(splits):
        write_tones(root / f"audio/{name}.wav", track_notes(number), 22050)
        _write_midi(root / f"midi/{name}-fine-aligned.mid", track_notes(number))
    rows = [f"{name}.wav,{split}" for name, split in splits.items()]
    _write_lines(root / "gaps_v1_splits.csv", ["filename,split", *rows])


def _guitarset(root):
    for number, name in enumerate(["00_BN1-129-Eb_comp", "05_Rock2-142-D_solo"]):
        notes = track_notes(number)
        write_tones(root / f"audio_mono-mic/{name}_mic.wav", notes, 44100)
        events = [
            {"time": onset_s, "duration": offset_s - onset_s, "value": pitch - 0.08}
            for onset_s, offset_s, pitch, _ in notes.rows().tolist()
        ]
        annotations = [{"namespace": "pitch_contour", "data": {"time": [], "value": []}}]
        annotations += [{"namespace": "note_midi", "data": events[s::6]} for s in range(6)]
        _write_lines(root / f"annotation/{name}.jams", [json.dumps({"annotations": annotations})])


def _maestro(root):
    lines = ["canonical_composer,canonical_title,split,year,midi_filename,audio_filename,duration"]
    for number, split in enumerate(["train", "train", "test", "validation"]):
        name = f"2018/MIDI-Unprocessed_R{number}_wav--1"
        lines.append(f'Frédéric Chopin,"Op. 10, No. 1",{split},2018,{name}.midi,{name}.wav,3.0')
        write_tones(root / f"{name}.wav", track_notes(number), 44100, channels=2)
        _write_midi(root / f"{name}.midi", track_notes(number))
    _write_lines(root / "maestro-v3.0.0.csv", lines)


def _musicnet(root):
    lines = ["id,composer,composition,movement,ensemble,source,transcriber,catalog_name,seconds"]
    pieces = [
        (1727, "train", "Solo Piano"),
        (1728, "train", "Solo Piano"),
        (1759, "test", "Solo Piano"),
        (1788, "train", "String Quartet"),
    ]
    for number, (name, split, ensemble) in enumerate(pieces):
        lines.append(f"{name},Schubert,Piece,1. Allegro,{ensemble},Archive,Someone,OP1,3")
        notes = track_notes(number)
        write_tones(root / f"{split}_data/{name}.wav", notes, 44100, subtype="FLOAT")
        rows = [
            f"{round(onset_s * 44100)},{round(offset_s * 44100)},1,{pitch:.0f},0.5,0.75,Quarter"
            for onset_s, offset_s, pitch, _ in notes.rows()
        ]
        header = "start_time,end_time,instrument,note,start_beat,end_beat,note_value"
        _write_lines(root / f"{split}_labels/{name}.csv", [header, *rows])
    _write_lines(root / "musicnet_metadata.csv", lines)


def _urmp(root):
    for number, name in enumerate(["01_Jupiter_vn_vc", "02_Sonata_vn_vn"]):
        folder, notes = root / "Dataset" / name, track_notes(number)
        write_tones(folder / f"AuMix_{name}.wav", notes, 48000, subtype="PCM_24")
        for part, instrument in enumerate(["vn", "tpt"]):
            played = notes.select(slice(part, None, 2))
            ending = f"{part + 1}_{instrument}_{name.rsplit('_', 2)[0]}"
            write_tones(folder / f"AuSep_{ending}.wav", played)
            rows = [
                f"{onset_s:.3f}\t\t{pitch_to_hz(pitch - 0.2):.3f}\t\t{offset_s - onset_s:.3f}"
                for onset_s, offset_s, pitch, _ in played.rows()
            ]
            _write_lines(folder / f"Notes_{ending}.txt", rows)
    _write_lines(root / "Dataset/Supplementary_Files/readme.txt", ["No piece."])


def _noteem(root):
    for number, name in enumerate(["first", "second"]):
        notes = track_notes(number)
        write_tones(root / f"noteEM_audio/pieces#0/{name}#0.flac", notes)
        write_tones(root / f"noteEM_audio/pieces#-1/{name}#-1.flac", track_notes(7))
        rows = ["\t".join(f"{value:.6f}" for value in (*row, 24)) for row in notes.rows()]
        header = "# onset,offset,note,velocity,instrument"
        _write_lines(root / f"NoteEM_tsv/pieces/{name}.tsv", [header, *rows])


_BUILDERS = {
    "folder": _folder,
    "gaps": _gaps,
    "gaps_v1": _gaps_v1,
    "guitarset": _guitarset,
    "maestro": _maestro,
    "musicnet": _musicnet,
    "musicnet_piano": _musicnet,
    "noteem": _noteem,
    "urmp": _urmp,
}
