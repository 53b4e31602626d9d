"""Pitch within a note, measured from the audio around the key that the model heard."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from countem_tf.inference.passages import Passages
from countem_tf.notes import BEND_STEP_S, STEADY_PART, Notes, pitch_to_hz
from countem_tf.timing import SAMPLE_RATE_HZ

_STEP_SAMPLES = round(BEND_STEP_S * SAMPLE_RATE_HZ)
_GRID_STEP_CENTS = 10
_GRID_CENTS = np.arange(-200, 201, _GRID_STEP_CENTS)
_HARMONICS = np.arange(1, 9)
_TOP_HZ = 7000
# A window holds this many periods, within limits: a longer one flattens vibrato.
_WINDOW_PERIODS = 14
_WINDOW_RANGE_SAMPLES = (768, 2560)
# A harmonic's weight while another note has a harmonic within `_CLASH_SEMITONES` of it.
_CLASH_WEIGHT = 0.05
_CLASH_SEMITONES = 1.6
# A frame's salience is at most 1. Moving 100 cents in one step costs _MOVE_COST of it.
_MOVE_COST = 2.5
_PULL_TO_KEY = 0.03
# Another note is still heard for this long after its end.
_RINGING_S = 0.05


def measure_bends(
    read: Callable[[int, int], np.ndarray],
    notes: Notes,
    cents: float = 0,
    passages: Passages | None = None,
) -> Notes:
    """The notes with `bends` and `cents`, counted from keys that lie `cents` above A440.

    `read` gives the 16 kHz audio between two samples, with zeros beyond its ends. Where the
    `passages` have drifted past a quarter tone, the pitch is sought around the key that sounds.
    """
    drifts = np.zeros(len(notes))
    if passages is not None:
        drifts = np.rint(passages.tuning_semitones[passages.index_at(notes.onset_s)] - cents / 100)
    bends, steady = np.empty(len(notes), object), np.zeros(len(notes))
    latest_end_s = np.maximum.accumulate(notes.offset_s) + _RINGING_S
    for index, (onset_s, offset_s, pitch, _) in enumerate(notes.rows()):
        near = np.arange(
            np.searchsorted(latest_end_s, onset_s), np.searchsorted(notes.onset_s, offset_s)
        )
        times_s = np.arange(onset_s, max(offset_s, onset_s + 1e-6), BEND_STEP_S)
        # Another part in unison hides nothing that this note could show by itself.
        others = near[(notes.pitch[near] != pitch) | (notes.onset_s[near] != onset_s)]
        weights = _harmonic_weights(pitch, times_s, notes.select(others))
        salience = _salience(read, pitch + cents / 100 + drifts[index], onset_s, weights)
        bends[index] = curve = _follow(salience) + np.float32(100 * drifts[index])
        first, last = (int(share * len(curve)) for share in STEADY_PART)
        steady[index] = np.mean(curve[first : last + 1])
    return replace(notes, cents=steady, bends=bends)


def _harmonic_weights(pitch: float, times_s: np.ndarray, others: Notes) -> np.ndarray:
    """`[steps, harmonics]`: low for a harmonic that another note's may be taken for."""
    own = pitch + 12 * np.log2(_HARMONICS)
    theirs = others.pitch[:, None] + 12 * np.log2(_HARMONICS)
    clashes = (np.abs(theirs[:, :, None] - own) < _CLASH_SEMITONES).any(axis=1)
    sounds = (times_s[:, None] >= others.onset_s) & (
        times_s[:, None] < others.offset_s + _RINGING_S
    )
    # Neighbours in a line barely overlap this note, and do not count as clashes.
    sounds &= (
        np.minimum(others.offset_s, times_s[-1]) - np.maximum(others.onset_s, times_s[0])
        > _RINGING_S
    )
    return np.where(sounds @ clashes, _CLASH_WEIGHT, 1.0) / _HARMONICS


def _salience(
    read: Callable[[int, int], np.ndarray], pitch: float, onset_s: float, weights: np.ndarray
) -> np.ndarray:
    """`[steps, grid]`: the weighted sum of the magnitudes at each candidate pitch's harmonics."""
    hz = pitch_to_hz(pitch)
    length = int(np.clip(_WINDOW_PERIODS * SAMPLE_RATE_HZ / hz, *_WINDOW_RANGE_SAMPLES))
    start = round(onset_s * SAMPLE_RATE_HZ) - length // 2
    audio = read(start, start + (len(weights) - 1) * _STEP_SAMPLES + length)
    frames = sliding_window_view(audio, length)[::_STEP_SAMPLES]
    padded = scipy.fft.next_fast_len(4 * length, real=True)
    harmonics = _HARMONICS[: max(1, int(_TOP_HZ / hz / 2 ** (_GRID_CENTS[-1] / 1200)))]
    bins = np.outer(harmonics, hz * 2 ** (_GRID_CENTS / 1200)) * padded / SAMPLE_RATE_HZ
    nearest = np.rint(bins).astype(int)
    window, off, parts = np.hanning(length).astype(np.float32), bins - nearest, []
    for some in np.array_split(frames, len(frames) // 500 + 1):
        spectra = scipy.fft.rfft(some * window, padded)
        below, here, above = (np.abs(spectra[:, nearest + side]) for side in (-1, 0, 1))
        parts.append(here + off * (above - below) / 2 + off**2 * (above + below - 2 * here) / 2)
    salience = np.einsum("shg,sh->sg", np.concatenate(parts), weights[:, : len(harmonics)])
    top = salience.max(axis=1, keepdims=True)
    # Faint frames count for less, so that the pitch stays put in a dying note.
    return salience / np.maximum(top, 0.1 * top.max() + 1e-30)


def _follow(salience: np.ndarray) -> np.ndarray:
    """`[steps]` of cents, by Viterbi.

    total[t, c] = salience[t, c] - pull(c) + max over b of (total[t - 1, b] - cost(c - b))
    """
    semitones = _GRID_CENTS / 100
    costs = _MOVE_COST * (semitones[:, None] - semitones) ** 2
    gains, places = (
        salience - _PULL_TO_KEY * semitones**4 - 1e-6 * semitones**2,
        np.arange(len(semitones)),
    )
    came_from, total = np.zeros(gains.shape, np.int8), gains[0]
    for step in range(1, len(gains)):
        options = total - costs
        came_from[step] = options.argmax(axis=1)
        total = options[places, came_from[step]] + gains[step]
    path = np.full(len(gains), total.argmax())
    for step in range(len(gains) - 1, 0, -1):
        path[step - 1] = came_from[step, path[step]]
    # A parabola through the neighbours gives the pitch between the grid's points.
    steps, inner = np.arange(len(path)), np.clip(path, 1, len(places) - 2)
    below, here, above = (salience[steps, inner + side] for side in (-1, 0, 1))
    shift = (above - below) / np.maximum(2 * (2 * here - below - above), 1e-9)
    return (_GRID_CENTS[path] + _GRID_STEP_CENTS * np.clip(shift, -1, 1)).astype(np.float32)
