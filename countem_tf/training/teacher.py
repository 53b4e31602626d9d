"""A frozen copy of a model, whose outputs are targets: they keep its student near to it."""

import tensorflow as tf

from countem_tf.models.contract import Transcriber
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.cluster import Cluster


def copy_model(model: Transcriber) -> Transcriber:
    """With weights of its own, which belong to no strategy."""
    copy = _rebuilt(model)
    copy.set_weights(model.get_weights())
    return copy


def frozen_copy(model: Transcriber, cluster: Cluster) -> Transcriber:
    """The chief's model as it is now, on every replica. All workers must call this."""
    weights = model.get_weights() if cluster.workers.is_chief else []
    with cluster.strategy.scope():
        copy = _rebuilt(model)
    copy.set_weights(bytes_to_tree(cluster.exchange(tree_to_bytes(weights))[0]))
    return copy


def with_taught_targets(
    teacher: Transcriber, features: tf.Tensor, batch: dict[str, tf.Tensor], heads: tuple[str, ...]
) -> dict[str, tf.Tensor]:
    """The batch, with the teacher's outputs as targets where `is_taught` `[batch, heads]` says so.

    A student that equals its teacher has no gradient there.
    """
    given = {name: batch[name] for name in heads}

    def taught() -> dict[str, tf.Tensor]:
        outputs = teacher.heads(features, heads, False)
        return {
            name: tf.where(
                tf.reshape(batch["is_taught"][:, index], [-1] + [1] * (given[name].shape.rank - 1)),
                outputs[name] if name == "velocity" else tf.sigmoid(outputs[name]),
                given[name],
            )
            for index, name in enumerate(heads)
        }

    return {**batch, **tf.cond(tf.reduce_any(batch["is_taught"]), taught, lambda: given)}


def _rebuilt(model: Transcriber) -> Transcriber:
    copy = type(model).from_config(model.get_config())
    if not copy.built:
        copy.build()
    return copy
