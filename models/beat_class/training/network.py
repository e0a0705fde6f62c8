"""The beat classifier: layers that each lead shares, attention over leads, and a memory."""

import torch
from torch import Tensor, nn

from wardbeat.engine import ClassProbabilities

from .. import MEMORY
from ..features import BEAT_FEATURES
from ..shapes import LEAD_FEATURES

_WIDTH = 48


def _layer(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, outputs, bias=False), nn.BatchNorm1d(outputs), nn.ReLU())


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lead = nn.Sequential(_layer(LEAD_FEATURES, _WIDTH), _layer(_WIDTH, _WIDTH))
        self.attention = nn.Linear(_WIDTH, 1)
        self.joint = _layer(_WIDTH + BEAT_FEATURES, 64)
        self.memory = nn.GRU(64, MEMORY)
        self.head = nn.Sequential(
            _layer(64 + MEMORY, _WIDTH), nn.Linear(_WIDTH, len(ClassProbabilities._fields))
        )

    def logits(self, leads: Tensor, context: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        """Rows run by beat, then by stream."""
        beats, streams = context.shape[0], hidden.shape[1]
        features = self.lead(leads.flatten(0, 1)).view(beats, -1, _WIDTH)
        pooled = (features * self.attention(features).softmax(1)).sum(1)
        if self.training:
            # So few patients are soon known by their shapes. Hiding those makes timing count.
            shown = (torch.rand(streams, 1) > 0.3) * (torch.rand(streams, _WIDTH) > 0.15)
            pooled = pooled * shown.repeat(beats // streams, 1) / 0.85
        joint = self.joint(torch.cat([pooled, context], 1))
        recalled, hidden = self.memory(joint.view(-1, streams, 64), hidden)
        return self.head(torch.cat([joint, recalled.view(-1, MEMORY)], 1)), hidden

    def forward(self, leads: Tensor, context: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        logits, hidden = self.logits(leads, context, hidden)
        return logits.softmax(1), hidden
