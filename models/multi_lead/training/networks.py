"""Kim's bidirectional LSTM, and the convolutional network that is shipped.

Both take windows by leads by samples. They give each window's logits, and those of its frames.
"""

import torch
from torch import Tensor, nn

from wardbeat.models.common.training.trainer import convolution

from .. import LENGTH, Rhythm
from .windows import FRAMES

_WIDTH = 48


def _layer(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    padding = (dilation * (size - 1) + 1 - stride) // 2
    return convolution(inputs, outputs, size, stride, dilation, padding)


class Convolutional(nn.Module):
    """A trunk that each lead shares, attention over the leads, and a view of the whole window."""

    def __init__(self) -> None:
        super().__init__()
        self.trunk = nn.Sequential(
            _layer(1, 16, 16, 4), _layer(16, 32, 6, 2), _layer(32, _WIDTH, 6, 2)
        )
        self.wide = _layer(_WIDTH, _WIDTH, 3)
        self.attention = nn.Linear(2 * _WIDTH, 1)
        self.context = nn.ModuleList(_layer(_WIDTH, _WIDTH, 3, 1, each) for each in (2, 4, 7))
        self.frames = nn.Conv2d(_WIDTH, 2, 1)
        self.head = nn.Sequential(
            nn.Linear(2 * _WIDTH, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, len(Rhythm))
        )

    def forward(self, leads: Tensor) -> tuple[Tensor, Tensor]:
        read = self.trunk(leads.reshape(-1, 1, 1, LENGTH))
        read = read + self.wide(read)
        weights = self.attention(_pooled(read)).reshape(leads.size(0), -1, 1, 1, 1).softmax(1)
        read = (read.reshape(leads.size(0), -1, _WIDTH, 1, FRAMES) * weights).sum(1)
        for layer in self.context:
            read = read + layer(read)
        return self.head(_pooled(read)), self.frames(read)[:, :, 0]


class Bidirectional(nn.Module):
    """Two layers over two leads, a frame at a time. A lone lead is given twice."""

    def __init__(self) -> None:
        super().__init__()
        self.memory = nn.LSTM(2 * LENGTH // FRAMES, 32, 2, batch_first=True, bidirectional=True)
        self.frames = nn.Linear(64, 2)
        self.head = nn.Linear(2 * 64, len(Rhythm))

    def forward(self, leads: Tensor) -> tuple[Tensor, Tensor]:
        frames = (
            leads.expand(-1, 2, -1).reshape(len(leads), 2, FRAMES, -1).transpose(1, 2).flatten(2)
        )
        read = self.memory(frames)[0]
        return self.head(_pooled(read.mT[:, :, None])), self.frames(read).mT


class Probabilities(nn.Module):
    """What is exported."""

    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, leads: Tensor) -> Tensor:
        return torch.softmax(self.network(leads)[0], 1)


def _pooled(read: Tensor) -> Tensor:
    return torch.cat([read.mean((2, 3)), read.amax((2, 3))], 1)
