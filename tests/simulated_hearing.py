"""Random pieces, and the activations that a model of a chosen quality would give for them."""

import numpy as np

from countem_tf.inference.activations import Activations
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes

HOP_SAMPLES = 512
FRAME_S = 0.032
_SCALE = np.array([p for p in range(48, 84) if p % 12 in (0, 2, 4, 5, 7, 9, 11)])


def compose(seed, chords=120, voices=3):
    """Chords of one to `voices` notes in C major, in eighths and quarters."""
    rng = np.random.default_rng(seed)
    lengths_s = rng.choice([0.25, 0.5], chords)
    rows = [
        (start_s, start_s + 0.9 * length_s, pitch, 80)
        for start_s, length_s in zip(np.cumsum(lengths_s) - lengths_s, lengths_s, strict=True)
        for pitch in rng.choice(_SCALE, rng.integers(1, voices + 1), replace=False)
    ]
    return Notes.from_rows(rows)


def perform(notes, *, stretch=1.0, rubato=0.3, lead_in_s=1.0):
    """The tempo swings by `rubato` around `stretch` seconds to the score's one."""

    def warp(time_s):
        return lead_in_s + stretch * (time_s + rubato * 2 * np.sin(time_s / 2))

    return Notes.of(warp(notes.onset_s), warp(notes.offset_s), notes.pitch)


def one_after_another(*parts):
    rows, start_s = [], 0.0
    for part in parts:
        rows.append(part.rows() + np.array([start_s, start_s, 0, 0]))
        start_s += part.offset_s.max() + 0.05
    return Notes.from_rows(np.concatenate(rows))


def hear(notes, *, heights=0.9, false_share=0.0, duration_s=None, hop_samples=HOP_SAMPLES, seed=0):
    """A peak of the given height for each note, and false ones of any height up to the highest."""
    rng = np.random.default_rng(seed)
    frame_s = hop_samples / 16_000
    frames = int((duration_s or notes.offset_s.max() + 1) / frame_s) + 1
    onset = rng.uniform(0, 1e-4, (frames, NUM_KEYS)).astype(np.float32)
    false = int(false_share * len(notes))
    places = np.r_[notes.onset_s / frame_s, rng.uniform(0, frames - 2, false)]
    keys = np.r_[notes.pitch, rng.choice(_SCALE, false)] - LOWEST_PITCH
    tops = np.r_[np.broadcast_to(heights, len(notes)), rng.uniform(0, np.max(heights), false)]
    for frame in (np.floor(places).astype(int), np.floor(places).astype(int) + 1):
        np.maximum.at(onset, (frame, keys), tops * np.minimum(1.5 - np.abs(frame - places), 1))
    return Activations(hop_samples, onset)
