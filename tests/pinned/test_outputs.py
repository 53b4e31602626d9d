"""What release 0.1.0's bundled weights gave for a generated clip. Never regenerate these files.

Activations are stored as 16-bit fractions of one.
"""

from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from notes_compared import assert_same_notes
from plain_music import RATE_HZ, pinned_clip

import countem_tf

MODEL = Path(__file__).with_name("compact.keras")
STORED = np.load(Path(__file__).with_name("outputs.npz"))
CLIP = pinned_clip()


@pytest.mark.parametrize("head", ["onset", "sustain", "velocity"])
def test_the_network_gives_its_stored_activations(head):
    output = countem_tf.load_model(MODEL)(CLIP[None, : 4 * RATE_HZ])[head][0]
    found = output if head == "velocity" else tf.sigmoid(output)
    np.testing.assert_allclose(found, STORED[head] / 65535, atol=1e-4)


@pytest.mark.parametrize(("name", "tuning_cents"), [("notes", None), ("notes_at_a440", 0)])
def test_transcribe_gives_the_stored_notes(name, tuning_cents):
    notes = countem_tf.transcribe(CLIP, RATE_HZ, model=MODEL, tuning_cents=tuning_cents)
    assert_same_notes(notes.rows(), STORED[name])


def test_the_saved_model_gives_the_stored_posteriorgram_and_notes(tmp_path):
    countem_tf.export(tmp_path, model=MODEL)
    saved = tf.saved_model.load(str(tmp_path))
    outputs = saved.signatures["serving_default"](audio=tf.constant(CLIP))
    stored = STORED["posteriorgram"] / 65535
    np.testing.assert_allclose(outputs["onset_probabilities"], stored, atol=1e-4)
    assert_same_notes(outputs["notes"].numpy(), STORED["notes"])
