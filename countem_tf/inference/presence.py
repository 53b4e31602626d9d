"""Which families of instruments a recording has. TensorFlow ops, shared with the SavedModel.

Note by note, a clarinet is now and then taken for a voice. So a second family must be heard apart
from the first: in notes that are sure, or that sound together with another family's.
"""

import tensorflow as tf

#: A note is sure if its evidence is above this.
SURE_EVIDENCE = 0.8
#: A family must be heard apart for this share of some window, so that it may enter late.
LEAST_SHARE, WINDOW_S = 0.2, 30.0


def is_present(rows: tf.Tensor, evidence: tf.Tensor) -> tf.Tensor:
    """`[families]` booleans, at least one, for `[n, 4]` notes and their `[n, families]`."""
    onset_s, offset_s = tf.unstack(tf.cast(rows[:, :2], tf.float32), 2, axis=1)
    length_s, middle_s = (offset_s - onset_s)[:, tf.newaxis], (onset_s + offset_s) / 2
    families = tf.shape(evidence)[1]
    own = tf.one_hot(tf.argmax(evidence, axis=1), families)
    sounding = _sum_before(middle_s, onset_s, own) - _sum_before(middle_s, offset_s, own)
    is_together = tf.reduce_any(sounding * (1 - own) > 0, axis=1, keepdims=True)
    apart_s = tf.where(is_together | (evidence > SURE_EVIDENCE), own * length_s, 0)
    start, end = (_sum_before(onset_s + s, onset_s, apart_s) for s in (0, WINDOW_S))
    window_s = tf.clip_by_value(tf.reduce_max(offset_s) - tf.reduce_min(onset_s), 0, WINDOW_S)
    is_first = tf.one_hot(tf.argmax(tf.reduce_sum(evidence * length_s, 0)), families, True, False)
    return is_first | tf.reduce_any(end - start > LEAST_SHARE * window_s, axis=0)


def _sum_before(times_s: tf.Tensor, at_s: tf.Tensor, values: tf.Tensor) -> tf.Tensor:
    """For each time, the sum of the rows of `values` that lie before it."""
    order = tf.argsort(at_s)
    sums = tf.pad(tf.cumsum(tf.gather(values, order)), [[1, 0], [0, 0]])
    return tf.gather(sums, tf.searchsorted(tf.gather(at_s, order), times_s))
