"""The parts of labels, from a score or from counts."""

from dataclasses import replace

import numpy as np
import pretty_midi
import pytest
import soundfile
from plain_music import RATE_HZ, STRING, compose, play
from tone_model import ToneTranscriber

import countem_tf
from countem_tf import LabelSettings, Notes
from countem_tf.alignment.peaks import find_peaks
from countem_tf.inference.activations import Activations
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.pair import Pair
from countem_tf.labeling.parts import only_parts, part_distance, share_out_parts
from countem_tf.scores.score import Counts
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes


def test_label_writes_a_track_for_each_part_and_a_unison_in_both(tmp_path):
    high, low = compose(0, 10, [(68, 80, 0.4)]), compose(1, 10, [(50, 62, 0.4)])
    low[0, 2] = high[0, 2]
    (data := tmp_path / "data").mkdir()
    soundfile.write(data / "a.wav", play(np.r_[high, low[1:]], 10, STRING), RATE_HZ)
    parts = {("Flöte", 73): high, ("Cello", 42): low}
    score = Notes.merged(
        Notes.from_rows(rows * [1.3, 1.3, 1, 1], part=name, program=program)
        for (name, program), rows in parts.items()
    )
    countem_tf.write_midi(data / "a.mid", score, separate=True)

    countem_tf.label(data, tmp_path / "out", separate=True, picture=False)
    tracks = pretty_midi.PrettyMIDI(str(tmp_path / "out/a.mid")).instruments
    names = [(track.name.encode("latin-1").decode(), track.program) for track in tracks]
    assert names == list(parts)
    for track, rows in zip(tracks, parts.values(), strict=True):
        found = sorted((note.start, note.pitch) for note in track.notes)
        np.testing.assert_allclose(found, rows[:, [0, 2]], atol=0.03)
    merged = countem_tf.label(data, tmp_path / "one", picture=False).notes["a"]
    assert len(merged) == len(score) - 1
    assert len(pretty_midi.PrettyMIDI(str(tmp_path / "one/a.mid")).instruments) == 1


def pair_of(leanings, counted):
    """Middle C once a second. The model leans so far to part a, and a and b have these counts."""
    model = ToneTranscriber()
    model.parts = ("b", "a")
    steps = np.arange(len(leanings), dtype=float)
    notes, frames = Notes.of(steps, steps + 0.5, [60] * len(steps)), 32 * len(steps)
    leaning = np.array(leanings, np.float32)[
        (np.arange(frames) * 0.032 + 0.1).astype(int).clip(0, len(steps) - 1)
    ]
    part = np.tile(np.c_[1 - leaning, leaning][:, None], (1, 88, 1))
    peaks = find_peaks(Activations(512, np.zeros((frames, 88), np.float32), part=part), 1)
    each = np.zeros((2, 1, 88), int)
    each[:, 0, 60 - 21] = counted
    counts = Counts(np.zeros(1), np.full(1, np.inf), each.sum(axis=0), ["a", "b"], each)
    return Pair(model, peaks, counts, "name", False, LabelSettings()), notes


@pytest.mark.parametrize(
    ("leanings", "counted", "expected"),
    [
        ([0.9, 0.2, 0.8, 0.1], [2, 2], "abab"),
        ([0.99, 0.6, 0.98, 0.7], [2, 2], "abab"),  # the counts overrule a model that leans to a
        ([0.99, 0.6, 0.98, 0.7], [4, 4], "abab"),
        ([0.1, 0.2, 0.1, 0.2], [4, 0], "aaaa"),
        ([0.5, 0.5, 0.5, 0.5], [2, 2], "????"),  # nothing to go by
    ],
)
def test_a_pitchs_notes_are_shared_out_by_the_parts_counts(leanings, counted, expected):
    shared = share_out_parts(*pair_of(leanings, counted))
    assert "".join(name or "?" for name in shared.part) == expected


def test_the_distance_is_of_each_parts_summed_evidence():
    # The model gives a 3 and b 1.
    assert part_distance(*pair_of([1, 1, 0.5, 0.5], [2, 2])) == pytest.approx(2**0.5)


def test_following_drops_the_other_notes_but_keeps_a_unison_and_survives_a_checkpoint():
    notes = Notes.of([0, 1, 2], [1, 2, 3], [60, 62, 64], part=["a", "b", "b"])
    labels = Labels(notes, doubles=Notes.of([1], [2], [62], part="a"))
    labels = Labels.from_tree(bytes_to_tree(tree_to_bytes(labels.to_tree())))
    followed = only_parts(replace(labels, others=notes, sounding=notes), ("a",))
    assert followed.all_notes.pitch.tolist() == [60, 62]
    assert not len(followed.sounding)
    assert len(only_parts(labels, ("a", "b")).notes) == 3
