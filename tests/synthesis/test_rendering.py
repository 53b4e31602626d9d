import numpy as np
import pytest
import scipy.signal

from countem_tf.audio.cache import store_audio
from countem_tf.errors import InputError
from countem_tf.notes import Notes, pitch_to_hz
from countem_tf.synthesis import instruments, scenes, studio
from countem_tf.synthesis.additive import sum_partials, synthetic_voice
from countem_tf.synthesis.clip import one_at_a_time, render
from countem_tf.synthesis.corpus import Recipe, record_again, render_corpus
from countem_tf.synthesis.instruments import RENDER_RATE_HZ
from countem_tf.synthesis.measure import measure_attack, sounds_at
from countem_tf.synthesis.performer import perform
from countem_tf.synthesis.sources import Sources
from countem_tf.synthesis.unpitched import timekeeper


def harmonic_tone(pitch, num_samples=RENDER_RATE_HZ, delay_s=0.0, rise_s=1e-6):
    time_s = np.arange(num_samples) / RENDER_RATE_HZ
    tone = sum(np.sin(2 * np.pi * k * pitch_to_hz(pitch) * time_s) / k for k in range(1, 5))
    return (tone * np.clip((time_s - delay_s) / rise_s, 0, 1)).astype(np.float32)


def test_partials_sum_to_plain_sines():
    spectrum = np.fft.rfft(
        sum_partials(np.random.default_rng(0), np.array([440.0, 3001]), np.tile([1, 0.5], (500, 1)))
    )
    expected = np.zeros(16001)
    expected[[440, 3001]] = 1, 0.5
    np.testing.assert_allclose(np.abs(spectrum) / 16000, expected, atol=1e-4)


def test_a_slow_attack_is_heard_15_db_under_its_top():
    attack, _ = measure_attack(harmonic_tone(81, delay_s=0.03, rise_s=0.12))
    assert attack / RENDER_RATE_HZ == pytest.approx(0.03 + 0.12 * 0.178, abs=0.002)


@pytest.mark.parametrize("pitch", [40, 60, 84])
def test_a_tone_at_another_pitch_is_noticed(pitch):
    found = {
        shift: sounds_at(harmonic_tone(pitch + shift), pitch)
        for shift in (-12, -1, 0, 0.2, 1, 12, 19)
    }
    assert [shift for shift, fits in found.items() if fits] == [0, 0.2]


@pytest.mark.parametrize("delay_s", [0, 0.04, 0.1])
def test_a_preset_that_speaks_late_is_still_heard_at_its_label(delay_s):
    def voice(pitch, velocity, num_samples):
        return harmonic_tone(pitch, num_samples, delay_s)

    written = Notes.of([0.5], [0.9], [72])
    rng = np.random.default_rng(0)
    audio, notes = perform(rng, written, instruments.PIANO, voice, RENDER_RATE_HZ, 0.3)
    assert notes.onset_s.tolist() == [0.5]
    assert np.argmax(np.abs(audio) > 0.2 * audio.max()) / RENDER_RATE_HZ == pytest.approx(
        0.5, abs=0.003
    )
    hz = np.argmax(np.abs(np.fft.rfft(audio, 8 * RENDER_RATE_HZ))) / 8
    assert 69 + 12 * np.log2(hz / 440) == pytest.approx(72.3, abs=0.07)


@pytest.mark.parametrize(
    "instrument", [instruments.VIOLIN, instruments.BLOWN[0], instruments.GUITAR]
)
def test_a_sustained_tone_stops_before_it_is_repeated(instrument):
    def voice(pitch, velocity, num_samples):
        return harmonic_tone(pitch, num_samples)

    written = Notes.of([0.1, 0.5], [0.5, 0.9], [72, 72])
    _, notes = perform(np.random.default_rng(0), written, instrument, voice, RENDER_RATE_HZ)
    assert notes.onset_s.tolist() == [0.1, 0.5]
    assert (0.42 <= notes.offset_s[0] <= 0.485) != instrument.decays


@pytest.mark.parametrize("family", ["struck", "plucked", "bowed", "blown", "sung"])
def test_our_own_voices_sound_at_their_pitch(family):
    voice = synthetic_voice(np.random.default_rng(1), family)
    assert all(sounds_at(voice(pitch, 80, 20_000), pitch) for pitch in (48, 60, 72))


@pytest.mark.parametrize("name", ["timgm", "freepats"])
def test_a_sample_library_sounds_at_its_pitch(name):
    try:
        sources = Sources([name])
    except InputError as error:
        pytest.skip(str(error))
    (library,) = sources._libraries.values()
    for program, pitch in ((0, 60), (24, 52), (40, 69), (71, 62)):
        assert sounds_at(library.voice(program)(pitch, 80, 20_000), pitch)


@pytest.mark.parametrize("seed", range(12))
def test_neither_the_studio_nor_a_codec_moves_an_attack(seed):
    rng = np.random.default_rng(seed)
    burst = np.zeros(32000, np.float32)
    burst[8000:8400] = 0.2 * rng.standard_normal(400)
    heard = studio.record(rng, studio.through_body(rng, burst))
    early = np.abs(heard[:8200])
    assert np.argmax(early > 0.25 * early.max()) == pytest.approx(8000, abs=48)
    assert (
        np.argmax(scipy.signal.correlate(studio.through_codec(rng, burst), burst)) == len(burst) - 1
    )


def test_a_recording_of_minutes_goes_through_the_codecs():
    tone = 0.3 * np.sin(np.arange(160 * 16000, dtype=float) / 8).astype(np.float32)
    for seed in range(2):  # one for each codec
        assert (
            np.corrcoef(tone, studio.through_codec(np.random.default_rng(seed), tone))[0, 1] > 0.99
        )


@pytest.mark.parametrize("scene", scenes.SCENES)
def test_parts_stay_in_their_instruments_range_and_the_clip(scene):
    for seed in range(15):
        for instrument, notes in scenes.compose(np.random.default_rng(seed), 12, scene):
            assert len(notes)
            # A doubled bass may reach a fourth lower.
            assert notes.pitch.min() >= instrument.lowest_pitch - 5
            assert notes.pitch.max() <= instrument.highest_pitch
            assert np.all(
                (notes.onset_s > 0) & (notes.onset_s < 12) & (notes.offset_s > notes.onset_s)
            )
    assert (scene == "unpitched") == (not scenes.compose(np.random.default_rng(0), 12, scene))


def test_unisons_merge_and_a_new_strike_ends_the_last():
    notes = one_at_a_time(Notes.of([0, 0.02, 1], [2, 0.5, 1.5], [60] * 3, [50, 70, 90]))
    assert notes.rows().tolist() == [[0, 1, 60, 70], [1, 2, 60, 90]]


def test_a_clip_depends_on_its_number_and_seed_alone(tmp_path):
    recipe = Recipe(("additive",), seed=3)
    first = render_corpus(recipe, 24 / 3600, tmp_path)
    first[1][0].path.unlink()
    again = render_corpus(recipe, 24 / 3600, tmp_path)
    assert [audio.key for audio, _ in again] == [audio.key for audio, _ in first]
    assert first[0][0].key != first[1][0].key


@pytest.mark.parametrize(
    ("scene", "part"),
    [
        ("piano", "keyboard"),
        ("guitar", "plucked"),
        ("bowed", "bowed"),
        ("blown", "blown"),
        ("song", "voice"),
    ],
)
def test_a_stored_clip_knows_who_plays_and_only_a_piano_has_a_pedal(tmp_path, scene, part):
    clips = render_corpus(Recipe(("additive",), seed=1, scenes=(scene,)), 36 / 3600, tmp_path)
    assert {name for _, truth in clips for name in truth.by_part.part} == {part}
    assert any(len(truth.presses_s) for _, truth in clips) == (scene == "piano")


def test_two_players_in_unison_are_one_note_with_two_parts():
    notes = Notes.of([0.2], [0.8], [67])
    parts = [(instruments.VIOLIN, notes), (instruments.FLUTE, notes)]
    _, truth = render(np.random.default_rng(0), parts, 1, Sources(["additive"]))
    assert (len(truth.notes), sorted(truth.by_part.part)) == (1, ["blown", "bowed"])


def test_some_recordings_are_clipped_hard_and_some_ring_for_seconds():
    burst = np.zeros(48_000, np.float32)
    burst[:4000] = np.random.default_rng(0).standard_normal(4000)
    takes = [studio.record_anywhere(np.random.default_rng(seed), burst) for seed in range(80)]
    clipped = [np.mean(np.abs(take[:4000]) == np.abs(take).max()) > 0.3 for take in takes]
    ringing = [take[16_000:20_000].std() > 4 * take[-4000:].std() for take in takes]
    assert 1 <= sum(clipped) <= 12
    assert 4 <= sum(ringing) <= 40


def test_a_metronome_falls_with_the_notes_that_are_near_it():
    onset_s, rng = np.arange(0.1, 6, 0.2), np.random.default_rng(0)
    loud = np.flatnonzero(np.abs(timekeeper(rng, 6 * RENDER_RATE_HZ, None, onset_s)) > 0.5)
    clicks_s = loud[np.diff(loud, prepend=-1e9) > RENDER_RATE_HZ / 10] / RENDER_RATE_HZ
    assert len(clicks_s) > 4
    assert np.median(np.abs(clicks_s[:, None] - onset_s).min(axis=1)) < 0.02


def test_another_take_of_a_real_recording_sounds_otherwise_at_the_same_times(tmp_path):
    burst = np.zeros(32000, np.float32)
    burst[8000:8400] = 0.2 * np.random.default_rng(0).standard_normal(400)
    audio = store_audio(tmp_path / "real.pcm", burst)
    takes = [record_again(audio, take, tmp_path) for take in (1, 2, 1)]
    assert takes[0].key == takes[2].key != takes[1].key
    for take in takes:
        early = np.abs(take.read(0, 8200))
        assert (take.num_samples, take.level_rms) == pytest.approx((32000, audio.level_rms))
        assert np.argmax(early > 0.4 * early.max()) == pytest.approx(8000, abs=80)
