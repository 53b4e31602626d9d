"""A frozen copy of a model, whose outputs are targets: they keep its student near to it."""

import tensorflow as tf

from countem_tf.models.contract import Transcriber
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.cluster import Cluster


def frozen_copy(model: Transcriber, cluster: Cluster) -> Transcriber:
    """The chief's model as it is now, on every replica. All workers must call this."""
    weights = model.get_weights() if cluster.workers.is_chief else []
    with cluster.strategy.scope():
        copy = type(model).from_config(model.get_config())
        if not copy.built:
            copy.build()
    copy.set_weights(bytes_to_tree(cluster.exchange(tree_to_bytes(weights))[0]))
    return copy


def with_taught_targets(
    teacher: Transcriber, features: tf.Tensor, batch: dict[str, tf.Tensor], heads: tuple[str, ...]
) -> dict[str, tf.Tensor]:
    """The batch, with the teacher's outputs as the heads' targets in each crop that `is_taught`.

    A student that equals its teacher has no gradient on such a crop.
    """
    given = {name: batch[name] for name in heads}

    def taught() -> dict[str, tf.Tensor]:
        return {
            name: tf.where(
                batch["is_taught"][:, tf.newaxis, tf.newaxis],
                output if name == "velocity" else tf.sigmoid(output),
                given[name],
            )
            for name, output in teacher.heads(features, heads, training=False).items()
        }

    return {**batch, **tf.cond(tf.reduce_any(batch["is_taught"]), taught, lambda: given)}
