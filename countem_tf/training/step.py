"""One distributed training step."""

from collections.abc import Iterator
from contextlib import contextmanager

import keras
import tensorflow as tf

from countem_tf.models.contract import Transcriber
from countem_tf.system.cores import usable_cores
from countem_tf.system.devices import visible_gpus
from countem_tf.training.loss import head_losses
from countem_tf.training.settings import RunSettings
from countem_tf.training.teacher import with_taught_targets

Batch = dict[str, tf.Tensor]
#: One for each weight, and each head's loss with their total.
_Gradients = tuple[list[tf.Tensor], dict[str, tf.Tensor]]


class Trainer:
    """Trains some heads of a model that was made in `strategy`'s scope.

    A `teacher`, made in that scope too, gives the targets of the crops that are `is_taught`.
    """

    def __init__(
        self,
        model: Transcriber,
        heads: tuple[str, ...],
        strategy: tf.distribute.Strategy,
        settings: RunSettings,
        average_momentum: float = 0.0,
        *,
        teacher: Transcriber | None = None,
    ) -> None:
        self.model, self._teacher = model, teacher
        self._heads, self._strategy, self._settings = heads, strategy, settings
        self._weights = _weights_behind(model, heads)
        with strategy.scope():
            self._descent = _make_optimizer(settings.optimizer, average_momentum)
            self._optimizer = self._descent
            if settings.mixed_precision == "float16":
                self._optimizer = keras.optimizers.LossScaleOptimizer(self._descent)
            self._optimizer.build(self._weights)
        self._graph = tf.function(self._distributed_step, autograph=False)

    @property
    def variables(self) -> list[keras.Variable]:
        """All that a checkpoint must hold for training to go on exactly."""
        return [*self.model.variables, *self._optimizer.variables]

    def step(self, batch: Batch, learning_rate: float) -> dict[str, float]:
        """Updates the weights. Returns each head's loss, their `total` and the `gradient_norm`."""
        results = self._graph(batch, tf.constant(learning_rate, tf.float32))
        return {name: float(value) for name, value in results.items()}

    @contextmanager
    def averaged_weights(self) -> Iterator[None]:
        """Within it the model has the moving average of its weights, if one is kept."""
        latest = [weight.numpy() for weight in self._weights]
        self._descent.finalize_variable_values(self._weights)
        try:
            yield
        finally:
            for weight, value in zip(self._weights, latest, strict=True):
                weight.assign(value)

    def _distributed_step(self, batch: Batch, learning_rate: tf.Tensor) -> dict[str, tf.Tensor]:
        self._descent.learning_rate = learning_rate
        results = self._strategy.run(self._replica_step, (batch,))
        return self._strategy.experimental_local_results(results)[0]

    def _replica_step(self, batch: Batch) -> dict[str, tf.Tensor]:
        scale = tf.convert_to_tensor(self._optimizer.scale_loss(tf.constant(1.0)))
        gradients, losses = self._gradients(batch, scale)
        # Keras would clip each replica's share by itself, and the update would depend on their
        # number. So the sum is clipped here, and shared out again for Keras to add up.
        context = tf.distribute.get_replica_context()
        replicas = context.num_replicas_in_sync
        if replicas > 1:
            gradients, losses = context.all_reduce("SUM", (gradients, losses))
        norm = tf.linalg.global_norm(gradients) / scale
        factor = tf.minimum(1.0, self._settings.clip_norm / norm) / replicas
        self._optimizer.apply([gradient * factor for gradient in gradients], self._weights)
        return {**losses, "gradient_norm": norm}

    def _gradients(self, batch: Batch, scale: tf.Tensor) -> _Gradients:
        if visible_gpus() or not self.model.fills_a_core:
            return self._batch_gradients(batch, scale)

        # One crop to a core, whose cache it fits. The sum over crops has a fixed order.
        def of_crop(crop: Batch) -> _Gradients:
            return self._batch_gradients({n: x[tf.newaxis] for n, x in crop.items()}, scale)

        losses = dict.fromkeys([*self._heads, "total"], tf.float32)
        each = tf.map_fn(
            of_crop,
            batch,
            fn_output_signature=([tf.float32] * len(self._weights), losses),
            parallel_iterations=usable_cores(),
        )
        return tf.nest.map_structure(lambda values: tf.reduce_sum(values, axis=0), each)

    def _batch_gradients(self, targets: Batch, scale: tf.Tensor) -> _Gradients:
        features = self.model.features(targets["audio"], 0.0)
        if self._teacher is not None and "is_taught" in targets:
            targets = with_taught_targets(self._teacher, features, targets, self._heads)
        with tf.GradientTape() as tape:
            outputs = self.model.heads(features, self._heads, True)
            outputs = {name: outputs[name] for name in self._heads}
            by_crop = head_losses(outputs, targets, self.model.positive_weight)
            losses = {n: tf.reduce_sum(x) / self._settings.batch_size for n, x in by_crop.items()}
            losses["total"] = tf.reduce_sum(list(losses.values()))
            scaled = losses["total"] * scale
        return [tf.convert_to_tensor(g) for g in tape.gradient(scaled, self._weights)], losses


def _weights_behind(model: Transcriber, heads: tuple[str, ...]) -> list[keras.Variable]:
    """The trainable weights that the heads depend on."""
    weights = model.trainable_variables
    if set(heads) == set(model.all_heads) and model.is_shipped:
        return weights
    with tf.GradientTape() as tape:
        outputs = model.heads(model.features(tf.zeros([2, 8192]), 0.0), heads, False)
    gradients = tape.gradient([outputs[name] for name in heads], weights)
    return [w for w, gradient in zip(weights, gradients, strict=True) if gradient is not None]


def _make_optimizer(name: str, average_momentum: float) -> keras.optimizers.Optimizer:
    averaging = {"use_ema": average_momentum > 0, "ema_momentum": average_momentum}
    if name == "adam":
        return keras.optimizers.Adam(**averaging)
    muon = keras.optimizers.Muon(
        weight_decay=0.03,
        adam_weight_decay=None,
        adam_lr_ratio=1,
        exclude_layers=["readout", "intervals", "registers"],
        **averaging,
    )
    # Traced once for each shape, and not for each weight: one core idles while a step is traced.
    muon.zeropower_via_newtonschulz5 = tf.function(
        muon.zeropower_via_newtonschulz5, autograph=False
    )
    return muon
