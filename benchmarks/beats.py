"""Beat and downbeat F at 70 ms on real playing, and the time that finding them takes.

With --choose it reads only what settings may be chosen on: piano/train, and four composers.
"""

# ruff: noqa: E402 (TensorFlow is started quietly before anything imports it)
import argparse
import sys
import tempfile
import time
from pathlib import Path

import mido
import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from countem_tf.system.runtime import start_tensorflow

start_tensorflow()

import countem_tf
from countem_tf.audio import find_audio
from countem_tf.evaluation.beats import BeatMetrics, compare_beats, mean_beat_metrics
from countem_tf.notation.beats import read_beats
from countem_tf.notation.network import BUNDLED_WEIGHTS, load_network
from countem_tf.notation.tracking import find_beats
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes

CHOSEN_ON = ("Bach", "Chopin", "Haydn", "Liszt")


def heard(folder: Path, *splits: str) -> dict[Path, Notes]:
    """By the file of its true beats, each mix as the bundled model transcribes it."""
    recordings = find_audio([folder / split for split in splits])
    notes = countem_tf.transcribe(recordings.values())
    return {
        folder / f"annotations/{name}.beats": n for name, n in zip(recordings, notes, strict=True)
    }


def labelled(piano: Path, split: str) -> list[BeatMetrics]:
    """Each score is the annotated MIDI at one steady tempo, a quarter quicker than its mean."""
    with tempfile.TemporaryDirectory() as temporary:
        (data := Path(temporary, "data")).mkdir()
        for name, audio in (recordings := find_audio(piano / split)).items():
            (data / audio.name).symlink_to(audio.resolve())
            song = mido.MidiFile(piano / f"annotations/{name}.mid")
            quarters = (
                max(sum(m.time for m in track) for track in song.tracks) / song.ticks_per_beat
            )
            tempo_us = round(0.8e6 * song.length / quarters)
            for message in (m for track in song.tracks for m in track if m.type == "set_tempo"):
                message.tempo = tempo_us
            song.save(data / f"{name}.mid")
        found = countem_tf.label(data, Path(temporary, "labels"), beats=True, picture=False).beats
    true = {name: read_beats(piano / f"annotations/{name}.beats") for name in recordings}
    return [compare_beats(true[name], found.get(name)) for name in recordings]


def show(name: str, each: list[BeatMetrics]) -> None:
    mean = mean_beat_metrics(each)
    print(f"{name:40}{len(each):6}{mean.beat_f:7.1f}{mean.downbeat_f:11.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="holds piano/, guitar/ and performances/")
    parser.add_argument("--weights", type=Path, default=BUNDLED_WEIGHTS)
    parser.add_argument("--choose", action="store_true")
    arguments = parser.parse_args()
    root, network = arguments.recordings, load_network(arguments.weights)
    split = "train" if arguments.choose else "test"
    files = sorted((root / "performances").glob("*.beats"))
    played = {path: read_notes(path.with_suffix(".mid")) for path in files}
    own = {path: notes for path, notes in played.items() if path.name.startswith(CHOSEN_ON)}
    sets = {f"piano/{split}, from the audio": heard(root / "piano", split)}
    if not arguments.choose:
        sets["guitar, from the audio"] = heard(root / "guitar", "train", "test")
        sets["performances, other composers"] = {p: n for p, n in played.items() if p not in own}
    sets["performances, chosen on"] = own
    print(f"{'':40} files  beats  downbeats")
    for name, each in sets.items():
        show(
            name,
            [compare_beats(read_beats(p), find_beats(n, network=network)) for p, n in each.items()],
        )
    show(f"label --beats on piano/{split}", labelled(root / "piano", split))

    rows, start_s = [], 0.0
    for notes in own.values():
        rows.append(notes.rows() + np.array([start_s, start_s, 0, 0]))
        start_s += notes.offset_s.max()
    recital = Notes.from_rows(np.concatenate(rows))
    for minutes in (5, 60):
        notes, began_s = recital.select(recital.onset_s < 60 * minutes), time.process_time()
        find_beats(notes, network=network)
        print(
            f"{minutes} minutes, {len(notes)} notes: {time.process_time() - began_s:.2f} s of CPU"
        )


if __name__ == "__main__":
    main()
