#!/usr/bin/env python3
"""How altering test recordings changes mean note-onset F, and the notes found where none are.

Each alteration is saved as a file and transcribed as a user's would be. A second table puts
the start of each recording among other sounds, and gives its F against the same clip alone.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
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
from countem_tf.notes import Notes
from countem_tf.synthesis.unpitched import knocks
from countem_tf.system.runtime import start_tensorflow
from countem_tf.timing import SAMPLE_RATE_HZ

_WRITE_BLOCK_FRAMES = 1 << 16
_CLIP_S, _CLIPS_OF_A_SET = 25, 4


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


def retuned(samples: np.ndarray, cents: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Played as on a tape whose speed glides through `cents`; and each sample's time before."""
    glide = np.interp(np.arange(2 * len(samples)), np.linspace(0, len(samples), len(cents)), cents)
    places = np.cumsum(2 ** (glide / 1200))
    places = places[places < len(samples)]
    fine = soxr.resample(samples, 1, 8)
    return np.interp(8 * places, np.arange(len(fine)), fine), places / SAMPLE_RATE_HZ


def surroundings(
    clip: np.ndarray, other: np.ndarray
) -> Iterator[tuple[str, list[np.ndarray], int]]:
    """Each case's name, its sounds in order, and which is the clip. Both are given at A440."""
    rng, time_s = np.random.default_rng(0), np.arange(SAMPLE_RATE_HZ) / SAMPLE_RATE_HZ
    slam = (rng.standard_normal(len(time_s)) + 2 * np.sin(2 * np.pi * 90 * time_s)) / 1e4**time_s
    slam *= 100 * np.abs(clip).max() / np.abs(slam).max()
    loud, pause = other * 100 * clip.std() / other.std(), np.zeros(3 * SAMPLE_RATE_HZ)
    yield "after a second of silence", [0 * slam, clip], 1
    yield "after a slam 40 dB louder", [slam, clip], 1
    yield "5 s of it, between two slams", [slam, clip[: 5 * SAMPLE_RATE_HZ], slam], 1
    yield "after music 20 dB louder", [loud / 10, clip], 1
    yield "after music 40 dB louder", [loud, clip], 1
    yield "the same, with a pause", [loud, pause, clip], 2
    yield "before music 40 dB louder", [clip, loud], 0
    yield "between music 40 and 60 dB louder", [loud, clip, 10 * loud], 1
    sharp, flat = retuned(loud / 100, [28])[0], retuned(clip, [-35])[0]
    yield "35 cents flat, after 28 sharp", [sharp, flat], 1
    yield "the same, 40 dB louder and on both sides", [100 * sharp, flat, 100 * sharp], 1


def agreements(model: Any, clip: np.ndarray, other: np.ndarray) -> Iterator[tuple[str, float]]:
    def hear(samples: np.ndarray) -> Notes:
        return countem_tf.transcribe(samples, SAMPLE_RATE_HZ, model=model)

    def in_tune(samples: np.ndarray) -> np.ndarray:
        own = countem_tf.predict(samples, SAMPLE_RATE_HZ, model=model).tuning_semitones
        return retuned(samples, [-100 * own])[0]

    clip, other = in_tune(clip), in_tune(other)
    for name, sounds, index in surroundings(clip, other):
        start_s = sum(map(len, sounds[:index])) / SAMPLE_RATE_HZ
        notes, length_s = hear(np.concatenate(sounds)), len(sounds[index]) / SAMPLE_RATE_HZ
        notes = replace(notes, onset_s=notes.onset_s - start_s, offset_s=notes.offset_s - start_s)
        notes = notes.select((notes.onset_s >= 0) & (notes.onset_s < length_s))
        yield name, compare_notes(hear(sounds[index]), notes).f
    for cents in -60, 60, -120:
        drifting, time_s = retuned(clip, [0, cents])
        notes, now_s = hear(drifting), np.arange(len(drifting)) / SAMPLE_RATE_HZ
        onset_s = np.interp(notes.onset_s, now_s, time_s)
        notes = replace(notes, onset_s=onset_s, offset_s=onset_s + 0.1)
        yield f"drifting by {cents:+} cents", compare_notes(hear(clip), notes).f


def print_agreements(model: Any, sets: dict[str, list[Track]]) -> None:
    """The other music is the first recording of the set before."""

    def start(track: Track) -> np.ndarray:
        return read_audio(track.audio_path)[: _CLIP_S * SAMPLE_RATE_HZ]

    tracks, columns = list(sets.values()), []
    for own, before in zip(tracks, [tracks[-1], *tracks], strict=False):
        other = start(before[0])
        columns.append([dict(agreements(model, start(t), other)) for t in own[:_CLIPS_OF_A_SET]])
    print(
        "\n| against the clip alone | " + " | ".join(sets) + " |\n|---" + "|---" * len(sets) + "|"
    )
    for name in columns[0][0]:
        means = (np.mean([found[name] for found in column]) for column in columns)
        print(f"| {name} | " + " | ".join(f"{mean:.1f}" for mean in means) + " |", flush=True)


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


def print_alterations(model: Any, sets: dict[str, list[Track]]) -> None:
    print("| | " + " | ".join(sets) + " |\n" + "|---" * (1 + len(sets)) + "|")

    def means(alteration: Alteration | None) -> np.ndarray:
        return np.array([np.mean([f_of(model, t, alteration) for t in s]) for s in sets.values()])

    unaltered = means(None)
    for name, alteration in ALTERATIONS.items():
        changes = means(alteration) - unaltered
        print(
            f"| {name} | " + " | ".join(f"{change:+.1f}" for change in changes) + " |", flush=True
        )


def print_not_music(model: Any, music: np.ndarray, speech: Path | None) -> None:
    print("\n| one minute of | notes | notes, 40 dB below music before it |\n|---|---|---|")
    for name, sound in not_music(speech).items():
        notes = countem_tf.transcribe(sound, SAMPLE_RATE_HZ, model=model)
        both = np.concatenate([music, sound * music.std() / (100 * sound.std() or 1)])
        onset_s = countem_tf.transcribe(both, SAMPLE_RATE_HZ, model=model).onset_s
        print(f"| {name} | {len(notes)} | {np.sum(onset_s > len(music) / SAMPLE_RATE_HZ)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="a folder with SET/test/NAME.{wav,tsv}")
    parser.add_argument("--model", type=Path, help="default: the bundled model")
    parser.add_argument("--speech", type=Path, help="a recording of a minute of speech")
    parser.add_argument("--only", choices=["alterations", "surroundings", "not_music"])
    options = parser.parse_args()
    folders = sorted(options.recordings.glob("*/test"))
    if not folders:
        parser.error("give a folder with SET/test")
    sets = {folder.parent.name: load_tracks("folder", folder, "test") for folder in folders}
    start_tensorflow()
    model = countem_tf.load_model(options.model)

    if options.only in (None, "alterations"):
        print_alterations(model, sets)
    if options.only in (None, "surroundings"):
        print_agreements(model, sets)
    if options.only in (None, "not_music"):
        print_not_music(model, read_audio(next(iter(sets.values()))[0].audio_path), options.speech)


if __name__ == "__main__":
    main()
