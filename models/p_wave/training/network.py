"""The network, in PyTorch. Only training imports this."""

import torch
from torch import Tensor, nn

from wardbeat.models.common.training.trainer import convolution

from .. import Rhythm

_FINE, _COARSE = 32, 48


class PWaveNetwork(nn.Module):
    """Finds the lead's own P wave, and then reads the rhythm from all that looks like it.

    A P wave that is not conducted looks like those that are. A T wave, a U wave or an ectopic
    P wave does not, but no convolution could tell without being shown the usual one.
    """

    def __init__(self) -> None:
        super().__init__()
        self.shapes = nn.Sequential(_layer(3, 16, 9, 2), _layer(16, _FINE, 7, 2))
        self.near = _layer(_FINE, _FINE, 3, dilation=2)
        self.glance = nn.Conv2d(_FINE, 1, (1, 9), padding=(0, 4))
        self.compare = _layer(2 * _FINE, _FINE, 1)
        self.coarsen = nn.Sequential(_layer(_FINE, _FINE, 5, 2), _layer(_FINE, _COARSE, 5, 2))
        self.context = nn.ModuleList(
            _layer(_COARSE, _COARSE, 3, dilation=dilation) for dilation in (1, 2, 4, 8, 16)
        )
        self.overall = nn.Sequential(nn.Conv2d(_COARSE, _COARSE, 1), nn.ReLU())
        self.settle = nn.ModuleList(
            _layer(_COARSE, _COARSE, 3, dilation=dilation) for dilation in (6, 2)
        )
        self.rhythm = nn.Conv2d(_COARSE, len(Rhythm), 1)
        self.refine = nn.Sequential(nn.Conv2d(_COARSE, _FINE, 1), nn.Upsample(scale_factor=(1, 4)))
        self.p_wave = nn.Sequential(_layer(_FINE, 16, 3), nn.Conv2d(16, 1, (1, 3), padding=(0, 1)))

    def forward(self, window: Tensor) -> tuple[Tensor, Tensor]:
        """Logits by lead: of each `Rhythm`, and of a P wave, at first glance and in the end."""
        shapes = self.shapes(window[:, :, None].contiguous(memory_format=torch.channels_last))
        shapes = shapes + self.near(shapes)
        glance = self.glance(shapes)
        usual = (shapes * (2 * glance).softmax(3)).sum(3, keepdim=True)
        fine = self.compare(torch.cat((shapes, (shapes - usual).abs()), 1))
        coarse = self.coarsen(fine)
        for layer in self.context:
            coarse = coarse + layer(coarse)
        coarse = coarse + self.overall(coarse.mean(3, keepdim=True))
        for layer in self.settle:
            coarse = coarse + layer(coarse)
        p_wave = self.p_wave(fine + self.refine(coarse))
        return self.rhythm(coarse)[:, :, 0], torch.cat((glance, p_wave), 1)[:, :, 0]


def _layer(inputs: int, outputs: int, size: int, stride: int = 1, dilation: int = 1) -> nn.Module:
    return convolution(inputs, outputs, size, stride, dilation, size // 2 * dilation)
