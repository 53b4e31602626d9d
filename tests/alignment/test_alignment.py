import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulated_hearing import compose, hear, one_after_another, perform

from countem_tf.alignment import chain
from countem_tf.alignment.align import align
from countem_tf.alignment.peaks import find_peaks
from countem_tf.notes import Notes


def share_on_time(score, played, activations, **options):
    alignment = align(find_peaks(activations, 2), score, **options)
    assert len(alignment.notes) == len(played)
    return np.mean(np.abs(alignment.onset_s - played.onset_s) < 0.05)


def brute_force_gain(first, second):
    table = np.full((len(first) + 1, len(second) + 1), -np.inf)
    spare = 0.25 * np.clip(first.sum() / max(second.sum(), 1), 0.25, 1)
    for i, j in np.ndindex(len(first), len(second)):
        row, column = 0.25 * first[i].sum(), spare * second[j].sum()
        before = max(0, table[i, j], table[: i + 1, : j + 1].max() - 8)
        paired = before + (1.25 + spare) * np.sqrt(first[i] * second[j]).sum() - row - column
        table[i + 1, j + 1] = max(paired, table[i, j + 1] - row, table[i + 1, j] - column)
    return max(0, table.max())


@given(st.integers(0, 2**32 - 1), st.integers(0, 25))
def test_chain_gain_equals_brute_force(seed, inserted):
    rng = np.random.default_rng(seed)
    first, extra = (np.float32(rng.random((n, 30)) < 0.15) for n in (12, inserted))
    second = np.insert(first, rng.integers(13), extra, axis=0)
    second *= rng.random(second.shape, np.float32)
    found = chain.best_chain(first, second)
    assert found.gain == pytest.approx(brute_force_gain(first, second), abs=1e-3)
    assert (np.diff(found.first) > 0).all()
    assert (np.diff(found.second) > 0).all()


def test_the_banded_chain_finds_the_full_one_across_a_cut(monkeypatch):
    rng = np.random.default_rng(0)
    first = np.float32(rng.random((1500, 88)) < 0.04)
    second = np.delete(first, np.s_[500:900], axis=0)[100:]
    second *= rng.random(second.shape) < 0.8
    full = chain.best_chain(first, second)
    monkeypatch.setattr(chain, "_MOST_CELLS", 10_000)
    banded = chain.best_chain(first, second)
    assert banded.gain == pytest.approx(full.gain)
    assert set((banded.first - banded.second).tolist()) == {100, 500}


@pytest.mark.parametrize("voices", [1, 4])
@pytest.mark.parametrize("score_stretch", [0.1, 1, 10])
def test_any_tempo_with_rubato_and_a_poor_model(score_stretch, voices):
    piece = compose(1, voices=voices)
    played = perform(piece)
    heights = np.random.default_rng(0).choice([0.0, 0.1, 0.5, 0.9, 0.9], len(played))
    activations = hear(played, heights=heights, false_share=0.5)
    score = perform(piece, stretch=score_stretch, rubato=0)
    assert share_on_time(score, played, activations) > 0.9


def test_long_silence_a_pause_and_applause():
    score = compose(2)
    played = perform(score, lead_in_s=60)
    pause_s = 20 * (score.onset_s > 20)
    played = Notes.of(played.onset_s + pause_s, played.offset_s + pause_s, played.pitch)
    rng = np.random.default_rng(0)
    claps_s = np.r_[rng.uniform(0, 10, 100), played.offset_s.max() + rng.uniform(0, 10, 100)]
    claps = Notes.of(claps_s, claps_s + 0.1, rng.integers(40, 100, 200))
    assert share_on_time(score, played, hear(Notes.merged([played, claps]))) > 0.98


def test_a_model_with_finer_frames():
    score = compose(3)
    played = perform(score, stretch=1.4)
    assert share_on_time(score, played, hear(played, hop_samples=160)) > 0.98


def test_a_loosely_aligned_score_is_refined():
    played = perform(compose(4))
    late_s = 0.4 + 0.3 * np.sin(played.onset_s / 5)
    score = Notes.of(played.onset_s + late_s, played.offset_s + late_s, played.pitch)
    assert share_on_time(score, played, hear(played), aligned=True) > 0.98


def test_a_written_out_repeat_that_is_skipped_is_dropped_in_one_piece():
    first, second, third = compose(5, 40), compose(6, 40), compose(7, 40)
    played = perform(one_after_another(first, second, third))
    score = one_after_another(first, second, second, third)
    assert share_on_time(score, played, hear(played)) > 0.98
