"""Onsets and Frames in plain PyTorch, with the layers and names of the published checkpoints."""

import torch
from torch import nn

HEADS = ("onset", "offset", "activation", "sustain", "velocity")


class Convolutions(nn.Module):
    def __init__(self, units):
        super().__init__()
        narrow, wide = units // 16, units // 8
        steps = []
        for index, (given, made) in enumerate([(1, narrow), (narrow, narrow), (narrow, wide)]):
            steps += [nn.Conv2d(given, made, 3, padding=1), nn.BatchNorm2d(made), nn.ReLU()]
            steps += [nn.MaxPool2d((1, 2)), nn.Dropout(0.25)] if index else []
        self.cnn = nn.Sequential(*steps)
        self.fc = nn.Sequential(nn.Linear(57 * wide, units), nn.Dropout(0.5))

    def forward(self, mel):
        return self.fc(self.cnn(mel[:, None]).permute(0, 2, 1, 3).flatten(2))


class Recurrence(nn.Module):
    def __init__(self, inputs, units):
        super().__init__()
        self.rnn = nn.LSTM(inputs, units // 2, batch_first=True, bidirectional=True)

    def forward(self, sequence):
        return self.rnn(sequence)[0]


class OnsetsAndFrames(nn.Module):
    """The module tree of NoteEM and CountEM, which is what names a checkpoint's tensors."""

    def __init__(self, units, onset_units, instruments):
        super().__init__()

        def edges(size, outputs):
            return nn.Sequential(
                Convolutions(size), Recurrence(size, size), nn.Linear(size, outputs), nn.Sigmoid()
            )

        self.onset_stack = edges(onset_units, 88 * instruments)
        self.offset_stack = edges(units, 88)
        self.frame_stack = nn.Sequential(Convolutions(units), nn.Linear(units, 88), nn.Sigmoid())
        self.combined_stack = nn.Sequential(
            Recurrence(3 * 88, units), nn.Linear(units, 88), nn.Sigmoid()
        )
        self.velocity_stack = nn.Sequential(Convolutions(units), nn.Linear(units, 88 * instruments))

    def forward(self, mel):
        onset, offset = self.onset_stack(mel), self.offset_stack(mel)
        activation = self.frame_stack(mel)
        any_onset = onset.unflatten(-1, (-1, 88)).amax(-2)
        sustain = self.combined_stack(torch.cat([any_onset, offset, activation], -1))
        outputs = onset[..., -88:], offset, activation, sustain, self.velocity_stack(mel)[..., -88:]
        return dict(zip(HEADS, outputs, strict=True))


def log_mel(audio, filters):
    stft = torch.stft(audio, 2048, 512, window=torch.hann_window(2048), return_complex=True)
    return (filters @ stft.abs()).clamp(min=1e-5).log().mT
