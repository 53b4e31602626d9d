import numpy as np
import pytest

from countem_tf.audio.level import BLOCK_SAMPLES, block_levels, level_gain, level_rms

TONE = np.sin(2 * np.pi * np.arange(8 * BLOCK_SAMPLES) / 64).astype(np.float32)


@pytest.mark.parametrize("amplitude", [1e-4, 1, 30000])
def test_a_tone_has_its_rms_and_is_brought_to_the_target(amplitude):
    level = level_rms(amplitude * TONE)
    assert level == pytest.approx(amplitude / np.sqrt(2), rel=1e-4)
    assert level * level_gain(level, 0.1) == pytest.approx(0.1)
    assert level_gain(level, None) == 1


def test_pauses_and_an_offset_do_not_change_the_level():
    assert level_rms(np.pad(TONE, 300 * BLOCK_SAMPLES)) == pytest.approx(level_rms(TONE))
    assert level_rms(TONE + 0.5) == pytest.approx(level_rms(TONE))


def test_each_block_is_measured_by_itself():
    amplitudes = np.arange(300)
    audio = np.repeat(amplitudes, BLOCK_SAMPLES) * np.resize([1.0, -1.0], 300 * BLOCK_SAMPLES)
    np.testing.assert_allclose(block_levels(audio)[:300], amplitudes)


@pytest.mark.parametrize("length", [0, 1, 10_000])
def test_silence_has_a_finite_gain(length):
    assert level_rms(np.zeros(length, np.float32)) == 0
    assert np.isfinite(level_gain(0.0, 0.1))


def test_a_constant_offset_does_not_count_in_the_last_block():
    quiet = 0.003 * np.sin(np.arange(10_000, dtype=np.float32))
    assert level_rms(quiet + 0.1) == pytest.approx(level_rms(quiet), rel=1e-3)
