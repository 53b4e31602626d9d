"""Algorithm 1 with nothing around it: every recording is trained on, and only its onsets."""

from collections.abc import Callable, Mapping

from countem_tf.audio.cache import CachedAudio
from countem_tf.em.algorithm import CountEM
from countem_tf.em.listening import Listener
from countem_tf.em.state import Estimate, State
from countem_tf.inference.activations import Activations
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labels import Labels
from countem_tf.models.contract import Transcriber
from countem_tf.training.cluster import Cluster
from countem_tf.training.loop import Loop
from countem_tf.training.pipeline import Crops
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.settings import RunSettings
from countem_tf.training.step import Trainer
from countem_tf.training.teacher import frozen_copy


def assemble(
    model: Transcriber,
    recordings: Mapping[str, CachedAudio],
    labeler: Callable[[str, Activations], Estimate],
    cluster: Cluster,
    folder: RunFolder,
    settings: RunSettings,
) -> CountEM:
    """It goes on from the folder's checkpoint, if there is one."""
    # Heads that share the onsets' weights are held to what they said at the start.
    heads = model.em_heads
    teacher = frozen_copy(model, cluster) if heads[1:] else None
    trainer = Trainer(model, heads, cluster.strategy, settings, teacher=teacher)
    loop = Loop(trainer, cluster, folder, settings)
    state = State.from_tree(tree) if (tree := loop.restore()) else State()
    loop.state = state.to_tree

    def make_crops(labels: Mapping[str, Labels]) -> Crops:
        labelled = [(recordings[name], found) for name, found in labels.items()]
        return Crops(model, labelled, settings, taught=[heads[1:]] * len(labelled))

    listener = Listener(Predictor(model, strategy=cluster.strategy), cluster, loop)
    return CountEM(recordings, labeler, make_crops, listener, loop, state)
