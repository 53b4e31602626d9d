import json
import subprocess
import sys

import numpy as np
import pytest
import tensorflow as tf
from processes import ROOT

from countem_tf.training.loop import learning_rate
from countem_tf.training.loss import head_losses
from countem_tf.training.settings import RunSettings

# Logical devices can be made only before TensorFlow's first use, so this needs its own process.
ONE_AND_TWO_REPLICAS = """
import json, sys
from pathlib import Path
import keras, numpy as np, tensorflow as tf
from countem_tf.audio.cache import store_audio
from countem_tf.labeling.labels import Labels
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import Notes
from countem_tf.training.cluster import Cluster
from countem_tf.training.pipeline import Crops
from countem_tf.training.settings import RunSettings
from countem_tf.training.step import Trainer
from countem_tf.training.workers import Workers

audio = store_audio(Path(sys.argv[1]), np.random.default_rng(0).normal(size=64000))
examples = [(audio, Labels(Notes.of([1, 2, 3], [2, 3, 4], [60, 64, 67])))]
sizes = {"batch_size": 4, "crop_seconds": 1}
settings = RunSettings(run_dir="unused", optimizer="adam", clip_norm=0.05, **sizes)
report = {}
for replicas in (2, 1):
    cluster = Cluster(Workers(), replicas)
    strategy = cluster.strategy
    keras.utils.set_random_seed(0)
    with strategy.scope():
        model = CompactTranscriber(channels=6, blocks=1)
        model.build()
    flat = lambda values: np.concatenate([np.ravel(value) for value in values])
    start = flat(model.get_weights())
    trainer = Trainer(model, model.em_heads, strategy, settings)
    crops = Crops(model, examples, settings)
    batches = cluster.distribute(lambda c: crops.batches(0, 1, c))
    results = trainer.step(next(batches), 1e-3)
    report[strategy.num_replicas_in_sync] = {
        **results,
        "update": (flat(model.get_weights()) - start).tolist(),
        "momentum": flat(v.numpy() for v in trainer.variables if "momentum" in v.name).tolist(),
    }
print(json.dumps(report))
"""


def test_one_and_two_replicas_give_the_same_clipped_update(tmp_path):
    command = [sys.executable, "-c", ONE_AND_TWO_REPLICAS, tmp_path / "audio"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    one, two = (json.loads(done.stdout)[replicas] for replicas in "12")
    assert two["total"] == pytest.approx(one["total"], rel=1e-5)
    assert two["gradient_norm"] == pytest.approx(one["gradient_norm"], rel=1e-4)
    assert np.abs(one["update"]).max() == pytest.approx(1e-3, rel=0.01)
    np.testing.assert_allclose(two["update"], one["update"], atol=2e-6)
    # Adam's update hides the gradient's scale; its momentum, a tenth of the gradient, shows it.
    assert one["gradient_norm"] > 1
    for run in (one, two):
        assert np.linalg.norm(run["momentum"]) == pytest.approx(0.005, rel=1e-3)


def test_the_onset_loss_is_the_papers_weighted_cross_entropy():
    probability, label = np.array([[[0.8, 0.3], [0.1, 0.6]]]), np.array([[[1.0, 0], [0, 1]]])
    targets = {"onset": tf.constant(label), "weight": tf.constant(np.array([[[1.0, 1], [0, 1]]]))}
    logits = tf.constant(np.log(probability / (1 - probability)))
    losses = head_losses({"onset": logits}, targets, positive_weight=2.0)
    by_hand = -(2 * np.log(0.8) + np.log(0.7) + 2 * np.log(0.6))
    assert losses["onset"].numpy() == pytest.approx([by_hand / 2])


def test_a_velocity_that_is_not_known_costs_nothing():
    ones = tf.ones([3, 1, 1])
    targets = {"onset": ones, "weight": ones, "velocity": tf.reshape([0, 0.6, 0.7], [3, 1, 1])}
    unknown, near, far = head_losses({"velocity": ones / 2}, targets, 2.0)["velocity"].numpy()
    assert unknown == 0 < near == pytest.approx(far / 4)


def test_the_learning_rate_rises_and_falls_within_each_cycle():
    settings = RunSettings(run_dir="unused", learning_rate=1.0)
    rates = [learning_rate(settings, step, range(100, 200)) for step in (100, 109, 130, 165, 199)]
    assert rates == pytest.approx([0.1, 1, 1, 0.5, 1 / 70])
    constant = RunSettings(run_dir="unused", learning_rate=1.0, schedule="constant")
    assert learning_rate(constant, 199, range(100, 200)) == 1
