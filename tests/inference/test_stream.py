import itertools
import pickle

import numpy as np
import pytest
import soxr
import tensorflow as tf
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_music import RATE_HZ, STRING, compose, play
from scipy.ndimage import uniform_filter1d

import countem_tf
from countem_tf import InputError, Notes, Stream
from countem_tf.evaluation.metrics import compare_notes
from countem_tf.inference.activations import Activations
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.live_decode import LiveDecoder
from countem_tf.inference.live_predict import LivePredictor, predict_latest
from countem_tf.models.compact import CompactTranscriber
from countem_tf.models.contract import NOTE_HEADS
from countem_tf.models.onsets_frames import OnsetsAndFrames

ROWS = compose(3, 10, [(45, 60, 0.5), (64, 84, 0.25)])
MUSIC = play(ROWS, 10, STRING)


@pytest.fixture(scope="module")
def model():
    return countem_tf.load_model()


def streamed(stream, audio, sizes):
    edges = itertools.takewhile(len(audio).__gt__, itertools.accumulate(itertools.cycle(sizes)))
    return Notes.merged([*map(stream.feed, np.split(audio, list(edges))), stream.close()])


@settings(max_examples=25)
@given(st.integers(0, 999), st.integers(1, 60), st.integers(1, 9))
def test_the_live_decoder_gives_the_notes_of_the_whole_one(model, seed, frames, step):
    rng = np.random.default_rng(seed)
    heads = rng.random((3, frames, 88), np.float32)
    heads[0] **= 6
    heads[1] = uniform_filter1d(heads[1], 3, axis=0) * 0.85
    decoder = LiveDecoder(model)
    parts = [decoder.feed(heads[:, start : start + step]) for start in range(0, frames, step)]
    expected = decode_notes(model, Activations(model.hop_samples, *heads))
    found = Notes.merged([*parts, decoder.close()])
    by_key = [n.rows()[np.lexsort((n.onset_s, n.pitch))] for n in (found, expected)]
    np.testing.assert_allclose(*by_key, atol=1e-6)


@pytest.mark.parametrize("ahead", [36, 12, 4])
def test_remembering_gives_what_listening_again_does(model, ahead, monkeypatch):
    step, hop = model.stream_step_frames * model.hop_samples, model.hop_samples
    length, memory = step + 2 * model.context_frames * hop, []
    for start in range(0, 3 * step, step):
        audio = tf.constant(MUSIC[None, start : start + length])
        heads, memory = predict_latest(model, audio, 0.1, ahead, memory)
    afresh, _ = predict_latest(model, audio, 0.1, ahead, [])
    monkeypatch.setattr(type(model), "stepper", lambda *_: None)
    plain, _ = predict_latest(model, audio, 0.1, ahead, [])
    for name in NOTE_HEADS:
        np.testing.assert_allclose(heads[name], afresh[name], atol=2e-3)
        if ahead == model.context_frames:
            np.testing.assert_allclose(heads[name], plain[name], atol=2e-3)


def test_a_stream_hears_the_same_pairs_of_frames_as_one_pass():
    model = CompactTranscriber(channels=6, blocks=2, slow_channels=8, parts=["a"])
    model.build()
    rng = np.random.default_rng(0)
    model.set_weights([w + rng.normal(0, 0.1, w.shape) for w in model.get_weights()])
    model.target_rms, steps = None, rng.normal(0, 0.05, (16, 4096)).astype(np.float32)
    predict = LivePredictor(model, model.context_frames, 0, with_parts=True)
    onset, *_, part = np.concatenate([predict(step) for step in steps], axis=1)
    whole, settled = model(steps.reshape(1, -1)), slice(model.context_frames, len(onset))
    np.testing.assert_allclose(onset[settled], tf.sigmoid(whole["onset"])[0, settled], atol=1e-5)
    np.testing.assert_allclose(
        part[settled], tf.sigmoid(whole["part"])[0, settled, :, 0], atol=1e-5
    )


def test_any_blocks_at_any_rate_give_the_notes_of_the_whole_file(model):
    mono = 0.02 * soxr.resample(play(ROWS, 10, STRING, cents=-38), RATE_HZ, 44_100)
    audio = np.rint(np.c_[mono, mono] * 2**31).astype(np.int32)
    whole = streamed(Stream(44_100, model), audio, [len(audio)])
    pieces = streamed(Stream(44_100, model), audio, [1, 0, 7, 5000, 333])
    np.testing.assert_array_equal(whole.rows(), pieces.rows())
    against_file = compare_notes(countem_tf.transcribe(audio, 44_100, model=model), whole)
    assert against_file.f > 95
    assert against_file.offset_f > 90


@pytest.mark.parametrize(("lookahead_s", "delay_s"), [(None, 1.504), (0.256, 0.608)])
def test_a_note_comes_within_the_stated_delay(model, lookahead_s, delay_s):
    stream, found = Stream(RATE_HZ, model, lookahead_seconds=lookahead_s), []
    assert stream.delay_s == pytest.approx(delay_s)
    for number, block in enumerate(np.r_[MUSIC, np.zeros(25_600)].reshape(-1, 128), 1):
        found.append(stream.feed(block))
        assert (number * 128 / RATE_HZ - found[-1].offset_s <= delay_s + 1e-6).all()
    assert not len(stream.close())
    assert compare_notes(Notes.from_rows(ROWS), Notes.merged(found)).f > 90


def test_what_a_stream_holds_does_not_grow(model):
    def held_bytes():
        parts = [stream._predict, stream._decoder, stream._steps, stream._resampler._pieces]
        values = [value for part in parts for value in vars(part).values()]
        return len(pickle.dumps([v for v in values if isinstance(v, np.ndarray | list | dict)]))

    stream, music = Stream(RATE_HZ, model), MUSIC[: 39 * 4096]
    stream.feed(music)
    first = held_bytes()
    for _ in range(3):
        stream.feed(music)
    assert abs(held_bytes() - first) < 500


def test_another_architecture_streams_too():
    network = OnsetsAndFrames(width=4)
    network.build()
    options = {"model": network, "onset_threshold": 1e-6}
    notes = streamed(Stream(RATE_HZ, **options), MUSIC[:80_000], [999])
    assert compare_notes(countem_tf.transcribe(MUSIC[:80_000], RATE_HZ, **options), notes).f > 80


def test_mistakes_are_named_and_change_nothing(model):
    stream = Stream(RATE_HZ, model)
    for block, words in [
        (np.float32([0, np.nan]), "not finite"),
        (np.zeros((2, 4000)), r"\[samples, channels\]"),
        (b"\0\0", "real numbers"),
        (None, "real numbers"),
    ]:
        with pytest.raises(InputError, match=words):
            stream.feed(block)
    assert not len(stream.close()) and not len(stream.close())
    with pytest.raises(InputError, match="closed"):
        stream.feed(MUSIC)
    for rate_hz, options in [(0, {}), ("16k", {}), (np.nan, {}), (8000, {"lookahead_seconds": 0})]:
        with pytest.raises(InputError, match=r"sample rate|lookahead"):
            Stream(rate_hz, model, **options)
