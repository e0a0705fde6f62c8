"""The QRS network: a trunk that each lead shares, attention over leads, and a memory."""

import torch
from torch import Tensor, nn

from . import MEMORY

_WIDTH = 32


def _layer(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    convolution = nn.Conv1d(inputs, outputs, size, stride, dilation=dilation, bias=False)
    return nn.Sequential(convolution, nn.BatchNorm1d(outputs), nn.ReLU())


class Network(nn.Module):
    """Scores each frame as a QRS, as ventricular and as noisy."""

    def __init__(self) -> None:
        super().__init__()
        self.near = nn.Sequential(
            _layer(1, 24, 20, stride=5), _layer(24, _WIDTH, 4, stride=2), _layer(_WIDTH, _WIDTH, 3)
        )
        self.wide = _layer(_WIDTH, MEMORY, 3, dilation=3)
        self.attention = nn.Conv1d(MEMORY, 1, 1)
        self.memory = nn.LSTM(MEMORY, MEMORY)
        self.head = nn.Sequential(
            _layer(2 * MEMORY, _WIDTH, 3, dilation=4),
            _layer(_WIDTH, 24, 3),
            nn.Conv1d(24, 3, 1),
        )
        nn.init.constant_(self.head.get_parameter("2.bias"), -2.0)

    def logits(
        self, ecg: Tensor, hidden: Tensor, cell: Tensor, tail: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """`ecg` holds the leads of each stream in turn; the rest is carried from call to call."""
        features = self.wide(self.near(ecg / (1 + 0.25 * ecg.abs())))
        streams, frames = int(hidden.shape[1]), int(features.shape[2])
        weights = self.attention(features).view(streams, -1, 1, frames).softmax(1)
        pooled = (features.view(streams, -1, MEMORY, frames) * weights).sum(1)
        recalled, (hidden, cell) = self.memory(pooled.permute(2, 0, 1), (hidden, cell))
        both = torch.cat([tail, torch.cat([pooled, recalled.permute(1, 2, 0)], 1)], 2)
        return self.head(both), hidden, cell, both[:, :, frames:]

    def forward(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        logits, *state = self.logits(*inputs)
        return logits.sigmoid(), *state
