import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import tensorflow as tf
from processes import ROOT
from tone_model import TUNE, ToneTranscriber, assert_same_tune, play, record

import countem_tf
from countem_tf.audio.cache import store_audio
from countem_tf.audio.level import level_rms
from countem_tf.errors import InputError
from countem_tf.inference import files
from countem_tf.inference.chunks import plan_chunks, predict_chunk, to_activations
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.predict import Predictor
from countem_tf.models.compact import CompactTranscriber
from countem_tf.models.onsets_frames import OnsetsAndFrames
from countem_tf.notes import Notes


@pytest.fixture(scope="module", params=[{"blocks": 4}, {"blocks": 2, "slow_channels": 6}])
def compact(request):
    model = CompactTranscriber(channels=4, **request.param)
    model.build()
    rng = np.random.default_rng(0)
    model.set_weights([w + rng.normal(0, 0.1, w.shape) for w in model.get_weights()])
    model.chunk_frames = 50
    return model, Predictor(model)


@pytest.mark.parametrize("num_samples", [0, 1, 511, 49 * 512, 50 * 512, 131 * 512 + 77, 90_000])
def test_chunked_equals_unchunked(compact, num_samples):
    model, predictor = compact
    audio = np.random.default_rng(1).normal(0, 0.02, num_samples).astype(np.float32)
    chunked = predictor(audio)
    levelled = audio[None] * np.float32(0.1 / max(level_rms(audio), 1e-7))
    whole = model.heads(model.features(levelled, chunked.tuning_semitones), model.all_heads)
    assert chunked.onset.shape == (num_samples // 512 + 1, 88)
    np.testing.assert_allclose(chunked.onset, tf.sigmoid(whole["onset"][0]), atol=1e-5)
    np.testing.assert_allclose(chunked.sustain, tf.sigmoid(whole["sustain"][0]), atol=1e-5)
    np.testing.assert_allclose(chunked.velocity, whole["velocity"][0], atol=1e-5)


@pytest.mark.parametrize("multiple", [1, 3])
@pytest.mark.parametrize("num_samples", [0, 5000, 40 * 512, 3_000_000_000])
@pytest.mark.parametrize("start_s", [[0], [0, 0.256, 1.28]])
def test_chunks_tile_the_recording(num_samples, multiple, start_s):
    model = ToneTranscriber()
    start, stop, skip, length, passage = plan_chunks(model, num_samples, multiple, start_s)
    first_s = (start + 512 * skip) / 16_000
    assert (np.searchsorted(start_s, first_s + 1e-6) - 1 == passage)[length > 0].all()
    assert len(start) % multiple == 0
    assert length.max() <= model.chunk_frames
    assert length.sum() == num_samples // 512 + 1
    np.testing.assert_array_equal(start / 512 + skip, np.cumsum(length) - length)
    assert (start[0], stop[-1]) == (0, num_samples)


def test_on_a_gpu_recordings_of_any_length_have_few_shapes_and_the_same_activations(monkeypatch):
    model = OnsetsAndFrames(width=2)
    predictor, rng = Predictor(model, ("onset",)), np.random.default_rng(0)
    audio = [rng.normal(0, 0.1, n).astype("f") for n in (0, 1, *rng.integers(2000, 800_000, 14))]
    graph, frames = predictor._graph, set()

    def watched(tuning, samples):
        frames.add(len(samples) // 512 + 1)
        return graph(tuning, samples)

    monkeypatch.setattr(predictor, "_graph", watched)
    on_a_cpu = list(predictor.each(audio))
    assert len(frames) > 20
    frames.clear()
    monkeypatch.setattr("countem_tf.inference.predict.visible_gpus", lambda: ["GPU"])
    for found, expected in zip(predictor.each(audio), on_a_cpu, strict=True):
        np.testing.assert_allclose(found.onset[:-32], expected.onset[:-32], rtol=0.02)
        assert found.onset.shape == expected.onset.shape
    assert frames <= {128, 256, 384, 512, 640, 768}


def test_traces_once_and_follows_the_weights(monkeypatch):
    traces = []
    features = ToneTranscriber.features
    monkeypatch.setattr(
        ToneTranscriber, "features", lambda *args: traces.append(1) or features(*args)
    )
    model = ToneTranscriber()
    predictor = Predictor(model, heads=("onset",))
    before = predictor(play())
    model.sensitivity.assign(0.0)
    assert predictor(play(seconds=4.3)).onset.max() < 0.1 < 0.7 < before.onset.max()
    assert before.sustain is None
    assert len(traces) == 1


def test_level_and_storage_do_not_matter(tmp_path):
    predictor = Predictor(ToneTranscriber())
    loud = predictor(play()).onset
    np.testing.assert_allclose(predictor(play() / 1000).onset, loud, atol=1e-4)
    stored = store_audio(tmp_path / "a.pcm", play() / 30)
    np.testing.assert_allclose(predictor(stored).onset, loud, atol=1e-3)


def test_a_long_file_never_lies_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_IN_MEMORY_S", 10)
    model = ToneTranscriber()
    model.chunk_frames = 256
    late = Notes.of(TUNE.onset_s + 596, TUNE.offset_s + 596, TUNE.pitch)
    path = record(tmp_path / "long.wav", late, seconds=600)
    predictor = Predictor(model, heads=("onset", "sustain"))
    tracemalloc.start()
    (heard,) = files.predict_all_files(predictor, [path])
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 600 * 16_000 * 4 * 0.6
    assert_same_tune(decode_notes(model, heard), late)


def test_a_bad_file_keeps_its_place_in_the_results(tmp_path):
    good = record(tmp_path / "good.wav")
    results = files.predict_files(Predictor(ToneTranscriber()), [good, tmp_path / "no.wav", good])
    assert [isinstance(result, InputError) for result in results] == [False, True, False]


ON_TWO_REPLICAS = """
import sys
from pathlib import Path
from countem_tf.system.runtime import start_tensorflow
start_tensorflow()
import numpy as np, tensorflow as tf
cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
from tone_model import ToneTranscriber, play
from countem_tf.inference.export import export_model
from countem_tf.inference.predict import Predictor

strategy = tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"])
with strategy.scope():
    model = ToneTranscriber()
shared, alone = Predictor(model, strategy=strategy), Predictor(ToneTranscriber())
for audio in play(), play()[:10]:
    np.testing.assert_allclose(shared(audio).onset, alone(audio).onset, atol=1e-5)

export_model(model, Path(sys.argv[1]))
served = tf.saved_model.load(sys.argv[1])(play())["onset_probabilities"]
np.testing.assert_allclose(served, alone(play()).onset, atol=1e-5)

# With the second replica deaf, its share of the recording goes quiet and the first's does not.
strategy.experimental_local_results(model.sensitivity.value)[1].assign(0.0)
changed = np.abs(shared(play()).sustain - alone(play()).sustain).max(axis=1) > 0.1
assert changed[23:47].any() and changed[70:].any() and not changed[:23].any()
if not tf.__version__.startswith("2.16."):  # whose XLA ignores the log level
    tf.function(lambda x: x + 1, jit_compile=True)(tf.ones(1))
"""


def test_replicas_share_the_work_and_tensorflow_says_nothing(tmp_path):
    path = f"import sys; sys.path[:0] = {[str(ROOT), str(ROOT / 'tests')]!r}"
    quiet = "import os; os.environ.pop('TF_CPP_MIN_LOG_LEVEL', None)"
    script = "\n".join([path, quiet, ON_TWO_REPLICAS])
    result = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "saved"], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("num_frames", [1, 32, 33, 47, 48, 143, 144, 187, 1024, 1104])
def test_steps_equal_the_forward_pass(num_frames):
    model = countem_tf.load_model()
    audio = np.random.default_rng(2).normal(0, 0.1, (1, num_frames * 512 - 1)).astype(np.float32)
    whole = model.heads(model.features(audio, 0.3), model.all_heads)
    (step, state), parts = model.stepper(tf.constant(audio), tf.constant(0.3), model.all_heads), []
    for start in range(0, num_frames, 32):
        stop = min(start + 32, num_frames)
        heads, state = step(start, stop, state, stop == num_frames)
        parts.append(heads)
    chunk = predict_chunk(model, tf.constant(audio[0]), tf.constant(0.3), model.all_heads)
    for name, activations in to_activations(whole, tuple(whole)).items():
        np.testing.assert_allclose(tf.concat([p[name] for p in parts], 1), whole[name], atol=1e-4)
        np.testing.assert_allclose(chunk[name], activations, atol=2e-5)


@pytest.mark.parametrize("num_frames", [130, 250])
def test_steps_may_be_shorter_than_what_a_deep_model_hears_ahead(num_frames):
    model = CompactTranscriber(channels=4, blocks=20)
    audio = np.random.default_rng(2).normal(0, 0.1, (1, num_frames * 512)).astype(np.float32)
    whole = model.heads(model.features(audio), ("onset",))["onset"]
    step, state = model.stepper(tf.constant(audio), tf.constant(0.0))
    first, state = step(0, 32, state, False)
    second, state = step(32, 128, state, False)
    last, _ = step(128, num_frames + 1, state, True)
    stepped = tf.concat([heads["onset"] for heads in (first, second, last)], 1)
    np.testing.assert_allclose(stepped, whole, rtol=1e-4, atol=1e-4)


def test_digital_silence_is_not_computed_and_gives_the_same(compact, monkeypatch):
    model, predictor = compact
    audio = np.concatenate([play(), np.zeros(30 * 16_000, np.float32), play()])
    graph, lengths = predictor._graph, []
    monkeypatch.setattr(predictor, "_graph", lambda *a: lengths.append(len(a[1])) or graph(*a))
    found = predictor(audio)
    levelled = audio[None] * np.float32(0.1 / level_rms(audio))
    whole = model.heads(model.features(levelled, found.tuning_semitones), ("onset",))["onset"]
    np.testing.assert_allclose(found.onset, tf.sigmoid(whole[0]), atol=1e-5)
    assert lengths.count((2 * model.context_frames + 1) * 512) > len(lengths) / 2


@pytest.mark.parametrize(
    ("cores", "num_frames", "chunks"),
    [(2, 25, 1), (2, 26, 2), (2, 100, 2), (8, 100, 4), (1, 50, 1)],
)
def test_one_recording_is_shared_between_the_cores(compact, monkeypatch, cores, num_frames, chunks):
    monkeypatch.setattr("countem_tf.inference.predict.usable_cores", lambda: cores)
    predictor, calls = compact[1], []
    predictor(np.ones(1))
    graph = predictor._graph
    monkeypatch.setattr(predictor, "_graph", lambda *inputs: calls.append(1) or graph(*inputs))
    assert len(predictor(np.ones(num_frames * 512 - 1)).onset) == num_frames
    assert len(calls) == chunks


def test_only_short_recordings_are_read_far_ahead(compact, monkeypatch):
    monkeypatch.setattr("countem_tf.inference.predict.usable_cores", lambda: 2)
    model, predictor = compact
    for length, read in [(model.chunk_frames * 512, 2), (1000, 7)]:
        waiting = iter([np.zeros(length + 512 * i) for i in range(9)])
        predictions = predictor.each(waiting)
        assert len(next(predictions).onset) == length // 512 + 1
        assert 9 - len(list(waiting)) == read
        assert len(list(predictions)) == read - 1
