"""Generated recordings of a carillon, for the demo. Pre-training never hears this timbre.

A bell sounds an octave below its pitch and a minor third above it, which a model that knows only
strings and winds takes for notes.
"""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.scores.counts import format_histogram
from countem_tf.scores.write import write_note_table
from countem_tf.synthesis import studio
from countem_tf.synthesis.additive import block_times_s, sum_partials
from countem_tf.synthesis.clip import one_at_a_time
from countem_tf.synthesis.curves import log_uniform
from countem_tf.synthesis.harmony import draw_piece
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument, Voice
from countem_tf.synthesis.lines import melody
from countem_tf.synthesis.performer import perform
from countem_tf.system.atomic import atomic_path, write_text
from countem_tf.timing import SAMPLE_RATE_HZ

_CARILLON = Instrument("struck", (), 53, 86)
# Hum, prime, tierce, quint, nominal and upper partials: frequency ratio, gain and decay time.
_RATIOS = np.array([0.5, 1, 1.19, 1.5, 2, 2.52, 3, 4.1, 5.4])
_GAINS = np.array([0.35, 1, 0.55, 0.15, 0.9, 0.15, 0.5, 0.3, 0.15])
_DECAYS_S = np.array([1.5, 1, 0.8, 0.4, 0.6, 0.2, 0.3, 0.2, 0.1])


def write_carillon_set(
    folder: Path,
    *,
    pieces: int,
    seconds: float,
    seed: int,
    counts_only: bool,
    voice: Voice | None = None,
) -> None:
    """Writes each piece as `NAME.flac`, beside `NAME.counts.csv` or its true notes, `NAME.tsv`.

    Another `voice` plays in place of the bells.
    """
    for number in range(1, pieces + 1):
        audio, notes = _play_piece(np.random.default_rng([seed, number]), seconds, voice)
        name = f"carillon-{seed}-{number:02}"
        with atomic_path(folder / f"{name}.flac") as partial:
            soundfile.write(partial, audio, SAMPLE_RATE_HZ)
        if counts_only:
            write_text(folder / f"{name}.counts.csv", format_histogram(notes.histogram()))
        else:
            write_note_table(folder / f"{name}.tsv", notes)


def _play_piece(rng: Generator, seconds: float, voice: Voice | None) -> tuple[np.ndarray, Notes]:
    piece = draw_piece(rng, seconds)
    events = melody(rng, piece, 67, _CARILLON.highest_pitch, log_uniform(rng, 0.2, 0.4))
    events += melody(rng, piece, _CARILLON.lowest_pitch, 69, log_uniform(rng, 0.5, 0.9))
    ringing = [(beat, length + 0.5, pitch, accent) for beat, length, pitch, accent in events]
    written = one_at_a_time(piece.play(rng, ringing, 0.015))
    voice = voice or _bell(rng)
    audio, notes = perform(rng, written, _CARILLON, voice, int(seconds * RENDER_RATE_HZ))
    return studio.record(rng, soxr.resample(audio, RENDER_RATE_HZ, SAMPLE_RATE_HZ)), notes


def _bell(rng: Generator) -> Voice:
    def tone(pitch: int, velocity: int, num_samples: int) -> np.ndarray:
        gains = _GAINS * rng.lognormal(0, 0.25, len(_GAINS)) * _RATIOS ** ((velocity - 75) / 100)
        envelopes = np.exp(-block_times_s(num_samples) / _DECAYS_S)
        return sum_partials(rng, pitch_to_hz(pitch) * _RATIOS, gains * envelopes)[:num_samples]

    return tone
