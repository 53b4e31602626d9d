"""The paper's weighted binary cross-entropy on onsets, and the losses of the other heads."""

import tensorflow as tf

from countem_tf.notes import NUM_KEYS

# Sustain has ten times as many positive frames as onsets have, and would drown them.
_SUSTAIN_WEIGHT = 0.3
_VELOCITY_WEIGHT = 12.0
_PART_WEIGHT = 0.1
_PEDAL_WEIGHT = 0.15


def head_losses(
    outputs: dict[str, tf.Tensor], targets: dict[str, tf.Tensor], positive_weight: float
) -> dict[str, tf.Tensor]:
    """`[batch]` for each head in `outputs`: its loss summed over keys and averaged over frames."""
    losses = {}
    for name, output in outputs.items():
        target = targets["sustain" if name == "activation" else name]
        if name == "velocity":
            # A velocity of 0 is one that is not known.
            mask = _VELOCITY_WEIGHT * targets["onset"] * tf.sign(target)
            cells = mask * tf.square(output - target)
        elif name == "part":
            # Only within notes whose part is known.
            mask = _PART_WEIGHT * targets["sustain"] * tf.sign(tf.reduce_max(target, axis=3))
            each = tf.nn.sigmoid_cross_entropy_with_logits(target, output)
            cells = mask * tf.reduce_sum(each, axis=3)
        elif name == "pedal":
            # All keys share it.
            mask = _PEDAL_WEIGHT / NUM_KEYS * tf.cast(target >= 0, tf.float32)
            cells = mask * tf.nn.sigmoid_cross_entropy_with_logits(target, output)
        elif name in ("onset", "offset"):
            mask = positive_weight * target + (1 - target)
            cells = mask * tf.nn.sigmoid_cross_entropy_with_logits(target, output)
        else:
            cells = _SUSTAIN_WEIGHT * tf.nn.sigmoid_cross_entropy_with_logits(target, output)
        losses[name] = tf.reduce_mean(tf.reduce_sum(targets["weight"] * cells, axis=2), axis=1)
    return losses
