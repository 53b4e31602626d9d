"""A real instrument, from a folder of single-note recordings that are named by pitch."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.fft
import soxr
from numpy.random import Generator

from countem_tf.audio import audio_among, read_audio
from countem_tf.errors import InputError
from countem_tf.notes import HIGHEST_PITCH, LOWEST_PITCH, Notes
from countem_tf.scores.cells import STEP_SEMITONES
from countem_tf.synthesis.curves import rms
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument, Voice, programs_named
from countem_tf.synthesis.measure import sounds_at
from countem_tf.synthesis.pedal import NO_PEDAL
from countem_tf.system.file_tree import listed
from countem_tf.timing import SAMPLE_RATE_HZ

_NAME = re.compile(r"(?<![a-z])([a-g])([#s♯]|[b♭]|)([0-8])(?!\d)", re.IGNORECASE)
_NUMBER = re.compile(r"(?<![a-z\d])\d{2,3}(?!\d)", re.IGNORECASE)
_MOST_STRETCH_SEMITONES = 4
_LONGEST_S = 9
_logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Sample:
    pitch: int
    audio: np.ndarray
    #: The spectral centroid. It ranks a pitch's dynamics, whatever their files are called.
    brightness: float


def find_sample_folders(root: Path) -> dict[Path, list[Path]]:
    """Each folder at or under `root` that holds recordings, with those recordings."""
    folders = sorted({root, *(path for path in root.rglob("*") if path.is_dir())})
    found = {
        folder: sorted(audio_among(folder.iterdir(), names_unused=False))
        for folder in folders
        if not any(part.startswith(".") for part in folder.relative_to(root).parts)
    }
    return {folder: files for folder, files in found.items() if files}


def name_to_pitch(stem: str) -> int | None:
    """The pitch in a name such as `C#4 soft`, `violin_As3` or `060_f`. C4 is 60."""
    # After a padded number, as in 060_f2, the rest is a dynamic and a take.
    if (found := _NAME.search(stem)) and not re.match(r"[01]\d\d(?!\d)", stem):
        step, sign, octave = found[1].lower(), found[2].lower(), int(found[3])
        pitches = [
            12 * (octave + 1) + STEP_SEMITONES[step] + (-1 if sign in "b♭" else 1) * len(sign)
        ]
    else:
        pitches = [int(number) for number in _NUMBER.findall(stem)]
    return next((p for p in pitches if LOWEST_PITCH <= p <= HIGHEST_PITCH), None)


class SampleSet:
    """The recordings that sound at their named pitch. The others are named and left out."""

    def __init__(self, folder: Path, files: Sequence[Path]) -> None:
        self._samples = _read_samples(folder, files)
        recorded = np.array([sample.pitch for sample in self._samples])
        keys = np.arange(LOWEST_PITCH, HIGHEST_PITCH + 1)
        self._pitches = keys[abs(keys[:, None] - recorded).min(axis=1) <= _MOST_STRETCH_SEMITONES]
        #: The General MIDI programs that its folder's name suggests.
        self.programs = programs_named(folder.name) or programs_named(folder.parent.name)
        fading = [
            rms(s.audio[8000:12000]) / rms(s.audio[:4000])
            for s in self._samples
            if len(s.audio) > 12000
        ]
        self.decays = not fading or np.median(fading) < 0.7

    def plays(self, instrument: Instrument) -> bool:
        """By its folder's name, or else by whether both instruments' notes decay."""
        if self.programs:
            return bool(set(self.programs) & set(instrument.programs))
        return self.decays == instrument.decays

    def take_over(self, instrument: Instrument) -> Instrument:
        """How it plays a part that was written for another instrument."""
        family, pedal = ("struck", instrument.pedal) if self.decays else ("blown", NO_PEDAL)
        lowest, highest = instrument.lowest_pitch, instrument.highest_pitch
        return Instrument(family, self.programs, lowest, highest, pedal=pedal)

    def within_range(self, notes: Notes) -> Notes:
        """Each note moved by as few octaves as it needs; left out if no octave has a recording."""
        options = notes.pitch[:, None] + 12 * np.array(sorted(range(-7, 8), key=abs))
        fits = np.isin(options, self._pitches)
        rows = notes.rows()
        rows[:, 2] = options[np.arange(len(notes)), fits.argmax(axis=1)]
        return Notes.from_rows(rows[fits.any(axis=1)])

    def voice(self, rng: Generator) -> Voice:
        """Plays a near recording at another speed: a brighter one for a louder note."""

        def tone(pitch: int, velocity: int, num_samples: int) -> np.ndarray:
            nearest = min(self._samples, key=lambda s: abs(s.pitch - pitch) + 1.5 * rng.random())
            layers = [sample for sample in self._samples if sample.pitch == nearest.pitch]
            loudness = np.clip((velocity - 35 + rng.normal(0, 10)) / 80, 0, 0.999)
            sample = sorted(layers, key=lambda s: s.brightness)[int(loudness * len(layers))]
            rate_hz = SAMPLE_RATE_HZ * 2 ** ((pitch - sample.pitch) / 12)
            needed = sample.audio[: int((num_samples + 64) * rate_hz / RENDER_RATE_HZ)]
            sound = soxr.resample(needed, rate_hz, RENDER_RATE_HZ, quality="MQ")[:num_samples]
            return np.pad(sound, (0, num_samples - len(sound)))

        return tone


def _read_samples(folder: Path, files: Sequence[Path]) -> list[_Sample]:
    named = {file: pitch for file in files if (pitch := name_to_pitch(file.stem)) is not None}
    tones = {file: _trimmed(read_audio(file)) for file in named}
    heads = {
        file: soxr.resample(tone[800:12000], SAMPLE_RATE_HZ, RENDER_RATE_HZ)
        for file, tone in tones.items()
        if len(tone) > 2400
    }
    # Libraries differ on whether middle C is C3, C4 or C5.
    right = {
        shift: [file for file, head in heads.items() if sounds_at(head, named[file] + shift)]
        for shift in (0, 12, -12)
    }
    shift = max(right, key=lambda shift: len(right[shift]))
    if not right[shift]:
        raise InputError(
            f"{folder}: no recording sounds the pitch in its name. Give single notes of 0.2 s or "
            "more, named as C4.wav, F#3_soft.wav or 060.wav."
        )
    if shift:
        side = "above" if shift > 0 else "below"
        _logger.warning("%s: the recordings sound an octave %s their names.", folder, side)
    if wrong := [file.name for file in files if file not in right[shift]]:
        _logger.warning(
            "%s: left out, for no such pitch is heard or named: %s", folder, listed(wrong)
        )
    return [_Sample(named[f] + shift, tones[f], _centroid(tones[f])) for f in right[shift]]


def _trimmed(audio: np.ndarray) -> np.ndarray:
    """From 30 ms before the sound starts, with its end faded."""
    start = np.argmax(np.abs(audio) >= 0.05 * np.abs(audio).max()) - round(0.03 * SAMPLE_RATE_HZ)
    audio = audio[max(start, 0) :][: _LONGEST_S * SAMPLE_RATE_HZ]
    return audio * np.minimum(np.arange(len(audio), 0, -1, dtype=np.float32) / 1600, 1)


def _centroid(audio: np.ndarray) -> float:
    magnitudes = np.abs(scipy.fft.rfft(audio, 4096))
    return float(np.average(np.arange(len(magnitudes)), weights=magnitudes**2 + 1e-20))
