"""Generated recordings of a reed and a bowed string, for the demo of parts.

Both play in one range, so only their sound tells them apart.
"""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator

from countem_tf.notes import Notes
from countem_tf.scores.write import write_midi, write_note_table
from countem_tf.synthesis import studio
from countem_tf.synthesis.additive import synthetic_voice
from countem_tf.synthesis.clip import one_at_a_time
from countem_tf.synthesis.curves import log_uniform, rms
from countem_tf.synthesis.harmony import draw_piece
from countem_tf.synthesis.instruments import RENDER_RATE_HZ, Instrument
from countem_tf.synthesis.lines import melody
from countem_tf.synthesis.performer import perform
from countem_tf.system.atomic import atomic_path
from countem_tf.timing import SAMPLE_RATE_HZ

_PLAYERS = {
    "reed": Instrument("blown", (71,), 55, 84, 0.05),
    "fiddle": Instrument("bowed", (40,), 55, 84, 0.45),
}
_SCORE_STRETCH = 1.25


def write_duet_set(
    folder: Path, *, pieces: int, seconds: float, seed: int, as_scores: bool
) -> None:
    """Writes `NAME.flac`, beside a score at another tempo, `NAME.mid`, or the true `NAME.tsv`."""
    for number in range(1, pieces + 1):
        audio, notes = _play_piece(np.random.default_rng([seed, number]), seconds)
        name = f"duet-{seed}-{number:02}"
        with atomic_path(folder / f"{name}.flac") as partial:
            soundfile.write(partial, audio, SAMPLE_RATE_HZ)
        if as_scores:
            onset_s, offset_s = _SCORE_STRETCH * notes.rows()[:, :2].T
            score = notes.changed(onset_s=onset_s, offset_s=offset_s)
            write_midi(folder / f"{name}.mid", score, separate=True)
        else:
            write_note_table(folder / f"{name}.tsv", notes, separate=True)


def _play_piece(rng: Generator, seconds: float) -> tuple[np.ndarray, Notes]:
    piece, stems, parts = draw_piece(rng, seconds), [], []
    for index, (name, player) in enumerate(_PLAYERS.items()):
        # The same two instruments in every piece.
        voice = synthetic_voice(np.random.default_rng(index), player.family)
        step_s = log_uniform(rng, 0.25, 0.6)
        line = melody(rng, piece, player.lowest_pitch, player.highest_pitch, step_s)
        written = one_at_a_time(piece.play(rng, line, 0.015))
        stem, notes = perform(rng, written, player, voice, int(seconds * RENDER_RATE_HZ))
        stems.append(stem / rms(stem))
        parts.append(notes.changed(part=name, program=player.programs[0]))
    mix = soxr.resample(np.sum(stems, axis=0), RENDER_RATE_HZ, SAMPLE_RATE_HZ)
    return studio.record(rng, mix), Notes.merged(parts)
