"""Importing checkpoints that PyTorch itself wrote."""

import importlib.util
import os
import subprocess
import sys

import numpy as np
import pytest
import tensorflow as tf
from processes import ROOT, command_line

from countem_tf.cli.main import main
from countem_tf.errors import InputError
from countem_tf.inference.decode import decode_notes
from countem_tf.inference.predict import Predictor
from countem_tf.models.storage import load_model
from countem_tf.models.torch_import.checkpoint import read_checkpoint
from countem_tf.models.torch_import.convert import tensors_to_model
from countem_tf.notes import DEFAULT_VELOCITY


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    for package in ("torch", "piano_transcription_inference", "safetensors"):
        if importlib.util.find_spec(package) is None:
            pytest.skip(f'{package} is not installed (pip install ".[torch]")')
    folder = tmp_path_factory.mktemp("checkpoints")
    writer = ROOT / "tests" / "torch_checkpoints.py"
    environment = {**os.environ, "NUMBA_OPT": "0"}  # librosa compiles much that is never called
    subprocess.run([sys.executable, writer, folder], check=True, timeout=600, env=environment)
    return folder


@pytest.fixture
def state(saved):
    """The tensors of `countem.pt`, as PyTorch has them."""
    return dict(np.load(saved / "state.npz"))


@pytest.mark.parametrize(
    ("name", "config"),
    [
        ("countem.pt", {"width": 3, "onset_ratio": 1.5, "instruments": 1, "hop_samples": 512}),
        ("noteem.pt", {"width": 2, "onset_ratio": 1.0, "instruments": 3, "hop_samples": 512}),
        ("kong.pth", {"width": 16, "onset_threshold": 0.3, "sustain_threshold": 0.1}),
    ],
)
def test_every_output_agrees_with_pytorch_from_the_waveform(saved, tmp_path, name, config):
    assert main(["import_torch", str(saved / name), f"--output={tmp_path / 'm.keras'}"]) == 0
    model = load_model(tmp_path / "m.keras")
    assert config.items() <= model.get_config().items()
    expected = dict(np.load((saved / name).with_suffix(".npz")))
    heads = tf.function(model, autograph=False)(tf.constant(expected.pop("audio")))
    assert set(heads) == set(expected)
    for head, theirs in expected.items():
        ours = heads[head] * 127 / 128 if head == "velocity" else tf.sigmoid(heads[head])
        assert theirs.std(axis=1).mean() > 0.01, f"{head} barely hears the audio"
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-3, err_msg=head)


@pytest.mark.parametrize(
    ("name", "prefix", "rtol"),
    [
        ("countem.pt", "", 0),
        ("legacy.pt", "", 0),
        ("parallel.pt", "module.", 0),
        ("state_dict.pt", "", 0),
        ("protocol4.pt", "", 0),
        ("strided.pt", "", 0),
        ("hub.safetensors", "", 0),
        ("float64.pt", "", 0),
        ("float16.pt", "", 2**-10),
        ("bfloat16.pt", "", 2**-7),
    ],
)
def test_every_way_of_saving_gives_the_same_tensors(saved, state, name, prefix, rtol):
    tensors = read_checkpoint(saved / name)
    for key, expected in state.items():
        np.testing.assert_allclose(tensors[prefix + key], expected, rtol, 1e-7, err_msg=key)


def test_the_hub_file_and_a_data_parallel_module_give_the_same_model(saved):
    hub, parallel = (
        tensors_to_model(path, read_checkpoint(path))
        for path in (saved / "hub.safetensors", saved / "parallel.pt")
    )
    for first, second in zip(hub.get_weights(), parallel.get_weights(), strict=True):
        np.testing.assert_array_equal(first, second)


def test_the_numpy_state_of_kongs_sampler_is_passed_over(saved):
    assert list(read_checkpoint(saved / "training.pth")) == ["model.bn0.weight"]


def test_kongs_plain_state_dict_is_recognised_and_its_front_end_checked(saved):
    tensors = read_checkpoint(saved / "kong.pth")
    plain = {name.removeprefix("model.note_model."): t for name, t in tensors.items()}
    with pytest.raises(InputError, match="always 160 samples"):
        tensors_to_model(saved, plain, hop_samples=512)
    plain["logmel_extractor.melW"] = np.roll(plain["logmel_extractor.melW"], 1, axis=0)
    with pytest.raises(InputError, match="another sample rate"):
        tensors_to_model(saved, plain)


def test_an_onset_stack_alone_gives_short_notes_of_one_velocity(saved, state, caplog):
    model = tensors_to_model(saved, {n: t for n, t in state.items() if n.startswith("onset_")})
    assert "no frame stack" in caplog.text
    assert "no velocity stack" in caplog.text
    expected = np.load(saved / "countem.npz")
    activations = Predictor(model)(expected["audio"][0])
    np.testing.assert_allclose(activations.onset, expected["onset"][0], atol=1e-3)
    notes = decode_notes(model, activations)
    assert set(notes.velocity) == {DEFAULT_VELOCITY}
    assert (notes.offset_s - notes.onset_s).max() < 0.1


@pytest.mark.parametrize(
    ("name", "tensor", "message"),
    [
        ("combined_stack.1.bias", None, "it has no combined_stack.1.bias"),
        ("combined_stack.1.bias", np.zeros(128), r"shape \[128\], not \[88\]"),
        ("onset_stack.2.weight", np.zeros((128, 72)), "no multiple of 88"),
        ("onset_stack.0.fc.0.weight", np.zeros((10**6, 1)), r"shape \[1000000, 1\]"),
        ("pedal_stack.0.weight", np.zeros(3), "it also has 'pedal_stack.0.weight'"),
        ("offset_stack.2.bias", np.full(88, np.nan), "offset_stack.2.bias holds NaN"),
        ("ema.onset_stack.0.cnn.0.weight", np.zeros(3), "several models"),
    ],
)
def test_a_changed_model_is_refused_by_the_tensor_at_fault(saved, state, name, tensor, message):
    changed = {n: t for n, t in (state | {name: tensor}).items() if t is not None}
    with pytest.raises(InputError, match=message):
        tensors_to_model(saved, changed)


@pytest.mark.parametrize(
    ("name", "message"),
    [("optimizer.pt", "neither an Onsets"), ("training.pth", "bn0"), ("script.pt", "TorchScript")],
)
def test_a_foreign_checkpoint_is_refused(saved, tmp_path, capsys, name, message):
    assert main(["import_torch", str(saved / name), f"--output={tmp_path / 'm.keras'}"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert name in line
    assert message in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["countem.pt", "legacy.pt", "hub.safetensors"])
def test_a_file_cut_anywhere_is_called_truncated(saved, tmp_path, name):
    whole = (saved / name).read_bytes()
    for length in np.geomspace(20, len(whole) - 1, 25).round().astype(int):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(InputError, match=f"{name}: is truncated"):
            read_checkpoint(tmp_path / name)


def test_a_changed_weight_fails_the_zip_checksum(saved, state, tmp_path):
    whole = bytearray((saved / "countem.pt").read_bytes())
    whole[whole.index(state["onset_stack.2.bias"].tobytes())] ^= 1
    (tmp_path / "m.pt").write_bytes(whole)
    with pytest.raises(InputError, match="damaged"):
        read_checkpoint(tmp_path / "m.pt")


def test_a_damaged_pickle_raises_nothing_but_input_errors(saved, tmp_path):
    whole = (saved / "noteem.pt").read_bytes()
    rng = np.random.default_rng(0)
    refused = 0
    for position, value in rng.integers(0, [40_000, 256], (60, 2)):
        (tmp_path / "m.pt").write_bytes(whole[:position] + bytes([value]) + whole[position + 1 :])
        try:
            read_checkpoint(tmp_path / "m.pt")
        except InputError:
            refused += 1
    assert refused > 10


def test_the_command_needs_no_pytorch_and_replaces_a_model_when_told(saved, tmp_path, monkeypatch):
    (tmp_path / "torch.py").write_text("raise SystemExit('PyTorch was imported')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    output = tmp_path / "modèle 1.keras"
    output.write_text("an older model")
    flags = f"--output={output}", "--overwrite", "--hop_samples=256", "--programs=40,42"
    command = command_line("import_torch", saved / "noteem.pt", *flags)
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (result.returncode, result.stderr) == (0, "")
    model = load_model(output)
    assert (model.hop_samples, model.parts) == (256, ("Violin", "Cello"))
