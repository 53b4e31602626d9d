"""What the shipped model, `bundled.keras`, hears in a generated clip.

Only new bundled weights are a reason to store these anew. From the repository's root, run
`PYTHONPATH=.:tests python tests/pinned/test_bundled_model.py`.
"""

from pathlib import Path

import numpy as np
import pytest
from notes_compared import assert_same_notes
from plain_music import RATE_HZ, pinned_clip

import countem_tf

STORED = Path(__file__).with_name("bundled_outputs.npz")
HEADS = ("onset", "sustain", "velocity")
CLIP = pinned_clip()
# The first and the last two seconds, and those around the start of the silence.
FRAMES = np.r_[:64, 280:344, -64:0]


@pytest.mark.parametrize("head", HEADS)
def test_predict_gives_the_stored_activations(head):
    found = getattr(countem_tf.predict(CLIP, RATE_HZ), head)[FRAMES]
    np.testing.assert_allclose(found, np.load(STORED)[head] / 65535, atol=1e-4)


def test_transcribe_gives_the_stored_notes():
    assert_same_notes(countem_tf.transcribe(CLIP, RATE_HZ).rows(), np.load(STORED)["notes"])


if __name__ == "__main__":
    heard = countem_tf.predict(CLIP, RATE_HZ)
    heads = {h: np.rint(getattr(heard, h)[FRAMES] * 65535).astype(np.uint16) for h in HEADS}
    np.savez_compressed(STORED, notes=countem_tf.transcribe(CLIP, RATE_HZ).rows(), **heads)
