"""The pedal and loudness vibrato, on plain tones whose levels can be read off."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.signal

from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.synthesis import instruments, resonance
from countem_tf.synthesis.instruments import RENDER_RATE_HZ
from countem_tf.synthesis.pedal import Pedal
from countem_tf.synthesis.performer import perform
from countem_tf.synthesis.vibrato import Tremolo, swung


def tone(pitch, velocity, num_samples):
    time_s = np.arange(num_samples) / RENDER_RATE_HZ
    partials = (np.sin(2 * np.pi * k * pitch_to_hz(pitch) * time_s) / k for k in range(1, 5))
    return sum(partials).astype(np.float32)


def partial_db(audio, hz):
    """The level near `hz`, every 10 ms."""
    bins_hz, _, spectra = scipy.signal.stft(audio, RENDER_RATE_HZ, nperseg=1280, noverlap=960)
    return 10 * np.log10(np.sum(np.abs(spectra[abs(bins_hz - hz) < 120]) ** 2, axis=0) + 1e-20)


def pedalled_db(presses_s, contact=1.0):
    """Every tenth of a second, against its start, of a note held from 0.1 s to 0.3 s."""
    presses_s = np.reshape(presses_s, (-1, 2))
    piano = replace(instruments.PIANO, pedal=Pedal(presses_s, np.full(len(presses_s), contact)))
    written = Notes.of([0.1], [0.3], [72])
    audio, notes = perform(np.random.default_rng(0), written, piano, tone, 2 * RENDER_RATE_HZ)
    assert notes.offset_s.tolist() == [0.3]
    tenths = 20 * np.log10(audio.reshape(20, -1).std(axis=1) + 1e-9)
    return tenths - tenths[1]


@pytest.mark.parametrize(
    ("presses_s", "rings"), [([], False), ([0.2, 0.9], True), ([0.75, 0.9], False)]
)
def test_a_note_rings_on_if_the_pedal_catches_it_and_ends_with_its_key(presses_s, rings):
    levels_db = pedalled_db(presses_s)
    assert (levels_db[7] > -12) == rings
    assert levels_db[16] < -60


def test_a_half_change_leaves_some_of_the_sound():
    changed = [[0.2, 0.6], [0.7, 1.5]]
    held, half, whole = (
        pedalled_db(*x)[10] for x in (([0.2, 1.5],), (changed, 0.25), (changed, 1.0))
    )
    assert held > half + 2 > whole + 8


def test_other_strings_ring_only_while_the_pedal_is_down():
    stem = np.zeros(3 * RENDER_RATE_HZ, np.float32)
    for start_s in (0.2, 2.2):
        stem[int(start_s * RENDER_RATE_HZ) :][:3200] = tone(60, 80, 3200)
    pedal = Pedal(np.array([[0.1, 1.2]]), np.ones(1))
    tenths = resonance.lifted_dampers(np.random.default_rng(0), stem, pedal).reshape(30, -1).std(1)
    assert tenths[10] > 0.03 * stem.std()
    assert tenths[17:].max() < 1e-6


@pytest.mark.parametrize("seed", range(20))
def test_presses_follow_one_another(seed):
    rng = np.random.default_rng(seed)
    pedal = Pedal.draw(rng, np.cumsum(rng.uniform(0.2, 2, seed + 2)))
    assert np.all(np.diff(pedal.presses_s.ravel()) > 0)
    assert np.all(pedal.damping(pedal.presses_s.mean(axis=1)) == 0)
    assert pedal.damping(np.array([-1.0, 99.0])).tolist() == [1, 1]


def test_each_partial_swings_by_its_own_depth_and_in_its_own_phase():
    tremolo = Tremolo(np.array([6.0, 15, 15, 0, 0]), np.array([0, 0, 0.5, 0, 0]))
    cycles = 4 * np.arange(2000) / 1000
    audio = swung(tone(69, 80, 2 * RENDER_RATE_HZ), 440, tremolo.levels_db(cycles, np.ones(2000)))
    levels_db = [partial_db(audio, 440 * number)[20:-20] for number in range(1, 5)]
    assert [np.ptp(x) for x in levels_db] == pytest.approx([6, 15, 15, 0], abs=0.6)
    assert np.corrcoef(levels_db[:3])[0] == pytest.approx([1, 1, -1], abs=0.02)


@pytest.mark.parametrize("instrument", [instruments.FLUTE, instruments.KEYBOARDS[-1]])
def test_some_held_notes_swing_by_15_db_and_stay_one_note(instrument):
    written, swings_db = Notes.of([0.1], [1.9], [69]), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        audio, notes = perform(rng, written, instrument, tone, 2 * RENDER_RATE_HZ)
        assert notes.onset_s.tolist() == [0.1]
        swings_db.append(np.ptp(partial_db(audio, 3 * 440)[80:120]))
    assert max(swings_db) > 15
    assert np.median(swings_db) < 10
