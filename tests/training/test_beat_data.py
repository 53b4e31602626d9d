"""The beat network's examples, and that Keras and NumPy compute the same network."""

import numpy as np
import pytest

from countem_tf.notation import network
from countem_tf.notation.beats import Beats, Meter
from countem_tf.notes import Notes
from countem_tf.pretraining.beats.examples import Clips, to_example
from countem_tf.pretraining.beats.model import BeatModel
from countem_tf.pretraining.beats.passage import Passage, Take
from countem_tf.pretraining.beats.playing import play
from countem_tf.pretraining.beats.settings import BeatSettings
from countem_tf.pretraining.beats.sources import Sources


def test_targets_of_an_upbeat_a_chord_and_a_syncopation():
    onset_s = np.array([0.5, 1, 1.01, 1.25, 1.75, 2.5])
    beats = Beats(np.arange(1, 6) / 2, np.array([3, 1, 2, 3, 1]))
    example = to_example(Take(Notes.of(onset_s, onset_s + 0.2, 60 + np.arange(6)), beats), 1, 0.5)
    assert example["event_mask"].sum() == example["beat_mask"][::2].sum() == 5
    assert example["phase"][:5].tolist() == [0, 0, 7, 7, 0]
    assert network.PERIODS_S[example["period"][:5]] == pytest.approx(0.5, rel=0.05)
    assert [network.BAR_PLACES[n] for n in example["place"][:10:2]] == [(3, p) for p in beats.place]
    assert example["place"][1::2][example["beat_mask"][1::2, 0] > 0].tolist() == [11] * 4


def test_rubato_takes_the_beats_along_with_the_notes():
    onset = np.arange(128) / 2
    notes = Notes.of(onset, onset + 0.5, 60 + np.arange(128) % 7, 0)
    passage = Passage(notes, np.full(64, 0.6), np.resize([1, 2, 3, 4], 64), Meter(4, 4))
    strict, free = (play(np.random.default_rng(1), passage, freedom) for freedom in (0, 1))
    assert np.diff(free.beats.time_s).std() > 2 * np.diff(strict.beats.time_s).std()
    assert abs(free.notes.onset_s - free.beats.time_s[:, None]).min(axis=1).max() < 0.04


def test_a_padded_clip_in_a_keras_batch_gets_what_numpy_gives_it_alone(tmp_path):
    clips = Clips(Sources({}), BeatSettings(run_dir=tmp_path, clips=3, batch_size=3))
    batch, model = clips.batch(0), BeatModel(clips.examples[0], 8)
    batch["event_mask"][3 * 200 :], batch["beat_mask"][6 * 20 :] = 0, 0
    both = batch | {f"{name} logits": x.numpy() for name, x in model.call(batch, 3).items()}
    own = {name: x[1 :: 3 if len(x) == len(batch["events"]) else 6] for name, x in both.items()}
    events, beats = int(own["event_mask"].sum()), int(own["beat_mask"].sum())
    alone = network.Network({weight.name: weight.numpy() for weight in model.weights})
    hidden, phase, _ = alone.hear_events(own["events"][:events], own["hints"][0])
    place = alone.hear_beats(hidden, own["chosen"][:beats] // 3, own["beats"][:beats])
    assert phase == pytest.approx(own["phase logits"][:events], abs=1e-4)
    assert place == pytest.approx(own["place logits"][:beats], abs=1e-4)
