import numpy as np
import pytest
import tensorflow as tf

from countem_tf.audio.cache import store_audio
from countem_tf.labeling.labels import Labels, pitches_near
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import LOWEST_PITCH, Notes
from countem_tf.training.pipeline import Crops
from countem_tf.training.settings import RunSettings
from countem_tf.training.step import Trainer

NOISE = np.random.default_rng(0).normal(size=16_000).astype(np.float32)
SETTINGS = RunSettings(run_dir="unused", batch_size=2, crop_seconds=1)


def labels_of(*pitches):
    return Labels(Notes.of([0.4] * len(pitches), [0.6] * len(pitches), pitches))


def small_model():
    model = CompactTranscriber(channels=6, blocks=1, registers=2)
    model.build()
    rng = np.random.default_rng(0)
    model.set_weights([rng.normal(0, 0.2, weight.shape) for weight in model.weights])
    return model


def test_the_range_has_a_margin_and_leaves_out_a_stray_note():
    labels = [labels_of(*[50, 60] * 200), labels_of(100)]
    assert pitches_near(labels, 12) == range(38, 73)
    assert pitches_near(labels, 48) is None
    assert pitches_near([labels_of()], 12) is None


def test_a_key_whose_related_keys_are_all_computed_hears_the_same():
    model = small_model()
    intervals = model.blocks[0].intervals
    intervals.assign(intervals * (np.abs(np.arange(175) - 87) <= 5))
    features = model.features(NOISE[None])
    whole = model.heads(features, ("onset",))["onset"][..., 20:50]
    part = model.heads_of_keys(features, ("onset",), slice(*tf.constant([20, 50])))["onset"]
    np.testing.assert_allclose(part[..., 5:-5], whole[..., 5:-5], atol=1e-5)
    assert np.abs(part - whole).max() > 1e-3


@pytest.mark.parametrize("pitch", [23, 60, 106])
def test_a_crops_keys_move_with_its_shift_and_stay_on_the_keyboard(tmp_path, pitch):
    audio = store_audio(tmp_path / "a", NOISE)
    recordings, pitches = (
        [(audio, labels_of(pitch)), (audio, labels_of())],
        range(pitch - 3, pitch + 4),
    )
    crops = Crops(small_model(), recordings, SETTINGS, pitches=[pitches, None])
    seen = set()
    for crop in crops.batches(0, 12).unbatch().as_numpy_iterator():
        first, stop = crop["keys"]
        seen.add(stop - first)
        assert 0 <= first < stop <= 88
        for key in np.flatnonzero(crop["onset"].any(axis=0)):
            assert abs(key + LOWEST_PITCH - pitch) <= 5
            assert (first, stop) == (max(key - 3, 0), min(key + 4, 88))
    assert {7, 88} <= seen


def test_a_step_on_some_keys_trains_only_the_intervals_between_them(tmp_path):
    model = small_model()
    recordings = [(store_audio(tmp_path / "a", NOISE), labels_of(60))]
    (batch,) = Crops(model, recordings, SETTINGS, pitches=[range(55, 66)]).batches(0, 1)
    before = model.blocks[0].intervals.numpy()
    Trainer(model, model.em_heads, tf.distribute.get_strategy(), SETTINGS).step(batch, 1e-2)
    has_moved = (model.blocks[0].intervals.numpy() != before).any(axis=0)
    assert list(np.flatnonzero(has_moved) - 87) == list(range(-10, 11))
