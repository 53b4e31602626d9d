"""Writes checkpoints as the published code saves them, and what PyTorch predicts from each.

Run as `python torch_checkpoints.py FOLDER`, in a process of its own so that PyTorch and TensorFlow
never share one. The weights are random: the published files themselves have never been tried.
"""

import copy
import sys
import warnings
from collections import OrderedDict
from pathlib import Path

import librosa
import numpy as np
import safetensors.torch
import torch
from piano_transcription_inference.models import Regress_onset_offset_frame_velocity_CRNN
from torch import nn
from torch_onsets_frames import OnsetsAndFrames, log_mel


def htk_filters():
    return torch.tensor(librosa.filters.mel(sr=16000, n_fft=2048, n_mels=229, fmin=30, htk=True))


def waveforms():
    """Two chords over a noise floor; the second starts out of digital silence."""
    time_s = np.arange(12_345) / 16000
    audio = 2e-3 * np.random.default_rng(0).standard_normal((2, len(time_s)))
    for row, start_s, hz in [(0, 0, 220), (0, 0.3, 554), (0, 0.5, 2637), (1, 0.3, 98)]:
        decay = np.exp(-5 * np.abs(time_s - start_s)) * (time_s >= start_s)
        audio[row] += 0.2 * decay * np.sin(2 * np.pi * hz * time_s)
    audio[1, :3000] = 0
    return torch.tensor(audio, dtype=torch.float32)


def roughen(model, inputs):
    """Makes every weight count: no zero bias, unit scale or default statistic, and lively heads."""
    for module in model.modules():
        if isinstance(module, nn.BatchNorm1d | nn.BatchNorm2d):
            module.weight.uniform_(0.5, 1.5)
            module.momentum = 1.0
        elif isinstance(module, nn.Linear):
            module.weight.mul_(2)
    for name, parameter in model.named_parameters():
        if "bias" in name:
            parameter.normal_(std=0.2)
    model.train()(inputs)
    return model.eval()


def flatten_like_cudnn(model):
    """On a GPU, all the weights of a recurrent module are views of one storage."""
    for module in model.modules():
        if isinstance(module, nn.RNNBase):
            flat = nn.utils.parameters_to_vector(module.parameters())
            nn.utils.vector_to_parameters(flat, module.parameters())


def save_legacy(checkpoint, path):
    torch.save(checkpoint, path, _use_new_zipfile_serialization=False)


def save_outputs(path, audio, outputs):
    np.savez(path, audio=audio.numpy(), **{name: head.numpy() for name, head in outputs.items()})


def write_onsets_and_frames(folder, audio):
    mel = log_mel(audio, htk_filters())
    noteem = roughen(OnsetsAndFrames(32, 32, instruments=3), mel[:, :8])
    save_legacy(noteem, folder / "noteem.pt")
    save_outputs(folder / "noteem.npz", audio, noteem(mel))

    model = roughen(OnsetsAndFrames(48, 72, instruments=1), mel[:, :8])
    save_outputs(folder / "countem.npz", audio, model(mel))
    state = model.state_dict()
    np.savez(folder / "state.npz", **{name: tensor.numpy() for name, tensor in state.items()})
    filters = {"melspectrogram.mel_basis": htk_filters()}
    safetensors.torch.save_file({**state, **filters}, folder / "hub.safetensors", {"format": "pt"})
    torch.save(state, folder / "state_dict.pt")
    torch.save(state, folder / "protocol4.pt", pickle_protocol=4)
    torch.save(
        OrderedDict((n, t.t().contiguous().t() if t.ndim == 2 else t) for n, t in state.items()),
        folder / "strided.pt",
    )
    for name in ("float16", "bfloat16", "float64"):
        torch.save(copy.deepcopy(model).to(getattr(torch, name)), folder / f"{name}.pt")
    flatten_like_cudnn(model)
    torch.save(model, folder / "countem.pt")
    save_legacy(model, folder / "legacy.pt")
    parallel = nn.DataParallel(model)
    parallel.src_device_obj = torch.device("cuda:0")
    torch.save(parallel, folder / "parallel.pt")
    torch.save(torch.optim.Adam(model.parameters()).state_dict(), folder / "optimizer.pt")


def write_kong(folder, audio):
    model = roughen(Regress_onset_offset_frame_velocity_CRNN(100, 88), audio[:, :4000])
    outputs = model(audio)
    names = {
        "onset": "reg_onset",
        "offset": "reg_offset",
        "sustain": "frame",
        "velocity": "velocity",
    }
    save_outputs(folder / "kong.npz", audio, {h: outputs[f"{n}_output"] for h, n in names.items()})
    flatten_like_cudnn(model)
    pedal = {"reg_pedal_onset_model.conv_block1.conv1.weight": torch.ones(48, 1, 3, 3)}
    published = {"model": {"note_model": model.state_dict(), "pedal_model": pedal}}
    save_legacy(published, folder / "kong.pth")
    sampler = {"pointer": np.int64(12), "segment_indexes": np.arange(5)}
    small = {"bn0.weight": model.bn0.weight}
    torch.save({"iteration": 7, "model": small, "sampler": sampler}, folder / "training.pth")


@torch.no_grad()
def main(folder):
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    torch.set_num_threads(1)
    # Every storage is recorded as living on a GPU, as those of the published files may be.
    torch.serialization.register_package(0, lambda _: "cuda:0", lambda *_: None)
    write_onsets_and_frames(folder, waveforms())
    write_kong(folder, waveforms())
    torch.jit.trace(nn.Linear(2, 2), torch.zeros(2)).save(str(folder / "script.pt"))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
