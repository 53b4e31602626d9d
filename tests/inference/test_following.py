"""Level and tuning that change within a recording, in files, streams and exports."""

import numpy as np
import pytest
import soundfile
import tensorflow as tf
from plain_music import RATE_HZ, STRING, compose, play
from scipy.signal import fftconvolve

import countem_tf
from countem_tf import Notes, Stream
from countem_tf.adapt.judging import HeldOut
from countem_tf.adapt.settings import TrainSettings
from countem_tf.alignment.verdicts import Finding, Verdict
from countem_tf.audio.cache import store_audio
from countem_tf.audio.level import level_rms
from countem_tf.cli.main import main
from countem_tf.datasets.track import Track
from countem_tf.evaluation.agreement import agreement_percent
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.following import follow_recording
from countem_tf.inference.live_predict import LiveFollower
from countem_tf.inference.predict import Predictor
from countem_tf.labeling.labelers import check_and_label
from countem_tf.labeling.labels import Labels
from countem_tf.labeling.pair import Pair
from countem_tf.scores.score import Score
from countem_tf.training.checkpoints import bytes_to_tree, tree_to_bytes
from countem_tf.training.pipeline import Crops
from countem_tf.training.settings import RunSettings

VOICES = [(45, 60, 0.5), (64, 84, 0.25)]
ROWS = compose(7, 14, VOICES)
CLIP = play(ROWS, 14, STRING)
TIME_S = np.arange(20 * RATE_HZ) / RATE_HZ
NOISE = np.random.RandomState(1).standard_normal(len(TIME_S))
PAUSE = np.zeros(3 * RATE_HZ)


def other(cents=0):
    """It ends in the middle of its notes."""
    return play(compose(8, 12, VOICES), 12, STRING, cents)[: 10 * RATE_HZ]


def slam():
    burst = ((NOISE + 2 * np.sin(2 * np.pi * 90 * TIME_S)) / 1e4**TIME_S)[:RATE_HZ]
    return burst * 100 * np.abs(CLIP).max() / np.abs(burst).max()


def drifting(seconds, cents):
    """The notes, and their sound as the tuning glides from A440 to `cents`."""
    rows = compose(9, seconds, VOICES)
    played = rows.copy()
    played[:, 2] += cents / 100 * rows[:, 0] / seconds
    return Notes.from_rows(rows), play(played, seconds, STRING)


def passages_of(audio):
    audio = np.float32(audio)
    return follow_recording(lambda a, b: audio[a:b], len(audio), 0.1, None).passages


def within(notes, start_s, seconds):
    notes = notes.select((notes.onset_s >= start_s) & (notes.onset_s < start_s + seconds))
    return notes.changed(onset_s=notes.onset_s - start_s, offset_s=notes.offset_s - start_s)


@pytest.fixture(scope="module")
def model():
    return countem_tf.load_model()


def hear(model, *sounds, **options):
    return countem_tf.transcribe(np.concatenate(sounds), RATE_HZ, model=model, **options)


def streamed(model, audio):
    stream = Stream(RATE_HZ, model)
    return Notes.merged([stream.feed(audio), stream.close()])


FLAT = play(ROWS, 14, STRING, -35)
CASES = {
    "after a slam": ([slam()], CLIP, []),
    "before a slam": ([], CLIP, [PAUSE, slam()]),
    "short, after a slam": ([slam()], CLIP[: 3 * RATE_HZ], []),
    "after loud music": ([100 * other()], CLIP, []),
    "after loud music and a pause": ([100 * other(), PAUSE], CLIP, []),
    "before loud music": ([], CLIP, [100 * other()]),
    "among three levels": ([30 * other(), 1000 * other()], CLIP, [100 * other()]),
    "after another tuning": ([other(28)], FLAT, []),
    "among other tunings": ([other(), other(28), PAUSE], FLAT, [other(20)]),
    "after both": ([100 * other(28)], FLAT, []),
}


@pytest.mark.parametrize("case", CASES)
def test_a_clip_among_other_sounds_has_the_notes_that_it_has_alone(model, case):
    before, clip, after = CASES[case]
    found = hear(model, *before, clip, *after)
    found = within(found, sum(map(len, before)) / RATE_HZ, len(clip) / RATE_HZ)
    assert compare_notes(hear(model, clip), found).f > 92


def test_velocities_are_relative_to_the_music_as_a_whole(model):
    alone = np.median(hear(model, CLIP).velocity)
    both = hear(model, 100 * CLIP, CLIP)
    # 40 dB is a tenth of the velocity.
    assert np.median(within(both, 0, 14).velocity) == pytest.approx(alone, abs=2)
    assert np.median(within(both, 14, 14).velocity) == pytest.approx(alone / 10, abs=1)
    for sounds in [slam(), CLIP], [CLIP, slam(), CLIP], [CLIP, 10 * NOISE]:
        assert np.median(hear(model, *sounds).velocity) == pytest.approx(alone, rel=0.1)


def test_ordinary_dynamics_are_heard_at_one_level_and_tuning():
    audio = np.concatenate([CLIP, CLIP / 6, PAUSE, 1.3 * other(6)])
    (gain,) = passages_of(audio).gain
    assert gain == pytest.approx(0.1 / level_rms(audio), rel=1e-5)


@pytest.mark.parametrize("kind", ["silence", "noise", "hum", "applause", "creaks", "tail", "fade"])
def test_what_is_not_played_is_not_raised(model, kind):
    claps = fftconvolve(NOISE > 3, NOISE[:800] / 1e40 ** TIME_S[:800])[: len(NOISE)]
    ringing = play([(0, 19, pitch, 100) for pitch in (48, 55, 64)], 20, [(1, 1, 3), (2, 1, 2)])
    sounds = {
        "silence": 0 * NOISE,
        "noise": NOISE / 1000,
        "hum": sum(np.sin(2 * np.pi * 60 * n * TIME_S) / n for n in range(1, 9)) / 1000,
        "applause": claps / 1000,
        "creaks": play([(s, s + 0.1, 70, 90) for s in (4.1, 11.3, 18.5)], 20, STRING) / 1000,
        "tail": fftconvolve(ringing, NOISE / 4**TIME_S)[: len(NOISE)] / 100,
        "fade": ringing / 2**TIME_S,
    }
    audio = np.concatenate([CLIP, sounds[kind]])
    assert len(passages_of(audio).gain) == 1
    assert not len(within(hear(model, audio), 15, 20))


@pytest.mark.parametrize(("seconds", "cents"), [(20, 60), (30, -130), (100, -90)])
def test_a_drift_keeps_its_keys(model, seconds, cents):
    notes, audio = drifting(seconds, cents)
    in_tune = compare_notes(notes, hear(model, drifting(seconds, 0)[1])).f
    assert compare_notes(notes, hear(model, audio)).f > in_tune - 2


def test_cents_count_from_a440_through_a_drift(model):
    notes = hear(model, drifting(40, -170)[1], bends=True)
    assert np.percentile(np.abs(notes.cents + 170 * notes.onset_s / 40), 80) < 10


def test_a_given_tuning_holds_throughout_and_the_level_is_still_followed(model):
    audio = np.concatenate([100 * other(28), FLAT])
    passages = countem_tf.predict(audio, RATE_HZ, model=model, tuning_cents=-10).passages
    assert passages.tuning_semitones == pytest.approx([-0.1, -0.1])
    assert passages.start_s == pytest.approx([0, 10], abs=0.3)


def test_a_singer_with_no_tuning_stays_at_a440_after_an_instrument():
    rows = compose(2, 40, [(55, 70, 0.3)])
    rows[:, 2] += np.random.RandomState(0).uniform(-0.5, 0.5, len(rows))
    passages = passages_of(np.concatenate([other(28), play(rows, 40, STRING)]))
    assert passages.tuning_semitones == pytest.approx([0.28, 0], abs=0.04)


def test_a_stream_follows_too(model):
    found = within(streamed(model, np.concatenate([slam(), 100 * other(28), FLAT])), 15, 10)
    assert compare_notes(within(hear(model, FLAT), 4, 10), found).f > 92
    assert np.median(found.velocity) < 15


def test_a_stream_keeps_its_keys_in_a_drift_that_is_longer_than_its_memory():
    follower, heard = LiveFollower(0.1, None), []
    for ten_seconds in drifting(220, -165)[1].reshape(22, -1):
        follower.feed(ten_seconds)
        heard.append(follower.before(1)[1])
    np.testing.assert_allclose(heard, -0.075 * np.arange(1, 23), atol=0.22)


def test_a_saved_model_follows_as_transcribe_does(model, tmp_path):
    audio = np.float32(np.concatenate([slam(), 100 * other(28), FLAT, drifting(70, -90)[1]]))
    countem_tf.export(tmp_path, model=model)
    served = tf.saved_model.load(tmp_path)(audio)["notes"]
    np.testing.assert_allclose(served, hear(model, audio).rows(), atol=1e-3)


def test_the_command_and_the_page_give_the_range_of_the_tuning(tmp_path, capsys):
    soundfile.write(tmp_path / "a.wav", np.concatenate([other(28), FLAT]), RATE_HZ)
    assert main(["transcribe", str(tmp_path / "a.wav"), f"--output_dir={tmp_path}", "--page"]) == 0
    lowest, highest = passages_of(soundfile.read(tmp_path / "a.wav")[0]).range_cents
    assert (lowest, highest) == pytest.approx((-35, 28), abs=3)
    assert f"between {lowest} and +{highest} cents" in capsys.readouterr().err
    assert f"tuned {lowest} to +{highest} cents" in (tmp_path / "a.html").read_text("utf-8")


def labelled(model, audio, notes, path):
    """With labels that have been through a checkpoint."""
    stored, track = store_audio(path, audio), Track("a", None, None)
    pair = Pair.of(model, Predictor(model)(stored), Score(notes), track, countem_tf.LabelSettings())
    tree = check_and_label(pair).labels.to_tree()
    return stored, Labels.from_tree(bytes_to_tree(tree_to_bytes(tree)))


def test_a_crop_has_the_level_tuning_and_velocities_of_its_place(model, tmp_path):
    rows = np.r_[ROWS, ROWS + np.array([14, 14, 0, 0])]
    audio = np.concatenate([100 * play(ROWS, 14, STRING, 28), FLAT])
    recording = labelled(model, audio, Notes.from_rows(rows), tmp_path / "a.pcm")
    plain = {"pitch_shift_semitones": 0, "detune_semitones": 0, "gain_db": 0}
    settings = RunSettings(run_dir="unused", batch_size=24, crop_seconds=4, **plain)
    (batch,) = Crops(model, [recording], settings).batches(0, 1)
    for crop, velocity in zip(batch["audio"].numpy(), batch["velocity"].numpy(), strict=True):
        assert level_rms(crop) == pytest.approx(0.1, rel=0.4)
        assert passages_of(crop).tuning_semitones == pytest.approx([0], abs=0.06)
        assert 127 * np.median(velocity[velocity > 0]) > 40


def test_held_out_music_keeps_its_keys_and_times_in_a_drift(model, tmp_path):
    notes, audio = drifting(40, -130)
    stored, labels = labelled(model, audio, notes, tmp_path / "a.pcm")
    verdict = Verdict(Score(notes), {Finding.OK: ""}, len(notes))
    held = HeldOut(
        stored, 22.0, labels, verdict, TrainSettings(run_dir=tmp_path, data_dir="unused")
    )
    assert agreement_percent(held.measure(model, Predictor(model)(held.audio))[0]) > 85
