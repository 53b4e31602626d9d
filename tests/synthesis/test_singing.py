"""Singing, from a speaker whose syllables are made here and so are known."""

import numpy as np
import pytest
import scipy.signal
import soundfile
from sound_files import VOWELS_AT_S, write_speech

from countem_tf.errors import InputError
from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.synthesis import piper, scenes, vocoder
from countem_tf.synthesis.clip import render
from countem_tf.synthesis.instruments import RENDER_RATE_HZ
from countem_tf.synthesis.intonation import sung_pitch
from countem_tf.synthesis.singer import sing
from countem_tf.synthesis.sources import Sources
from countem_tf.synthesis.speech import find_syllables, read_speaker


@pytest.fixture(scope="module")
def speech(tmp_path_factory):
    return write_speech(tmp_path_factory.mktemp("speech") / "sa.wav")


def pitch_of(audio, rate_hz):
    """By autocorrelation, between 100 and 500 Hz."""
    correlation = scipy.signal.correlate(audio, audio)[len(audio) - 1 :]
    lag = rate_hz // 500 + np.argmax(correlation[rate_hz // 500 : rate_hz // 100])
    return 69 + 12 * np.log2(rate_hz / lag / 440)


def test_a_syllable_is_found_at_each_vowel_with_its_consonant_before_it(speech):
    start, vowel, *_ = np.array(read_speaker(speech).syllables).T * vocoder.FRAME_S
    np.testing.assert_allclose(vowel, VOWELS_AT_S, atol=0.015)
    assert (vowel - start > 0.07).all()


def test_the_vocoder_keeps_the_formant_and_changes_the_pitch(speech):
    analysis = read_speaker(speech).analysis
    frame = round((VOWELS_AT_S[0] + 0.1) / vocoder.FRAME_S)
    envelope_db = np.tile(analysis.envelope_db[frame].astype(np.float32), (100, 1))
    hz = np.full(100, pitch_to_hz(57))
    sound = vocoder.synthesise(np.random.default_rng(0), envelope_db, 0 * envelope_db, hz)
    assert pitch_of(sound, 16_000) == pytest.approx(57, abs=0.1)
    # The harmonic nearest the 700 Hz formant.
    assert np.argmax(np.abs(np.fft.rfft(sound, 16_000))) == 660


@pytest.mark.parametrize("seed", range(8))
def test_a_label_is_the_vowel_and_the_key_nearest_the_steady_pitch(speech, seed):
    line = Notes.of([0.5, 1.6, 2.3], [1.2, 2.3, 3.0], [57, 60, 60])
    rng, speaker = np.random.default_rng(seed), read_speaker(speech)
    audio, notes = sing(rng, line, speaker, 4 * RENDER_RATE_HZ, 0.3, is_alone=True)
    assert notes.onset_s.tolist() == [0.5, 1.6, 2.3]
    band = scipy.signal.butter(2, [100, 1500], "bandpass", fs=RENDER_RATE_HZ)
    voiced = scipy.signal.filtfilt(*band, audio)

    def between(start_s, end_s):
        return voiced[round(start_s * RENDER_RATE_HZ) : round(end_s * RENDER_RATE_HZ)]

    for onset_s, offset_s, pitch, _ in notes.rows():
        starts_s = onset_s + (offset_s - onset_s) * np.linspace(0.3, 0.8, 12)
        sung = [pitch_of(between(s, s + 0.03), RENDER_RATE_HZ) for s in starts_s]
        assert abs(np.mean(sung) - pitch) < 0.6
        # Also on a repeated pitch, a consonant comes first.
        before, after = (
            between(onset_s - 0.045, onset_s - 0.025),
            between(onset_s + 0.02, onset_s + 0.04),
        )
        assert after.std() > 2 * before.std()


@pytest.mark.parametrize("scene", ["song", "accompanied song", "choir"])
def test_songs_render_with_words(speech, scene):
    sources = Sources(["additive"], [speech])
    for seed in range(3):
        rng = np.random.default_rng(seed)
        audio, truth = render(rng, scenes.compose(rng, 4, scene), 4, sources)
        notes = truth.notes
        assert audio.shape == (64_000,)
        assert 0.1 < np.abs(audio).max() <= 1
        assert len(notes)
        assert (notes.offset_s > notes.onset_s).all()


def test_noise_is_no_speech(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).normal(0, 0.1, 32_000), 16_000)
    with pytest.raises(InputError, match="no syllables"):
        read_speaker(tmp_path / "a.wav")


def test_a_piper_voice_speaks_syllables(monkeypatch):
    pytest.importorskip("onnxruntime")
    monkeypatch.setattr(piper, "_SPOKEN_S", 3)
    try:
        speech = piper.speak("en_US-john-medium")
    except InputError as error:
        pytest.skip(str(error))
    assert 1 < len(find_syllables(vocoder.analyse(speech))) / (len(speech) / 16_000) < 6


def test_a_new_pitch_is_reached_during_a_long_consonant():
    line, times_s = Notes.of([0.2, 1.0], [1.0, 2.0], [55, 67]), np.arange(0, 2, vocoder.FRAME_S)

    def halfway_s(lead_s):
        given = line, np.zeros(2, bool), np.array([0, lead_s]), times_s, 0
        pitches = [
            sung_pitch(np.random.default_rng(i), *given, is_alone=False)[0] for i in range(30)
        ]
        return np.mean([times_s[np.argmax(pitch > 61)] for pitch in pitches])

    assert halfway_s(0) == pytest.approx(1, abs=0.02)
    assert 0.85 < halfway_s(0.15) < 0.95
