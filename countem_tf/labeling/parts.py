"""Which part each label belongs to: as the score says, or as the parts' counts share them out."""

from dataclasses import replace

import numpy as np
import scipy.special
import tensorflow as tf

from countem_tf.inference.parts import evidence
from countem_tf.labeling.histograms import Histograms
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.pair import Pair
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS, Notes
from countem_tf.scores.score import Score
from countem_tf.scores.unisons import UNISON_S, since_same_pitch_s
from countem_tf.spans import is_within

_ROUNDS = 30
# A note that is less likely than this to be any one part's is left without a part.
_SURE = 0.6


def doubling(score: Score, written: Notes, onset_s: np.ndarray, offset_s: np.ndarray) -> Notes:
    """The other parts' notes in unison with some that are `written`, at their played times."""
    others, parts = [], score.by_part()
    for name, own in parts.items() if len(parts) > 1 else ():
        starts = np.sort(own.pitch + 1j * own.onset_s)
        before, after = (written.pitch + 1j * (written.onset_s + s) for s in (-UNISON_S, UNISON_S))
        is_played = np.searchsorted(starts, after) > np.searchsorted(starts, before)
        if (is_doubled := is_played & (written.column("part") != name)).any():
            columns = (x[is_doubled] for x in (onset_s, offset_s, written.pitch))
            others.append(Notes.of(*columns, part=name, program=own.column("program")[0]))
    return Notes.merged(others)


def share_out_parts(pair: Pair, notes: Notes) -> Notes:
    """Each window and key's notes go to the parts in the ratio of their counts.

    Within that, a note goes where the model's part head puts it: Sinkhorn's scaling.
    """
    if not (by_part := pair.part_histograms) or not len(notes):
        return notes
    cell = _cells(pair, notes)
    counts = np.stack([found.counts.ravel() for found in by_part.values()], axis=1)
    wanted = counts[cell] / np.maximum(counts[cell].sum(axis=1, keepdims=True), 1)
    odds = np.ones(wanted.shape)
    if (heard := _evidence(pair, notes)) is not None:
        odds = np.exp(scipy.special.logit(np.clip(heard, 1e-4, 1 - 1e-4)))
    _, group, size = np.unique(cell, return_inverse=True, return_counts=True)
    chances = odds * wanted
    for _ in range(_ROUNDS):
        chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1e-30)
        shares = np.stack([np.bincount(group, column) / size for column in chances.T], axis=1)
        chances *= wanted / np.maximum(shares[group], 1e-30)
    names = np.array(list(by_part), object)[chances.argmax(axis=1)]
    return replace(notes, part=np.where(chances.max(axis=1) > _SURE, names, ""))


def part_distance(pair: Pair, notes: Notes) -> float:
    """The paper's d, for the parts: how far the model's counts of each lie from those given."""
    if not pair.part_histograms or (heard := _evidence(pair, notes)) is None:
        return 0.0
    counts = np.stack([found.counts.ravel() for found in pair.part_histograms.values()], axis=1)
    summed = np.zeros(counts.shape)
    np.add.at(summed, _cells(pair, notes), heard)
    return float(np.linalg.norm(summed - counts))


def only_parts(labels: Labels, names: tuple[str, ...] | None) -> Labels:
    """Labels for following these parts, or all that are written. Other notes are to be unlearnt."""
    own = labels.by_part
    if names is not None:  # corrections have been chosen already
        is_checked = is_within(labels.checked_s, own.onset_s)
        own = own.select(is_checked | np.isin(own.column("part"), names))
    is_double = since_same_pitch_s(own) < UNISON_S
    notes, doubles = own.select(~is_double), own.select(is_double)
    return replace(labels, notes=notes, doubles=doubles, others=Notes.of(), sounding=Notes.of())


def _cells(pair: Pair, notes: Notes) -> np.ndarray:
    """`[notes]`: each one's place in the flattened `[windows, 88]`."""
    windows: Histograms = next(iter(pair.part_histograms.values()))
    frames = pair.peaks.activations.nearest_frame(notes.onset_s)
    window = np.maximum(np.searchsorted(windows.start, frames, side="right") - 1, 0)
    return window * NUM_KEYS + notes.pitch - LOWEST_PITCH


def _evidence(pair: Pair, notes: Notes) -> np.ndarray | None:
    """`[notes, parts]`, in the order of `part_histograms`, if the model knows them all."""
    model, part = pair.model, pair.peaks.activations.part
    if part is None or not pair.part_histograms.keys() <= set(model.parts):
        return None
    with tf.device("CPU"):
        heard = evidence(model, part, tf.constant(notes.rows())).numpy()
    return heard[:, [model.parts.index(name) for name in pair.part_histograms]]
