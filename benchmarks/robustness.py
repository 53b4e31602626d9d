#!/usr/bin/env python3
"""How altering test recordings changes mean note-onset F, and the notes found where none are.

Each alteration is saved as a file and transcribed as a user's would be.
"""

import argparse
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import soxr

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import countem_tf
from countem_tf.audio import read_audio
from countem_tf.datasets.registry import load_tracks
from countem_tf.datasets.track import Track
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.synthesis.unpitched import knocks
from countem_tf.system.runtime import start_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ

_WRITE_BLOCK_FRAMES = 1 << 16


@dataclass(frozen=True)
class Alteration:
    gain_db: float = 0
    rate_hz: int | None = None
    #: Moved to this far from A440, as on tape; the reference's times follow.
    cents: float | None = None
    suffix: str = ".wav"


ALTERATIONS = {
    "30 dB quieter, 16 bit": Alteration(gain_db=-30),
    "resampled to 22.05 kHz": Alteration(rate_hz=22_050),
    "resampled to 48 kHz": Alteration(rate_hz=48_000),
    "MP3": Alteration(rate_hz=44_100, suffix=".mp3"),
    **{f"moved to {cents:+} cents": Alteration(cents=cents) for cents in (-45, -25, 25, 45)},
}


def f_of(model: Any, track: Track, alteration: Alteration | None) -> float:
    reference = track.read_reference()
    if alteration is None:
        return compare_notes(reference, countem_tf.transcribe(track.audio_path, model=model)).f
    samples, source_hz = soundfile.read(track.audio_path, dtype="float32", always_2d=True)
    speed, rate_hz = 1.0, alteration.rate_hz or source_hz
    if alteration.cents is not None:
        own_semitones = countem_tf.predict(track.audio_path, model=model).tuning_semitones
        speed = 2 ** ((alteration.cents / 100 - own_semitones) / 12)
    samples = soxr.resample(samples, source_hz * speed, rate_hz) * 10 ** (alteration.gain_db / 20)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"altered{alteration.suffix}"
        with soundfile.SoundFile(path, "w", rate_hz, samples.shape[1]) as file:
            for start in range(0, len(samples), _WRITE_BLOCK_FRAMES):
                file.write(samples[start : start + _WRITE_BLOCK_FRAMES].clip(-1, 1))
        estimate = countem_tf.transcribe(path, model=model)
    moved = replace(
        reference, onset_s=reference.onset_s / speed, offset_s=reference.offset_s / speed
    )
    return compare_notes(moved, estimate).f


def not_music(speech: Path | None) -> dict[str, np.ndarray]:
    """A minute of each, at 16 kHz."""
    rng, time_s = np.random.default_rng(0), np.arange(60 * SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    noise = rng.standard_normal(len(time_s))
    hum = sum(np.sin(2 * np.pi * 50 * number * time_s) / number for number in range(1, 8))
    sounds = {
        "digital silence": 0 * noise,
        "white noise, -60 dBFS": 0.001 * noise,
        "white noise, -20 dBFS": 0.1 * noise,
        "mains hum": 0.05 * hum + 0.001 * noise,
        "rendered applause": knocks(rng, 120 * SAMPLE_RATE_HZ, rng.uniform(0, 60, 3000))[::2] / 10,
    }
    return sounds | ({"speech": read_audio(speech)[: len(time_s)]} if speech else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder with SET/test/NAME.{wav,tsv}")
    parser.add_argument("--model", type=Path, help="default: the bundled model")
    parser.add_argument("--speech", type=Path, help="a recording of a minute of speech")
    options = parser.parse_args()
    folders = sorted(options.recordings.glob("*/test"))
    if not folders:
        parser.error("give a folder with SET/test")
    sets = {folder.parent.name: load_tracks("folder", folder, "test") for folder in folders}
    start_tensorflow()
    model = countem_tf.load_model(options.model)

    print("| | " + " | ".join(sets) + " |\n" + "|---" * (1 + len(sets)) + "|")

    def means(alteration: Alteration | None) -> np.ndarray:
        return np.array([np.mean([f_of(model, t, alteration) for t in s]) for s in sets.values()])

    unaltered = means(None)
    for name, alteration in ALTERATIONS.items():
        changes = means(alteration) - unaltered
        print(
            f"| {name} | " + " | ".join(f"{change:+.1f}" for change in changes) + " |", flush=True
        )

    print("\n| one minute of | notes |\n|---|---|")
    for name, sound in not_music(options.speech).items():
        notes = countem_tf.transcribe(sound, SAMPLE_RATE_HZ, model=model)
        print(f"| {name} | {len(notes)} |")


if __name__ == "__main__":
    main()
