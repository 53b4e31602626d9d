"""From a crop's notes to what each head should say, in TensorFlow ops."""

import tensorflow as tf

from countem_tf.models.contract import Transcriber
from countem_tf.notes import LOWEST_PITCH, NUM_KEYS
from countem_tf.timing import seconds_to_frames

# A cut through a sounding note is heard as an attack for about this long.
_CUT_S = 0.06


def notes_to_targets(
    model: Transcriber,
    notes: tf.Tensor,
    ignored: tf.Tensor,
    extent: tf.Tensor,
    num_frames: int,
    sounding: tf.Tensor,
    played: tf.Tensor | None = None,
    pedal: tf.Tensor | None = None,
) -> dict[str, tf.Tensor]:
    """`[frames, 88]` targets, and the `weight` of each cell: 1 where its truth is known, else 0.

    `notes`, `ignored`, `sounding` and `pedal` are `[n, 4]`, as in `Labels`, and `extent` is
    `[1, 4]`, the span of the recording. Times count from the crop's start. Notes off the keyboard
    are dropped. The pedal's target is `[frames, 1]`, and -1 where it is not known.
    `played` has the notes whose part is known, with its index in place of the velocity.
    """
    frames = tf.range(num_frames, dtype=tf.float32)

    def since(rows: tf.Tensor, column: int) -> tf.Tensor:
        return frames - seconds_to_frames(rows[:, column : column + 1], model.hop_samples)

    def covered(rows: tf.Tensor) -> tf.Tensor:
        """`[n, frames]`: how much of each frame lies within each row's span."""
        return tf.clip_by_value(tf.minimum(since(rows, 0), -since(rows, 1)) + 0.5, 0.0, 1.0)

    held = tf.concat([notes, sounding], axis=0)
    onsets = model.onset_target(tf.abs(since(notes, 0)))
    targets = {
        "onset": _by_key(onsets, notes),
        "sustain": tf.minimum(_by_key(covered(held), held, add=True), 1.0),
        "velocity": _by_key(tf.sign(onsets) * notes[:, 3:] / 127, notes),
    }
    if "offset" in model.all_heads:
        targets["offset"] = _by_key(model.onset_target(tf.abs(since(notes, 1))), notes)
    if played is not None and "part" in model.all_heads:
        spans = tf.maximum(covered(played), model.onset_target(tf.abs(since(played, 0))))
        by_part = [tf.where(played[:, 3:] == i, spans, 0.0) for i in range(len(model.parts))]
        targets["part"] = tf.sign(tf.stack([_by_key(own, played) for own in by_part], axis=-1))
    if pedal is not None and "pedal" in model.all_heads:
        down = tf.minimum(tf.reduce_sum(covered(pedal) * tf.sign(pedal[:, 3:]), axis=0), 1.0)
        targets["pedal"] = tf.where(tf.reduce_sum(covered(pedal), axis=0) > 0, down, -1.0)[:, None]

    unknown = _by_key(tf.sign(covered(ignored)), ignored) * (1 - tf.sign(targets["onset"]))
    cut_frames = seconds_to_frames(_CUT_S, model.hop_samples)
    after_cut = (frames >= cut_frames) | (extent[0, 0] >= -_CUT_S)
    usable = after_cut & (since(extent, 1)[0] <= 0) & (frames < num_frames - 1)
    return {**targets, "weight": tf.cast(usable, tf.float32)[:, None] * (1 - unknown)}


def _by_key(values: tf.Tensor, rows: tf.Tensor, *, add: bool = False) -> tf.Tensor:
    """`[n, frames]` to `[frames, 88]`: the highest value, or the sum, of each key's rows."""
    keys = tf.cast(tf.round(rows[:, 2]), tf.int32) - LOWEST_PITCH
    keys = tf.where((keys >= 0) & (keys < NUM_KEYS), keys, NUM_KEYS)
    reduce = tf.math.unsorted_segment_sum if add else tf.math.unsorted_segment_max
    return tf.transpose(tf.maximum(reduce(values, keys, NUM_KEYS + 1)[:NUM_KEYS], 0.0))
