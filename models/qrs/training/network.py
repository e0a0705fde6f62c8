"""The QRS network: a trunk that each lead shares, attention over leads, and a memory."""

import torch
from torch import Tensor, nn

from wardbeat.models.common.training.trainer import convolution

from .. import HIDDEN_SIZE, STATE

_WIDTH = 32


class Network(nn.Module):
    """Scores each frame as a QRS, as ventricular and as noisy."""

    def __init__(self) -> None:
        super().__init__()
        self.near = nn.Sequential(
            convolution(1, 24, 20, stride=5),
            convolution(24, _WIDTH, 4, stride=2),
            convolution(_WIDTH, _WIDTH, 3),
        )
        self.wide = convolution(_WIDTH, HIDDEN_SIZE, 3, dilation=3)
        self.attention = nn.Linear(HIDDEN_SIZE, 1)
        self.memory = nn.LSTM(HIDDEN_SIZE, HIDDEN_SIZE, batch_first=True)
        self.head = nn.Sequential(
            convolution(2 * HIDDEN_SIZE, _WIDTH, 3, dilation=4),
            convolution(_WIDTH, 24, 3),
            nn.Conv2d(24, 3, 1),
        )
        nn.init.constant_(self.head.get_parameter("2.bias"), -2.0)

    def logits(self, ecg: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """`ecg` runs by stream, piece, lead and sample. `state` is carried from call to call."""
        streams, _, leads, samples = ecg.shape
        rows = (ecg / (1 + 0.25 * ecg.abs())).view(-1, 1, leads, samples)
        features = self.wide(self.near(rows)).permute(0, 2, 3, 1)
        weights = self.attention(features).softmax(1)
        pooled = (features * weights).sum(1).reshape(streams, -1, HIDDEN_SIZE)
        memory = state[None, :, 0].split(HIDDEN_SIZE, 2)  # type: ignore[no-untyped-call]
        recalled, memory = self.memory(pooled, tuple(part.contiguous() for part in memory))
        both = torch.cat([state[:, 1:], torch.cat([pooled, recalled], 2)], 1)
        state = torch.cat([torch.cat(memory, 2).transpose(0, 1), both[:, 1 - STATE[0] :]], 1)
        return self.head(both.transpose(1, 2)[:, :, None]).flatten(2), state

    def forward(self, ecg: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        logits, state = self.logits(ecg, state)
        return logits.sigmoid(), state
