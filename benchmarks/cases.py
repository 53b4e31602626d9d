"""The folders that benchmarks train on: a set's recordings, beside what a user might have of them.

A set is a folder with `train/`, `train_reference/` and `test/`, as docs/results.md describes.
"""

import dataclasses
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import countem_tf
from countem_tf.datasets.registry import load_tracks
from countem_tf.datasets.track import Track
from countem_tf.notes import Notes
from countem_tf.scores.counts import format_histogram
from countem_tf.scores.read import read_notes
from countem_tf.synthesis.carillon import write_carillon_set
from countem_tf.synthesis.soundfonts import SoundFont
from countem_tf.synthesis.sources import find_sources

SETS = ("piano", "guitar", "ensemble", "violin", "voice")
#: The demo's bells, and General MIDI programs.
UNFAMILIAR = {"carillon": None, "glockenspiel": 9, "organ": 17, "steel_drums": 114}
#: A recording, and the one that is half of its set away from it, to the notes that the user has.
Knowledge = Callable[[Track, Track], Notes]


@dataclass(frozen=True)
class Case:
    """`choose` takes a set's tracks and the seed. With no `notes`, each has its own score file."""

    notes: Knowledge | None = None
    as_counts: bool = False
    choose: Callable[[list[Track], int], list[Track]] = lambda tracks, _: tracks
    flags: tuple[str, ...] = ()
    sets: tuple[str, ...] = SETS
    plays_first_half_twice: bool = False
    #: Takes the tracks, the seed and the folder, and writes what the user has in place of scores.
    write: Callable[[list[Track], int, Path], None] | None = None


def written(track: Track, _other: Track) -> Notes:
    return track.read_score().notes


def another_piece(_track: Track, other: Track) -> Notes:
    return other.read_score().notes


def true_notes(track: Track, _other: Track) -> Notes:
    return reference_of(track).read_reference()


def from_middle_c(track: Track, other: Track) -> Notes:
    notes = written(track, other)
    return notes.select(notes.pitch >= 60)


def clarinet(track: Track, _other: Track) -> Notes:
    part = track.score_path.with_stem(f"{track.name}-clarinet")
    return dataclasses.replace(track, score_path=part).read_score().notes


def first_half_twice(track: Track, other: Track) -> Notes:
    notes = written(track, other)
    return Notes.merged([notes, notes.select(slice(len(notes) // 2))])


def transcription(track: Track, _other: Track) -> Notes:
    return countem_tf.transcribe(track.audio_path)


def one(tracks: list[Track], seed: int) -> list[Track]:
    return [tracks[np.random.default_rng(seed).integers(len(tracks))]]


def five_shortest(tracks: list[Track], _seed: int) -> list[Track]:
    return sorted(tracks, key=lambda track: track.audio_path.stat().st_size)[:5]


def mixes(tracks: list[Track], _seed: int) -> list[Track]:
    return [track for track in tracks if track.name.count("-") == 1]


_UNCHECKED = ("--nocheck_scores",)
_PAPER = ("--flagfile=paper.flags", "--steps=100", "--batch_size=4", "--crop_seconds=5")
CASES = {
    "counts": Case(written, as_counts=True),
    "scores": Case(),
    "true": Case(true_notes, flags=("--labeler=supervised", "--score_times=aligned")),
    "unfamiliar": Case(written, as_counts=True, sets=tuple(UNFAMILIAR)),
    "unscored": Case(write=lambda *_: None, flags=("--unscored",)),
    # None of these may end more than a point below the start.
    "right_hand": Case(from_middle_c, choose=five_shortest, sets=("piano",)),
    "right_hand_counts": Case(from_middle_c, True, five_shortest, sets=("piano",)),
    "one_part": Case(clarinet, choose=mixes, sets=("ensemble",)),
    "one_recording": Case(written, True, one),
    "one_wrong": Case(another_piece, True, one),
    "transcriptions": Case(transcription, sets=("violin", "voice")),
    "repeat_uncounted": Case(written, True, sets=("violin",), plays_first_half_twice=True),
    "repeat_unplayed": Case(first_half_twice, True, sets=("violin",)),
    "shuffled": Case(another_piece, flags=_UNCHECKED, sets=("violin",)),
    "shuffled_counts": Case(another_piece, True, flags=_UNCHECKED, sets=("violin",)),
    "ruinous": Case(flags=("--learning_rate=0.1",), sets=("violin",)),
    "paper": Case(written, True, flags=_PAPER, sets=("voice",)),
    # This one is meant to lose the other players' notes, but not the lengths of the clarinet's.
    "following": Case(clarinet, True, mixes, _UNCHECKED, ("ensemble",)),
}


def reference_of(track: Track) -> Track:
    """A training recording with its true notes."""
    path = track.audio_path.parents[1] / "train_reference" / f"{track.name}.tsv"
    return Track(track.name, track.audio_path, path, aligned=True)


def lay_out(case: Case, source: Path, seed: int, folder: Path, *, hold_out: bool) -> list[Track]:
    """Fills `folder`, and returns the recordings to measure on.

    Those are the set's test recordings, or with `hold_out` every third piece of its training ones.
    """
    tracks, measured = load_tracks("folder", source / "train", "all"), []
    if hold_out:
        pieces = sorted({_piece(track) for track in tracks})[1::3]
        measured = [reference_of(track) for track in tracks if _piece(track) in pieces]
        tracks = [track for track in tracks if _piece(track) not in pieces]
    folder.mkdir(parents=True)
    for track in case.choose(tracks, seed):
        if case.plays_first_half_twice:
            audio, rate_hz = soundfile.read(track.audio_path, dtype="float32")
            audio = np.concatenate([audio[: len(audio) // 2], audio]).clip(-1, 1)
            soundfile.write(folder / f"{track.name}.flac", audio, rate_hz)
        else:
            (folder / track.audio_path.name).symlink_to(track.audio_path.resolve())
        other = tracks[tracks.index(track) - len(tracks) // 2]
        if case.write:
            continue
        if not case.notes:
            (folder / track.score_path.name).symlink_to(track.score_path.resolve())
        elif case.as_counts:
            counts = format_histogram(case.notes(track, other).histogram())
            (folder / f"{track.name}.counts.csv").write_text(counts)
        else:
            countem_tf.write_midi(folder / f"{track.name}.mid", case.notes(track, other))
    if case.write:
        case.write(tracks, seed, folder)
    return measured or load_tracks("folder", source / "test", "all")


def write_unfamiliar_sets(folder: Path) -> list[Path]:
    """Sets of sounds that the bundled model was not trained on. It needs Debian's FluidR3."""
    for name, program in UNFAMILIAR.items():
        if (source := folder / name).exists():
            continue
        voice = program and SoundFont(find_sources(["fluidr3"])[0]).voice(program, 0.5)
        write = partial(write_carillon_set, seconds=30, counts_only=False, voice=voice)
        write(source / "train", pieces=12, seed=11)
        write(source / "test", pieces=4, seed=12)
        (source / "train_reference").mkdir()
        for path in sorted(source.glob("train/*.tsv")):
            slower = Notes.from_rows(read_notes(path).rows() * [1.2, 1.2, 1, 1])
            countem_tf.write_midi(path.with_suffix(".mid"), slower)
            path.rename(source / "train_reference" / path.name)
    return [folder / name for name in UNFAMILIAR]


def _piece(track: Track) -> str:
    """A mix and its stems are one piece, as are a guitarist's two takes."""
    return re.sub(r"(?<=^\d\d)-.*|_(solo|comp)$", "", track.name)
