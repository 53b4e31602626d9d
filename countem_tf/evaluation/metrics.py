"""Note and frame precision, recall and F as mir_eval defines them, and the paper's F-histogram."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from countem_tf.errors import InputError
from countem_tf.notes import Notes, pitch_to_hz

ONSET_TOLERANCE_S = 0.05
#: An offset is right within this share of the reference note's length, or within 50 ms.
OFFSET_RATIO = 0.2
#: A velocity is right within this share of the reference's range of velocities.
VELOCITY_TOLERANCE = 0.1
#: As in MIREX. It is not a model's own hop, so that any two transcribers can be compared.
FRAME_S = 0.01

_BLOCK_NOTES = 512


@dataclass(frozen=True)
class Metrics:
    """Percentages, and the two note counts.

    A note is right when its pitch and onset are. `offset_*` also asks for the offset, `velocity_*`
    for the velocity, and `offset_velocity_*` for both. `histogram_*` asks only how often each pitch
    is played, and `frame_*` which pitches sound in each frame.

    `None` is not measured: velocity if the reference has none, and what a stored run lacks.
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
    frame_precision: float | None = None
    frame_recall: float | None = None
    frame_f: float | None = None
    velocity_precision: float | None = None
    velocity_recall: float | None = None
    velocity_f: float | None = None
    offset_velocity_precision: float | None = None
    offset_velocity_recall: float | None = None
    offset_velocity_f: float | None = None


def compare_notes(reference: Notes, estimate: Notes) -> Metrics:
    """Equals mir_eval's `transcription`, `transcription_velocity` and `multipitch`.

    Time and memory are near linear in the notes. Where mir_eval would raise, a note of no length is
    taken as a very short one. A reference whose velocities are all alike is taken to have none.
    """
    if not len(reference):
        raise InputError("the reference has no notes, so there is nothing to compare with.")
    by_onset, by_offset = (_match(reference, estimate, ratio) for ratio in (None, OFFSET_RATIO))
    hits = {"": len(by_onset), "offset_": len(by_offset), "histogram_": 0}
    for pitch in np.unique(reference.pitch):
        hits["histogram_"] += min(int(np.sum(n.pitch == pitch)) for n in (reference, estimate))
    if np.ptp(reference.velocity):
        hits["velocity_"] = _count_right_velocities(reference, estimate, by_onset)
        hits["offset_velocity_"] = _count_right_velocities(reference, estimate, by_offset)

    true, found, either = map(
        _count_frames, (reference, estimate, Notes.merged([reference, estimate]))
    )
    fields = _percentages("frame_", true + found - either, true, found)
    for kind, count in hits.items():
        fields |= _percentages(kind, count, len(reference), len(estimate))
    return Metrics(reference_notes=len(reference), estimated_notes=len(estimate), **fields)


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
    return Metrics(**mean_fields([vars(track) for track in tracks]))


def mean_fields(tracks: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """`mean_metrics` of stored fields: of those that every track has, and without any `None`."""
    if not tracks:
        raise ValueError("there are no tracks to average")
    means: dict[str, Any] = {}
    for name in [name for name in tracks[0] if all(name in track for track in tracks)]:
        values = [track[name] for track in tracks if track[name] is not None]
        means[name] = sum(values) if name.endswith("_notes") else fmean(values) if values else None
    return means


def _percentages(kind: str, hits: int, num_true: int, num_found: int) -> dict[str, float]:
    # mir_eval takes a second to import, and a run may have nothing to measure.
    from mir_eval.util import f_measure

    precision, recall = hits / max(num_found, 1), hits / max(num_true, 1)
    shares = {"precision": precision, "recall": recall, "f": f_measure(precision, recall)}
    return {kind + name: float(100 * share) for name, share in shares.items()}


def _match(reference: Notes, estimate: Notes, offset_ratio: float | None) -> np.ndarray:
    """`[pairs, 2]`: the indices of the reference and estimated notes that mir_eval pairs."""
    from mir_eval.transcription import match_notes

    pairs = []
    for true, found in _independent_blocks(reference, estimate):
        columns = *_as_mir_eval(reference, true), *_as_mir_eval(estimate, found)
        block = match_notes(*columns, onset_tolerance=ONSET_TOLERANCE_S, offset_ratio=offset_ratio)
        pairs += [(true[i], found[j]) for i, j in block]
    return np.array(sorted(pairs), np.int64).reshape(-1, 2)


def _independent_blocks(
    reference: Notes, estimate: Notes
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Indices into both, cut by pitch and at pauses, since mir_eval compares every pair."""
    for pitch in np.intersect1d(reference.pitch, estimate.pitch):
        true, found = (np.flatnonzero(notes.pitch == pitch) for notes in (reference, estimate))
        true_s, found_s = reference.onset_s[true], estimate.onset_s[found]
        onsets = np.sort(np.concatenate([true_s, found_s]))
        # mir_eval rounds distances to 0.1 ms first.
        after_pause = np.flatnonzero(np.diff(onsets) > ONSET_TOLERANCE_S + 0.001) + 1
        cuts_s = onsets[after_pause[np.diff(after_pause // _BLOCK_NOTES, prepend=0) > 0]]
        yield from zip(
            np.split(true, np.searchsorted(true_s, cuts_s)),
            np.split(found, np.searchsorted(found_s, cuts_s)),
            strict=True,
        )


def _as_mir_eval(notes: Notes, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Intervals `[n, 2]` in seconds, and pitches `[n]` in Hz."""
    onset_s = notes.onset_s[indices]
    offset_s = np.maximum(notes.offset_s[indices], onset_s + 1e-9)
    return np.stack([onset_s, offset_s], axis=1), pitch_to_hz(notes.pitch[indices])


def _count_right_velocities(reference: Notes, estimate: Notes, pairs: np.ndarray) -> int:
    """One line, fitted to the whole track, takes estimated velocities to the reference's scale."""
    if not len(pairs):
        return 0
    true = (reference.velocity[pairs[:, 0]] - reference.velocity.min()) / np.ptp(reference.velocity)
    found = estimate.velocity[pairs[:, 1]]
    slope, intercept = np.linalg.lstsq(np.c_[found, np.ones(len(found))], true, rcond=None)[0]
    return int(np.count_nonzero(np.abs(slope * found + intercept - true) < VELOCITY_TOLERANCE))


def _count_frames(notes: Notes) -> int:
    """The cells of a piano roll in whose middle a note sounds, counted without making the roll."""
    first, stop = np.ceil(np.round(np.stack([notes.onset_s, notes.offset_s]) / FRAME_S, 6) - 0.5)
    count = 0
    for pitch in np.unique(notes.pitch):
        starts, stops = first[notes.pitch == pitch], stop[notes.pitch == pitch]
        covered_until = np.r_[-np.inf, np.maximum.accumulate(stops)[:-1]]
        count += int(np.maximum(stops - np.maximum(starts, covered_until), 0).sum())
    return count
