"""Excerpts of a user's own MIDI and MusicXML files, as parts to render."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pretty_midi
from numpy.random import Generator
from tqdm import tqdm

from countem_tf.errors import InputError
from countem_tf.notes import Notes
from countem_tf.scores.musicxml.reader import read_programs
from countem_tf.scores.read import MUSICXML_SUFFIXES, read_notes
from countem_tf.synthesis.curves import pick
from countem_tf.synthesis.instruments import BLOWN, BOWED, INSTRUMENTS, PIANO, Instrument
from countem_tf.synthesis.interpretation import interpret
from countem_tf.synthesis.scenes import Part
from countem_tf.system.file_tree import file_digest, visible_files

_MIDI_SUFFIXES = (".mid", ".midi", ".kar", ".rmi")
# If every tune over a piano were sung, a model would take an accompanied violin for a voice.
_PLAYED_SONGS_SHARE = 0.4
_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Music:
    """One file's parts, each with its General MIDI program. `is_printed` means MusicXML."""

    digest: str
    parts: list[tuple[int, Notes]]
    is_printed: bool


def read_collection(folder: Path) -> tuple[Music, ...]:
    """The files at any depth that have notes. The others are named and left out."""
    suffixes = _MIDI_SUFFIXES + MUSICXML_SUFFIXES
    files = visible_files(folder) if folder.is_dir() else []
    paths = [path for path in files if path.suffix.lower() in suffixes]
    collection = []
    for path in tqdm(paths, "reading scores", leave=False, disable=None):
        is_printed = path.suffix.lower() in MUSICXML_SUFFIXES
        try:
            parts = read_programs(path) if is_printed else _midi_parts(path)
        except InputError as error:
            _logger.warning("left out: %s", error)
        else:
            collection.append(Music(file_digest(path), parts, is_printed))
    if not collection:
        raise InputError(
            f"--midi_dir={folder} holds no MIDI or MusicXML file with notes. Check the path."
        )
    return tuple(collection)


def draw_excerpt(rng: Generator, collection: Sequence[Music], seconds: float) -> list[Part]:
    """`seconds` of a random file from one of its notes on, with its own instruments.

    A sung part is now and then played instead.
    """
    # A long work is drawn more often than a short one, but does not drown it.
    weights = np.sqrt([sum(len(notes) for _, notes in music.parts) for music in collection])
    music = collection[rng.choice(len(collection), p=weights / weights.sum())]
    start_s = rng.choice(np.concatenate([notes.onset_s for _, notes in music.parts]))
    parts = [(_instrument(rng, program), _from(notes, start_s)) for program, notes in music.parts]
    if music.is_printed:
        parts = interpret(rng, parts, seconds)
    lead_s, excerpt = rng.uniform(0.02, 0.5), []
    for instrument, notes in parts:
        rows = notes.rows() + np.array([lead_s, lead_s, 0, 0])
        rows = rows[(rows[:, 0] > 0) & (rows[:, 0] < seconds - 0.1)]
        rows[:, 1] = np.clip(rows[:, 1], rows[:, 0] + 0.04, seconds)
        if len(playable := Notes.from_rows(rows).on_keyboard()):
            player = _singer_or_player(rng, instrument, playable)
            excerpt.append((replace(player, pedal=player.pedal.later(lead_s)), playable))
    return excerpt


def _singer_or_player(rng: Generator, instrument: Instrument, notes: Notes) -> Instrument:
    if instrument.family != "sung" or rng.random() > _PLAYED_SONGS_SHARE:
        return instrument
    low, high = notes.pitch.min(), notes.pitch.max()
    fitting = [i for i in (*BOWED, *BLOWN) if i.lowest_pitch <= low and high <= i.highest_pitch]
    return pick(rng, fitting or [instrument])


def _from(notes: Notes, start_s: float) -> Notes:
    return Notes.from_rows(notes.rows()[notes.onset_s >= start_s] - [start_s, start_s, 0, 0])


def _midi_parts(path: Path) -> list[tuple[int, Notes]]:
    """A part for each program; the piano's where pretty_midi cannot tell."""
    notes = read_notes(path)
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
    programs = np.array([known.get((pitch, round(onset_s, 3)), 0) for pitch, onset_s in keys])
    return [(int(program), notes.select(programs == program)) for program in np.unique(programs)]


def _instrument(rng: Generator, program: int) -> Instrument:
    """One that has the program, or else one from its General MIDI group of eight."""
    exact = [i for i in INSTRUMENTS if program in i.programs]
    related = [i for i in INSTRUMENTS if any(p // 8 == program // 8 for p in i.programs)]
    return pick(rng, exact or related or [PIANO])
