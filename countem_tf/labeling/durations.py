"""When labelled notes end."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from countem_tf.alignment.align import Alignment
from countem_tf.alignment.peaks import Peaks
from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import DEFAULT_NOTE_S, SLOW_START_S
from countem_tf.labeling.masks import overlaps
from countem_tf.labeling.matching import FAINTEST_SUSTAIN
from countem_tf.notes import LOWEST_PITCH, SLIVER_S, Notes
from countem_tf.timing import frames_to_seconds, seconds_to_frames

_SILENT_SUSTAIN = 0.25
_SHARES_OF_LENGTH = np.linspace(0.4, 1, 25)
_LONGEST_FAINT_S = 2.0
_LOWEST_END_SHARE = 0.15
_QUIET_FRAMES = 3


def note_offsets(peaks: Peaks, alignment: Alignment, onset_s: np.ndarray) -> np.ndarray:
    """`[notes]`: the score's offsets, moved as the onsets around them were by matching.

    A written note that ends exactly where another begins is often played shorter (a breath, a
    staccato). It ends at the last point, from 40 % of its length on, where sustain is predicted.
    """
    expected_s, chord = np.unique(alignment.onset_s, return_inverse=True)
    moved_s = np.bincount(chord, onset_s - alignment.onset_s) / np.bincount(chord)
    offset_s = alignment.offset_s + np.interp(alignment.offset_s, expected_s, moved_s)
    sustain, notes = peaks.activations.sustain, alignment.notes
    if sustain is None:
        return offset_s

    times_s = onset_s[:, None] + (offset_s - onset_s)[:, None] * _SHARES_OF_LENGTH
    frames = np.rint(seconds_to_frames(times_s, peaks.activations.hop_samples)).astype(np.int64)
    keys = notes.pitch[:, None] - LOWEST_PITCH
    sounds = sustain[frames.clip(0, len(sustain) - 1), keys] >= _SILENT_SUSTAIN
    # Where no sustain is heard at all, this is the score's offset.
    last_s = times_s[np.arange(len(notes)), -1 - sounds[:, ::-1].argmax(axis=1)]
    around_s = notes.offset_s + SLIVER_S * np.array([[-1], [1]])
    first, last = np.searchsorted(notes.onset_s, around_s)
    return np.where(last > first, last_s, offset_s)


def with_faint_lengths(notes: Notes, activations: Activations, sustain_threshold: float) -> Notes:
    """Gives a length to each decoded note whose sustain never reaches the threshold.

    It ends where its sustain stays under a share of its start, which is smaller the less sure the
    model is. With hardly any sustain, it is as long as a typical note.
    """
    if (sustain := activations.sustain) is None or not len(notes):
        return notes
    frame_s = frames_to_seconds(1, activations.hop_samples)
    frames = activations.nearest_frame(notes.onset_s)[:, None]
    frames = frames + np.arange(round(_LONGEST_FAINT_S / frame_s))
    traces = sustain[np.minimum(frames, len(sustain) - 1), notes.pitch[:, None] - LOWEST_PITCH]
    rising = traces[:, : round(SLOW_START_S / frame_s) + 1]
    top, has_begun = rising.max(axis=1), frames - frames[:, :1] > rising.argmax(axis=1)[:, None]
    typical = float(np.median(rising[:, 1:].mean(axis=1)))
    is_quiet = traces < max(typical**2 / 2, _LOWEST_END_SHARE) * top[:, None]
    is_quiet = np.pad(is_quiet, [(0, 0), (0, _QUIET_FRAMES - 1)], constant_values=True)
    has_ended = has_begun & sliding_window_view(is_quiet, _QUIET_FRAMES, axis=1).all(axis=2)
    has_ended[:, -1] = True
    is_decoded = top > sustain_threshold
    length_s = np.where(
        is_decoded, notes.offset_s - notes.onset_s, frame_s * has_ended.argmax(axis=1)
    )
    is_known = top > FAINTEST_SUSTAIN
    length_s[~is_known] = np.median(length_s[is_known]) if is_known.any() else DEFAULT_NOTE_S
    return replace(notes, offset_s=np.maximum(notes.offset_s, notes.onset_s + length_s))


def unlabelled_sustain(notes: Notes, activations: Activations, threshold: float) -> Notes:
    """Each stretch of sustain that touches none of `notes`, on its own key or the next.

    It may be another player's note, or the rest of a note after a dip. Trained towards silence,
    it would make the model unsure of all sustain, and notes would end as soon as they begin.
    """
    if activations.sustain is None:
        return Notes.of()
    key, edge = np.nonzero(np.diff(threshold < activations.sustain.T, prepend=False, append=False))
    start_s, end_s = frames_to_seconds(edge.reshape(-1, 2).T - 0.5, activations.hop_samples)
    runs = Notes.of(start_s, end_s, key[::2] + LOWEST_PITCH)
    touches = [overlaps(notes, replace(runs, pitch=runs.pitch + step)) for step in (-1, 0, 1)]
    return runs.select(~np.any(touches, axis=0))


def cut_short(notes: Notes, end_s: float) -> Notes:
    """Each note ended by its key's next onset, or by the end of the recording."""
    order = np.argsort(notes.pitch, kind="stable")
    is_last = np.diff(notes.pitch[order], append=-1) != 0
    latest_s = np.empty(len(notes))
    latest_s[order] = np.where(is_last, end_s, np.roll(notes.onset_s[order], -1))
    offset_s = np.maximum(np.minimum(notes.offset_s, latest_s), notes.onset_s + SLIVER_S)
    return replace(notes, offset_s=offset_s)
