"""The beat network as a Keras model, and its losses."""

from dataclasses import replace
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from countem_tf.models.taps import padded_taps
from countem_tf.notation.network import DILATIONS, NO_PULSE, PERIODS_S, WRONG_PULSE, Network
from countem_tf.pretraining.beats.examples import PULSES, Example
from countem_tf.training.step import Batch, Trainer

_PERIOD_WEIGHT = 0.5


class BeatModel(keras.Model):
    """Holds the weights of `notation.network`, sized for an example's features."""

    all_heads = ("phase", "period", "place")
    is_shipped, fills_a_core = True, False

    def __init__(self, example: Example, channels: int) -> None:
        super().__init__(name="beats")
        inputs = {f"{name}_in": example[name].shape[-1] for name in ("events", "hints", "beats")}
        shapes = {name: (size, channels) for name, size in inputs.items()}
        shapes["chosen_in"] = (3 * channels, channels)
        classes = (NO_PULSE + 1, len(PERIODS_S), WRONG_PULSE + 1)
        for head, size in zip(self.all_heads, classes, strict=True):
            shapes[f"{head}_readout"] = (channels, size)
        for stack, dilations in DILATIONS.items():
            for index in range(len(dilations)):
                shapes[f"{stack}_{index}_taps"] = (3 * channels, channels)
                shapes[f"{stack}_{index}_mix"] = (channels, channels)
        for name, shape in shapes.items():
            # With no normalisation, each block must start by adding little.
            scale = 0.1 if name.endswith(("mix", "readout", "hints_in")) else 1.0
            self.add_weight(shape, keras.initializers.VarianceScaling(scale), name=name)
            if not name.endswith("mix"):
                self.add_weight(shape[1:], "zeros", name=f"{name}_bias")
        self.built = True

    def call(self, batch: Batch, stride: int = 1) -> dict[str, Any]:
        """Each head's logits, for `stride` clips side by side."""
        weights = {weight.name: tf.convert_to_tensor(weight) for weight in self.weights}
        network = Network(weights, keras.ops, padded_taps, stride)
        events, beats = (tf.cast(batch[name], tf.float32) for name in ("events", "beats"))
        hidden, phase, period = network.hear_events(events, batch["hints"], batch["event_mask"])
        network = replace(network, stride=PULSES * stride)
        place = network.hear_beats(hidden, batch["chosen"], beats, batch["beat_mask"])
        return {"phase": phase, "period": period, "place": place}

    def arrays(self) -> dict[str, Any]:
        """The weights as they are stored."""
        return {weight.name: weight.numpy().astype(np.float16) for weight in self.weights}


class BeatTrainer(Trainer):
    """The same update, on the cross-entropy of each head."""

    def _batch_gradients(self, targets: Batch, scale: tf.Tensor) -> Any:
        model: Any = self.model
        has_pulse = tf.cast(targets["phase"] != NO_PULSE, tf.float32)
        event_mask, beat_mask = targets["event_mask"][:, 0], targets["beat_mask"][:, 0]
        masks = event_mask, _PERIOD_WEIGHT * event_mask * has_pulse, beat_mask
        with tf.GradientTape() as tape:
            logits, losses = model.call(targets, self._settings.batch_size), {}
            for head, mask in zip(self._heads, masks, strict=True):
                each = tf.nn.sparse_softmax_cross_entropy_with_logits(targets[head], logits[head])
                losses[head] = tf.reduce_mean(mask * each)
            losses["total"] = tf.reduce_sum(list(losses.values()))
        return tape.gradient(losses["total"], self._weights), losses
