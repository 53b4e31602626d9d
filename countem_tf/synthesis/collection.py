"""Excerpts of a user's own MIDI files, as parts to render."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pretty_midi
from numpy.random import Generator

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.read import read_notes
from countem_tf.synthesis.curves import pick
from countem_tf.synthesis.instruments import INSTRUMENTS, PIANO, Instrument
from countem_tf.synthesis.scenes import Part

_SUFFIXES = (".mid", ".midi", ".kar", ".rmi")
_logger = logging.getLogger(__name__)


def find_midi_files(folder: Path) -> tuple[Path, ...]:
    """The MIDI files at any depth that have notes. The others are named and left out."""
    files = []
    for path in sorted(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if path.suffix.lower() in _SUFFIXES and not hidden:
            try:
                read_notes(path)
                files.append(path)
            except InputError as error:
                _logger.warning("left out: %s", error)
    if not files:
        raise InputError(f"--midi_dir={folder} holds no MIDI file with notes. Check the path.")
    return tuple(files)


def draw_excerpt(rng: Generator, files: Sequence[Path], seconds: float) -> list[Part]:
    """`seconds` of a random file from one of its notes on, each track with its own instrument."""
    path = pick(rng, files)
    logging.disable(logging.WARNING)  # `find_midi_files` has given them once
    try:
        notes = read_notes(path)
    finally:
        logging.disable(logging.NOTSET)
    start_s = rng.choice(notes.onset_s) - rng.uniform(0.02, 0.5)
    notes = notes.select((notes.onset_s >= start_s) & (notes.onset_s < start_s + seconds - 0.1))
    programs = _programs(path, notes)
    rows = notes.rows() - [start_s, start_s, 0, 0]
    rows[:, 1] = np.clip(rows[:, 1], rows[:, 0] + 0.04, seconds)
    return [
        (_instrument(rng, program), Notes.from_rows(rows[programs == program]).on_keyboard())
        for program in np.unique(programs)
    ]


def _programs(path: Path, notes: Notes) -> np.ndarray:
    """`[n]`: each note's General MIDI program; the piano's where pretty_midi cannot tell."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tracks = pretty_midi.PrettyMIDI(str(path)).instruments
    except Exception:  # mido has no error of its own for the files that only players accept
        tracks = []
    known = {
        (note.pitch, round(note.start, 3)): track.program
        for track in tracks
        if not track.is_drum
        for note in track.notes
    }
    keys = zip(notes.pitch.tolist(), notes.onset_s.tolist(), strict=True)
    return np.array([known.get((pitch, round(onset_s, 3)), 0) for pitch, onset_s in keys])


def _instrument(rng: Generator, program: int) -> Instrument:
    """One that has the program, or else one from its General MIDI group of eight."""
    exact = [i for i in INSTRUMENTS if program in i.programs]
    related = [i for i in INSTRUMENTS if any(p // 8 == program // 8 for p in i.programs)]
    return pick(rng, exact or related or [PIANO])
