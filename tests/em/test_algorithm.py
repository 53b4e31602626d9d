"""Algorithm 1 by itself: with a labeler of our own, and nothing of `adapt`."""

import numpy as np
import pytest
from tiny_runs import TINY_MODEL

from countem_tf.audio.cache import store_audio
from countem_tf.em.algorithm import CountEM
from countem_tf.em.listening import Listener
from countem_tf.em.state import Estimate, State
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labels import Labels
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.cluster import Cluster
from countem_tf.training.loop import Loop
from countem_tf.training.pipeline import Crops
from countem_tf.training.run_folder import RunFolder
from countem_tf.training.settings import RunSettings
from countem_tf.training.step import Trainer
from countem_tf.training.workers import Workers


@pytest.fixture
def em(tmp_path):
    """Each pass's labels have its number as their velocity. It records what it trains on."""
    settings = RunSettings(run_dir=tmp_path, batch_size=1, crop_seconds=0.5, optimizer="adam")
    cluster, noise = Cluster(Workers(), 1), np.random.default_rng(0).normal(0, 0.1, 9000)
    with cluster.strategy.scope():
        model = load_model(TINY_MODEL)
    trainer = Trainer(model, model.em_heads, cluster.strategy, settings)
    loop = Loop(trainer, cluster, RunFolder(settings, "train"), settings)
    recordings = {name: store_audio(tmp_path / name, noise) for name in "ab"}
    distances, trained_on = {"a": [5, 7, 4, 4], "b": [9, 8, 8, 9]}, []

    def label(name, _activations):
        notes = Notes.of([0.2], [0.3], [60], 5 - len(distances[name]))
        return Estimate(Labels(notes), distances[name].pop(0))

    def make_crops(labels):
        trained_on.append([found.notes.velocity[0] for found in labels.values()])
        return Crops(model, [(recordings[name], labels[name]) for name in labels], settings)

    listener = Listener(Predictor(model), cluster, loop)
    return CountEM(recordings, label, make_crops, listener, loop, State()), trained_on


def test_labels_are_replaced_only_when_their_distance_falls(em):
    em, trained_on = em
    assert [(number, em.loop.step) for number in em.passes(4, 6)] == [
        (1, 1),
        (2, 3),
        (3, 4),
        (4, 6),
    ]
    assert trained_on == [[1, 1], [1, 2], [3, 2], [3, 2]]
    outcomes = [(done.distance, done.accepted) for done in em.state.passes]
    assert outcomes == [(14, 2), (13, 1), (12, 1), (12, 0)]


def test_a_caller_may_stop_and_go_on_and_the_state_survives_a_checkpoint(em):
    em, trained_on = em
    assert next(em.passes(3, 3)) == 1
    assert list(em.passes(3, 3)) == [1, 2, 3]
    assert len(trained_on) == 3
    restored = State.from_tree(bytes_to_tree(tree_to_bytes(em.state.to_tree())))
    assert restored.passes == em.state.passes
    assert restored.labels["a"].notes.rows().tolist() == [[0.2, 0.3, 60, 3]]
