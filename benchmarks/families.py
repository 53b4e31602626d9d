#!/usr/bin/env python3
"""A model's families of instruments and its sustain pedal, with no training.

The solos are the recordings of `piano`, `guitar`, `violin` and `voice`, and the wind stems of
`ensemble`, which only its train/ has. The songs are those of parts.py. Choose settings with
--hold_out, which never reads a test set.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from parts import lay_out_songs, splits

import countem_tf
from countem_tf.datasets.registry import load_tracks
from countem_tf.datasets.track import Track
from countem_tf.scores.midi import read_played_midi
from countem_tf.scores.read import read_notes
from countem_tf.spans import is_within, merge_spans
from countem_tf.system.runtime import start_tensorflow

SOLOS = {"piano": "keyboard", "guitar": "plucked", "violin": "bowed", "voice": "voice"}
WINDS = ("clarinet", "saxphone", "bassoon")  # as Bach10 spells them
STEP_S = 0.01


def solo_row(name: str, family: str, heard: list[countem_tf.Notes]) -> str:
    right = 100 * np.mean([np.mean(notes.part == family) for notes in heard])
    single = sum(len(notes.groups("part")) == 1 for notes in heard)
    pedalled = sum(len(notes.pedal_s) > 0 for notes in heard)
    return f"| {name} | {len(heard)} | {right:.1f} | {single} | {pedalled} |"


def pedal_f(source: Path, tracks: list[Track], heard: list[countem_tf.Notes]) -> np.ndarray:
    """The mean F of the time that the pedal is down: as heard, and if it were always down."""
    found = []
    for track, notes in zip(tracks, heard, strict=True):
        played = read_played_midi(source / f"annotations/{track.name}.mid")
        times_s = np.arange(played.onset_s[0], played.offset_s.max(), STEP_S)
        true, own = (is_within(merge_spans(x.pedal_s), times_s) for x in (played, notes))
        guesses = own, np.ones_like(own)
        found.append([200 * np.sum(true & x) / max(true.sum() + x.sum(), 1) for x in guesses])
    return np.mean(found, axis=0)


def song_f(recordings: Path, hold_out: bool, model: Path | None) -> tuple[float, float]:
    """The F of the voice over a piano, and of the same singing alone."""
    singers = splits(recordings / "voice", hold_out)["test"]
    with tempfile.TemporaryDirectory() as scratch:
        lay_out_songs(recordings, Path(scratch), hold_out)
        songs = [Path(scratch, "test", f"{track.name}.flac") for track in singers]
        true = [read_notes(song.with_suffix(".tsv")) for song in songs]
        true = [notes.select(notes.part == "voice") for notes in true]
        mixed = countem_tf.transcribe(songs, model=model, parts=["voice"])
    alone = countem_tf.transcribe([track.audio_path for track in singers], model=model)
    return tuple(countem_tf.evaluate(estimates=x, references=true).mean.f for x in (mixed, alone))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("recordings", type=Path, help="a folder with the five sets")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--hold_out", action="store_true", help="measure on a third of train/")
    options = parser.parse_args()
    start_tensorflow()
    solos = {name: splits(options.recordings / name, options.hold_out)["test"] for name in SOLOS}
    stems = load_tracks("folder", options.recordings / "ensemble/train", "all")
    solos["winds"] = [track for track in stems if track.name.endswith(WINDS)]
    heard = {
        name: countem_tf.transcribe(
            [track.audio_path for track in tracks], model=options.model, separate=True, pedal=True
        )
        for name, tracks in solos.items()
    }
    print("| solo | recordings | % of notes in its family | on one track | with a pedal |")
    print("|---" * 5 + "|")
    for name, family in (SOLOS | {"winds": "blown"}).items():
        print(solo_row(name, family, heard[name]))
    own, always = pedal_f(options.recordings / "piano", solos["piano"], heard["piano"])
    print(f"\npedal-down time: F {own:.1f}, and {always:.1f} for a pedal that is always down")
    mixed, alone = song_f(options.recordings, options.hold_out, options.model)
    print(f"a voice over a piano: F {mixed:.1f}, and {alone:.1f} alone")


if __name__ == "__main__":
    main()
