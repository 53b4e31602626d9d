"""From activations to notes. TensorFlow ops, so that the SavedModel decodes as `transcribe` does.

An onset is a local maximum over the threshold, timed to a fraction of a frame from its neighbours.
The note ends where its sustain falls through the model's threshold, and takes the velocity at its
onset. Times are float64: float32 has steps of a quarter of a millisecond after an hour.
"""

from typing import Any

import numpy as np
import tensorflow as tf

from countem_tf.inference.activations import Activations
from countem_tf.inference.maxima import local_maxima
from countem_tf.models.contract import NOTE_HEADS, Heads, Transcriber
from countem_tf.notes import DEFAULT_VELOCITY, LOWEST_PITCH, NUM_KEYS, SLIVER_S, Notes
from countem_tf.timing import frames_to_seconds, seconds_to_frames

#: An onset is the highest point this far to each side, and at least a frame.
PEAK_RADIUS_S = 0.03
#: How long after its onset a note's sustain may take to rise.
SLOW_START_S = 0.1
#: Only the key's next onset or the end of the audio makes a note shorter.
MIN_NOTE_S = 0.05
#: The length of a note when sustain was not predicted.
DEFAULT_NOTE_S = 0.25

# Keys are independent, so a long recording is decoded a few at a time to bound the memory.
_CELLS_AT_A_TIME = 4_000_000


def decode_notes(
    model: Transcriber, activations: Activations, onset_threshold: float | None = None
) -> Notes:
    """The notes that a model hears, by its own onset threshold unless another is given."""
    onset = activations.onset
    threshold = model.onset_threshold if onset_threshold is None else float(onset_threshold)
    is_peak = np.zeros(onset.shape, bool)
    if len(onset) > 1:  # a single frame spans no time that a note could lie in
        for keys in _key_groups(activations):
            is_peak[:, keys] = onset_peaks(model, onset[:, keys], threshold)
    return notes_at(model, activations, *np.divmod(np.flatnonzero(is_peak), NUM_KEYS))


def notes_at(
    model: Transcriber, activations: Activations, frames: np.ndarray, keys: np.ndarray
) -> Notes:
    """One whole note for each onset peak, given as `[n]` frames and keys (0 to 87) in any order."""
    peaks = np.stack([frames, keys], axis=1).astype(np.int64)
    parts = []
    with tf.device("CPU"):
        for group in _key_groups(activations):
            inside = peaks[(peaks[:, 1] >= group.start) & (peaks[:, 1] < group.stop)]
            heads = {
                name: tf.constant(values[:, group], tf.float32)
                for name in NOTE_HEADS
                if (values := getattr(activations, name)) is not None
            }
            rows = _rows_at(model, heads, tf.constant(inside - [0, group.start])).numpy()
            parts.append(Notes.from_rows(rows + np.array([0, 0, group.start, 0])))
    return Notes.merged(parts)


def decode_rows(model: Transcriber, heads: Heads) -> tf.Tensor:
    """`[frames, keys]` heads to float64 `[n, 4]`: onset s, offset s, MIDI pitch, velocity.

    Rows are sorted by onset and then pitch.
    """
    onset = heads["onset"]
    is_peak = onset_peaks(model, onset, model.onset_threshold)
    rows = _rows_at(model, heads, tf.where(is_peak & (tf.shape(onset)[0] > 1)))
    return tf.gather(rows, tf.argsort(rows[:, 0], stable=True))


def onset_peaks(model: Transcriber, onset: Any, threshold: float) -> Any:
    """`[frames, keys]`, a tensor or an array as `onset` is: whether a note begins there."""
    return local_maxima(onset, whole_frames(PEAK_RADIUS_S, model)) & (onset > threshold)


def _rows_at(model: Transcriber, heads: Heads, peaks: tf.Tensor) -> tf.Tensor:
    """The note of each of `[n, 2]` (frame, key) peaks, sorted by key and then time."""
    num_frames = tf.shape(heads["onset"], out_type=tf.int64)[0]
    cells = _sorted_cells(peaks, num_frames)
    frames, keys = cells % num_frames, cells // num_frames
    end_s = _to_seconds(num_frames - 1, model)

    around = tf.unstack(_values_near(heads["onset"], frames, keys, range(-1, 2)), 3, axis=1)
    shift = tf.cast(tf.clip_by_value(model.peak_shift_frames(*around), -1.0, 1.0), tf.float64)
    onset_s = _to_seconds(tf.cast(frames, tf.float64) + shift, model)
    onset_s = tf.maximum(tf.minimum(onset_s, end_s - SLIVER_S), 0.0)

    if "sustain" in heads:
        release_s = _to_seconds(_release_frames(model, heads["sustain"], frames, keys), model)
        offset_s = tf.maximum(release_s, onset_s + MIN_NOTE_S)
    else:
        offset_s = onset_s + DEFAULT_NOTE_S
    is_struck_again = tf.equal(tf.pad(keys, [[0, 1]], constant_values=-1)[1:], keys)
    latest_s = tf.where(is_struck_again, tf.pad(onset_s, [[0, 1]])[1:], end_s)
    offset_s = tf.maximum(tf.minimum(offset_s, latest_s), onset_s + SLIVER_S)

    if "velocity" in heads:
        loudness = tf.gather_nd(heads["velocity"], tf.stack([frames, keys], axis=1))
        velocity = tf.clip_by_value(tf.round(127 * loudness), 1, 127)
    else:
        velocity = tf.fill(tf.shape(keys), DEFAULT_VELOCITY)
    columns = onset_s, offset_s, keys + LOWEST_PITCH, velocity
    return tf.stack([tf.cast(column, tf.float64) for column in columns], axis=1)


def _release_frames(
    model: Transcriber, sustain: tf.Tensor, frames: tf.Tensor, keys: tf.Tensor
) -> tf.Tensor:
    """`[n]`: the fractional frame where each note's sustain falls; its onset if it never rose."""
    threshold = model.sustain_threshold
    num_frames = tf.shape(sustain, out_type=tf.int64)[0]
    is_on = tf.pad(sustain > threshold, [[0, 2], [0, 0]])
    # Two frames must be off, which bridges a dip of one.
    falls = _sorted_cells(tf.where(is_on[:-2] & ~is_on[1:-1] & ~is_on[2:]), num_frames)
    # Each note whose sustain rose finds a fall on its own key. The padding is for those whose
    # sustain never rose, and what they find is not used.
    falls = tf.pad(falls, [[0, 1]], constant_values=tf.int64.max)
    last_on = tf.gather(falls, tf.searchsorted(falls, keys * num_frames + frames)) % num_frames

    on, off = tf.unstack(_values_near(sustain, last_on, keys, range(2)), 2, axis=1)
    crossing = tf.cast(tf.math.divide_no_nan(on - threshold, on - off), tf.float64)
    start = _values_near(sustain, frames, keys, range(whole_frames(SLOW_START_S, model) + 1))
    return tf.where(
        tf.reduce_any(start > threshold, axis=1),
        tf.cast(last_on, tf.float64) + crossing,
        tf.cast(frames, tf.float64),
    )


def _sorted_cells(points: tf.Tensor, num_frames: tf.Tensor) -> tf.Tensor:
    """`[n, 2]` (frame, key) to `[n]` rising numbers, `key * num_frames + frame`."""
    return tf.sort(points[:, 1] * num_frames + points[:, 0])


def _values_near(head: tf.Tensor, frames: tf.Tensor, keys: tf.Tensor, steps: range) -> tf.Tensor:
    """`[n, steps]`: a head's values so many frames after each point; 0 outside the recording."""
    num_frames, num_keys = tf.unstack(tf.shape(head, out_type=tf.int64), 2)
    wanted = frames[:, tf.newaxis] + tf.constant(list(steps), tf.int64)
    nearest = tf.clip_by_value(wanted, 0, num_frames - 1)
    values = tf.gather(tf.reshape(head, [-1]), nearest * num_keys + keys[:, tf.newaxis])
    return tf.where(tf.equal(wanted, nearest), values, 0.0)


def _to_seconds(frames: tf.Tensor, model: Transcriber) -> tf.Tensor:
    return frames_to_seconds(tf.cast(frames, tf.float64), model.hop_samples)


def shortest_note_s(model: Transcriber) -> float:
    """The length of a note whose sustain never rises."""
    return MIN_NOTE_S if "sustain" in model.all_heads else DEFAULT_NOTE_S


def whole_frames(seconds: float, model: Transcriber) -> int:
    """A length in frames, rounded, and at least one."""
    return max(1, round(seconds_to_frames(seconds, model.hop_samples)))


def _key_groups(activations: Activations) -> list[slice]:
    width = max(1, _CELLS_AT_A_TIME // len(activations.onset))
    return [slice(first, first + width) for first in range(0, NUM_KEYS, width)]
