"""Note precision, recall and F as mir_eval defines them, and the paper's F-histogram."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import Notes, pitch_to_hz

ONSET_TOLERANCE_S = 0.05
#: An offset is right within this share of the reference note's length, or within 50 ms.
OFFSET_RATIO = 0.2

_BLOCK_NOTES = 512


@dataclass(frozen=True)
class Metrics:
    """Percentages, and the two note counts.

    A note is right when its pitch and onset are. `offset_*` also asks for the offset;
    `histogram_*` asks only how often each pitch is played.
    """

    precision: float
    recall: float
    f: float
    offset_precision: float
    offset_recall: float
    offset_f: float
    histogram_precision: float
    histogram_recall: float
    histogram_f: float
    reference_notes: int
    estimated_notes: int


def compare_notes(reference: Notes, estimate: Notes) -> Metrics:
    """Equals `mir_eval.transcription.precision_recall_f1_overlap`, in near linear time and memory.

    Where mir_eval would raise, a note of no length is taken as a very short one.
    """
    # mir_eval takes a second to import, and a run may have nothing to measure.
    from mir_eval.util import f_measure

    if not len(reference):
        raise InputError("the reference has no notes, so there is nothing to compare with.")
    onset_hits = offset_hits = histogram_hits = 0
    for pitch in np.intersect1d(reference.pitch, estimate.pitch):
        true, found = _intervals(reference, pitch), _intervals(estimate, pitch)
        histogram_hits += min(len(true), len(found))
        for block in _independent_blocks(true, found):
            onset_hits += _count_matches(*block, pitch, offset_ratio=None)
            offset_hits += _count_matches(*block, pitch, offset_ratio=OFFSET_RATIO)

    def percentages(hits: int) -> tuple[float, float, float]:
        precision, recall = hits / max(len(estimate), 1), hits / len(reference)
        return 100 * precision, 100 * recall, 100 * f_measure(precision, recall)

    return Metrics(
        *percentages(onset_hits),
        *percentages(offset_hits),
        *percentages(histogram_hits),
        reference_notes=len(reference),
        estimated_notes=len(estimate),
    )


def count_onset_matches(one: Notes, other: Notes, tolerance_s: float) -> int:
    """The most pairs of notes, one from each side, with one pitch and onsets this near."""
    # Each pitch gets its own stretch of one axis. On a line, pairing from one end is optimal.
    lane_s = np.ptp(np.r_[0, one.onset_s, other.onset_s]) + 2 * tolerance_s
    first, second = (sorted((n.pitch * lane_s + n.onset_s).tolist()) for n in (one, other))
    matches = 0
    while first and second:
        if abs(first[-1] - second[-1]) <= tolerance_s:
            del first[-1], second[-1]
            matches += 1
        else:
            (first if first[-1] > second[-1] else second).pop()
    return matches


def mean_metrics(tracks: Iterable[Metrics]) -> Metrics:
    """Each percentage's mean over tracks, as the literature reports it. Note counts are summed."""
    table = np.array([astuple(track) for track in tracks])
    if not len(table):
        raise ValueError("there are no tracks to average")
    return Metrics(*table[:, :-2].mean(axis=0).tolist(), *map(int, table[:, -2:].sum(axis=0)))


def _intervals(notes: Notes, pitch: int) -> np.ndarray:
    """`[n, 2]`: onset and offset of one pitch's notes, rising."""
    chosen = notes.select(notes.pitch == pitch)
    return np.stack([chosen.onset_s, np.maximum(chosen.offset_s, chosen.onset_s + 1e-9)], axis=1)


def _independent_blocks(
    true: np.ndarray, found: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cuts both at pauses that no match can span, since mir_eval compares every pair."""
    onsets = np.sort(np.concatenate([true[:, 0], found[:, 0]]))
    # mir_eval rounds distances to 0.1 ms first.
    after_pause = np.flatnonzero(np.diff(onsets) > ONSET_TOLERANCE_S + 0.001) + 1
    cuts_s = onsets[after_pause[np.diff(after_pause // _BLOCK_NOTES, prepend=0) > 0]]
    blocks = [np.split(notes, np.searchsorted(notes[:, 0], cuts_s)) for notes in (true, found)]
    yield from zip(*blocks, strict=True)


def _count_matches(
    true: np.ndarray, found: np.ndarray, pitch: int, offset_ratio: float | None
) -> int:
    from mir_eval.transcription import match_notes

    true_hz, found_hz = (np.full(len(notes), pitch_to_hz(pitch)) for notes in (true, found))
    pairs = match_notes(
        true, true_hz, found, found_hz, onset_tolerance=ONSET_TOLERANCE_S, offset_ratio=offset_ratio
    )
    return len(pairs)
