import numpy as np
import pytest
import tensorflow as tf

from countem_tf.adapt.replay import replayed
from countem_tf.adapt.settings import TrainSettings
from countem_tf.audio.cache import store_audio
from countem_tf.labeling.labels import Labels
from countem_tf.models.compact import CompactTranscriber
from countem_tf.notes import LOWEST_PITCH, Notes, pitch_to_hz
from countem_tf.training.loss import head_losses
from countem_tf.training.pipeline import Crops
from countem_tf.training.pitch_shift import resample, source_length
from countem_tf.training.settings import RunSettings
from countem_tf.training.targets import notes_to_targets

MODEL = CompactTranscriber(channels=4, blocks=1)
FRAME_S = 0.032


def tone(path, pitch, onset_s=0.7, offset_s=1.3, seconds=1.5):
    time_s = np.arange(int(16000 * seconds)) / 16000
    audio = np.sin(2 * np.pi * pitch_to_hz(pitch) * (time_s - onset_s))
    audio *= (time_s >= onset_s) & (time_s < offset_s)
    return store_audio(path, audio), Labels(Notes.of([onset_s], [offset_s], [pitch]))


def crops(examples, count, first=0, context=None, **options):
    settings = RunSettings(run_dir="unused", **{"batch_size": 1, "crop_seconds": 2.4, **options})
    batches = list(Crops(MODEL, examples, settings).batches(first, count, context))
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def test_a_shifted_tone_sounds_at_the_pitch_and_time_of_its_moved_label(tmp_path):
    batch = crops([tone(tmp_path / "a", 69)], 120)
    shifts, detunes = set(), []
    for audio, onset, sustain in zip(batch["audio"], batch["onset"], batch["sustain"], strict=True):
        (key,) = np.flatnonzero(onset.any(axis=0))
        hz = np.argmax(np.abs(np.fft.rfft(audio, 2**19))) * 16000 / 2**19
        detunes.append(69 + 12 * np.log2(hz / 440) - (key + LOWEST_PITCH))
        shifts.add(key + LOWEST_PITCH - 69)
        loud_s = np.flatnonzero(np.abs(audio) > 0.3 * np.abs(audio).max()) / 16000
        label_s = np.average(np.arange(len(onset)), weights=onset[:, key]) * FRAME_S
        assert label_s == pytest.approx(loud_s[0], abs=0.001)
        assert sustain[:, key].sum() * FRAME_S == pytest.approx(np.ptp(loud_s), abs=0.002)
    assert shifts == set(range(-5, 6))
    assert 0.07 < np.abs(detunes).max() < 0.13


def test_a_detuned_recording_is_trained_on_in_tune(tmp_path):
    audio, _ = tone(tmp_path / "a", 69.55)
    labels = Labels(Notes.of([0.7], [1.3], [69]), tuning_semitones=0.55)
    batch = crops([(audio, labels)], 20, detune_semitones=0)
    hz = np.argmax(np.abs(np.fft.rfft(batch["audio"], 2**19)), axis=1) * 16000 / 2**19
    pitch = batch["onset"].max(axis=1).argmax(axis=1) + LOWEST_PITCH
    np.testing.assert_allclose(hz, pitch_to_hz(pitch), rtol=0.002)


def test_twice_the_velocity_is_four_times_the_amplitude(tmp_path):
    batch = crops([tone(tmp_path / "a", 69)], 20, pitch_shift_semitones=0)
    amplitude = np.percentile(np.abs(batch["audio"]), 99, axis=1)
    velocity = batch["velocity"].max(axis=(1, 2))
    assert velocity.max() > 1.5 * velocity.min()
    np.testing.assert_allclose(amplitude / amplitude[0], (velocity / velocity[0]) ** 2, rtol=0.02)


def test_notes_that_leave_the_keyboard_are_dropped(tmp_path):
    batch = crops([tone(tmp_path / "a", 107)], 60)
    for audio, onset in zip(batch["audio"], batch["onset"], strict=True):
        hz = np.argmax(np.abs(np.fft.rfft(audio))) * 16000 / len(audio)
        pitch = round(69 + 12 * np.log2(hz / 440))
        assert list(np.flatnonzero(onset.any(axis=0)) + LOWEST_PITCH) == [pitch] * (pitch <= 108)


def test_what_is_shifted_past_nyquist_does_not_fold_back():
    length = source_length(16000, 5)
    high = np.sin(2 * np.pi * 7000 * np.arange(length) / 16000) * np.hanning(length)
    assert np.abs(resample(tf.constant(high, tf.float32), 16000)).max() < 1e-3


def test_a_short_recording_is_padded_and_masked(tmp_path):
    batch = crops([tone(tmp_path / "a", 60)], 1, pitch_shift_semitones=0, detune_semitones=0)
    known = batch["weight"][0].all(axis=1)
    assert known.tolist() == (np.arange(76) * FRAME_S <= 1.5).tolist()
    assert np.abs(batch["audio"][0, 24100:]).max() < 1e-3


def test_recordings_are_drawn_by_their_length(tmp_path):
    examples = [tone(tmp_path / "a", 60, 0, 1, 1), tone(tmp_path / "b", 72, 0, 4, 4)]
    batch = crops(examples, 300, pitch_shift_semitones=0, crop_seconds=0.5)
    assert batch["sustain"][:, :, 72 - LOWEST_PITCH].any(axis=1).mean() == pytest.approx(
        0.8, abs=0.06
    )


@pytest.mark.parametrize(
    ("below_seconds", "least", "share"),
    [(300, 0, 0), (4, 0.25, 0.25), (0, 0.25, 0.25), (8, 0.25, 0.5), (300, 0.1, 2 / 3)],
)
def test_replay_has_its_share_or_what_a_small_corpus_lacks(below_seconds, least, share, tmp_path):
    settings = TrainSettings(
        run_dir=tmp_path,
        data_dir="unused",
        steps=5,
        replay_below_seconds=below_seconds,
        replay_share=least,
    )
    clips, weights = replayed(own := 4 * 16_000, settings)
    assert len(clips) == len(weights)
    assert sum(weights) / (own + sum(weights)) == pytest.approx(share, abs=1e-3)


def test_a_step_has_the_same_crops_after_a_resume_and_over_workers(tmp_path):
    examples = [tone(tmp_path / "a", 60, seconds=5)]
    whole = crops(examples, 3, batch_size=4)["audio"]
    np.testing.assert_array_equal(crops(examples, 3, first=2, batch_size=4)["audio"], whole[8:])
    for worker in range(2):
        context = tf.distribute.InputContext(2, worker, 2)
        share = crops(examples, 3, context=context, batch_size=4)["audio"]
        np.testing.assert_array_equal(share, whole[worker::2])
    assert not np.array_equal(crops(examples, 3, batch_size=4, seed=1)["audio"], whole)


def test_targets_of_a_worked_case():
    def table(*rows):
        return tf.constant([[a * FRAME_S, b * FRAME_S, p, v] for a, b, p, v in rows], tf.float32)

    notes = table((4.25, 7, 21, 127))
    ignored = table((1.9, 8.1, 21, 0), (-1e6, 1e6, 22, 0))
    targets = notes_to_targets(
        MODEL, notes, ignored, table((-100, 100, 0, 0)), 11, table((6, 9, 30, 0))
    )
    first = {name: values.numpy()[:, 0] for name, values in targets.items()}
    np.testing.assert_allclose(first["onset"], [0, 0, 0, 0.25, 1, 0.75, 0, 0, 0, 0, 0], atol=1e-5)
    np.testing.assert_allclose(first["sustain"], [0, 0, 0, 0, 0.25, 1, 1, 0.5, 0, 0, 0], atol=1e-5)
    assert first["velocity"][4] == 1
    # Unknown: just after the cut, the ignored span but for the note's onset, and the last frame.
    assert first["weight"].tolist() == [0, 0, 0, 1, 1, 1, 0, 0, 0, 1, 0]
    assert not targets["weight"].numpy()[:, 1].any()
    assert targets["weight"].numpy()[2:10, 2:].all()
    # A key that sounds with no note has sustain, and no onset.
    assert targets["sustain"].numpy()[5:11, 9] == pytest.approx([0, 0.5, 1, 1, 0.5, 0], abs=1e-5)
    assert not targets["onset"].numpy()[:, 9].any()


def test_the_pedal_is_trained_only_where_its_place_is_known():
    model, none = CompactTranscriber(channels=3, blocks=1, pedal=True), tf.zeros([0, 4])
    # Frames are 32 ms apart.
    pedal = tf.constant([[0, 0.2, 0, 0], [0.064, 0.144, 0, 127]], tf.float32)
    extent = tf.constant([[0.0, 9, 0, 0]])
    targets = notes_to_targets(model, none, none, extent, 10, none, none, pedal)
    assert targets["pedal"][:, 0].numpy() == pytest.approx([0, 0, 0.5, 1, 1, 0, 0, -1, -1, -1])
    batch, logits = (
        {name: x[None] for name, x in targets.items()},
        tf.Variable(tf.zeros([1, 10, 1])),
    )
    with tf.GradientTape() as tape:
        loss = head_losses({"pedal": logits}, batch, 2)["pedal"]
    slopes = np.sign(np.round(tape.gradient(loss, logits)[0, :, 0], 6))
    assert slopes.tolist() == [1, 1, 0, -1, -1, 1, 1, 0, 0, 0]
