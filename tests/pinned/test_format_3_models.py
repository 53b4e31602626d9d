"""Stored models with parts, and of a plain Keras network, go on saying what they said."""

import numpy as np
import pytest
from plain_music import RATE_HZ, pinned_clip
from processes import ROOT

import countem_tf

MODELS = ROOT / "tests/stored/v3/models"


@pytest.mark.parametrize(
    ("name", "head", "parts"), [("parts", "part", ("Flöte", "Cello")), ("plain", "onset", ())]
)
def test_it_opens_and_gives_the_same_activations(name, head, parts):
    model = countem_tf.load_model(MODELS / f"{name}.keras")
    heard = getattr(countem_tf.predict(pinned_clip()[:12_000], RATE_HZ, model=model), head)
    assert model.parts == parts
    np.testing.assert_allclose(heard[::4], np.load(MODELS / "outputs.npz")[name], atol=1e-3)
