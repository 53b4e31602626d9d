import numpy as np
import pytest
import tensorflow as tf
from tiny_runs import TINY_MODEL

from countem_tf.audio.cache import store_audio
from countem_tf.labeling.labels import Labels
from countem_tf.models.registry import ARCHITECTURES
from countem_tf.models.storage import load_model
from countem_tf.notes import Notes
from countem_tf.training.cluster import Cluster
from countem_tf.training.pipeline import Crops
from countem_tf.training.settings import RunSettings
from countem_tf.training.step import Trainer
from countem_tf.training.teacher import frozen_copy, with_taught_targets
from countem_tf.training.workers import Workers

NOISE = np.random.default_rng(0).normal(0, 0.1, (2, 8000)).astype(np.float32)
SETTINGS = RunSettings(run_dir="unused", batch_size=2, crop_seconds=0.5, optimizer="adam")


@pytest.fixture
def recordings(tmp_path):
    """One with a note, and one with none."""
    audio = store_audio(tmp_path / "a", NOISE[0])
    return [(audio, Labels(Notes.of([0.2], [0.3], [60]))), (audio, Labels(Notes.of()))]


def test_only_crops_of_the_taught_recordings_are_marked(recordings):
    crops = Crops(load_model(TINY_MODEL), recordings, SETTINGS, taught=[(), ("onset",)])
    found = list(crops.batches(0, 8).unbatch().as_numpy_iterator())
    assert {(*crop["is_taught"], crop["onset"].any()) for crop in found} == {
        (1, 0, 0, 0),
        (0, 0, 0, 1),
    }


@pytest.mark.parametrize(
    ("name", "sizes"), [("compact", {"channels": 6, "blocks": 1}), ("onsets_frames", {"width": 2})]
)
def test_a_taught_crop_gets_what_the_model_heard_when_it_was_copied(name, sizes):
    model = ARCHITECTURES[name](**sizes)
    heard = tf.sigmoid(model(NOISE)["onset"]).numpy()
    teacher = frozen_copy(model, Cluster(Workers(), 1))
    model.set_weights([weight + 1 for weight in model.get_weights()])
    batch = {"onset": tf.ones_like(heard), "is_taught": tf.constant([[False], [True]])}
    targets = tf.function(with_taught_targets, autograph=False)(
        teacher, model.features(NOISE), batch, ("onset",)
    )
    np.testing.assert_allclose(targets["onset"], [np.ones_like(heard[0]), heard[1]], atol=1e-5)


def test_a_student_that_equals_its_teacher_learns_only_from_the_other_crops(recordings):
    model = load_model(TINY_MODEL)
    strategy, teacher = tf.distribute.get_strategy(), load_model(TINY_MODEL)
    trainer = Trainer(model, model.em_heads, strategy, SETTINGS, teacher=teacher)
    (batch,) = Crops(model, recordings, SETTINGS, taught=[model.em_heads] * 2).batches(0, 1)
    assert trainer.step(batch, 0)["gradient_norm"] < 1e-4
    assert (
        trainer.step({**batch, "is_taught": tf.constant([[True] * 3, [False] * 3])}, 0)[
            "gradient_norm"
        ]
        > 1
    )
