"""The delineator: from a median beat in a pair of leads to where its waves begin and end.

The convolutions are two-dimensional with one row, as those train twice as fast on a CPU.
"""

import torch
from torch import Tensor, nn

from .. import SPAN_S

_WIDTH = 32
_STRIDE = 8
_PLACES = len(SPAN_S) // _STRIDE
_DILATIONS = (1, 2, 4, 8, 1, 2, 1)

_FOOT, _QRS, _T_WAVE = slice(50, 65), slice(55, 105), slice(110, 200)
_AROUND_QRS_ONSET = slice(5, 13)
"""In places, not samples."""


class Delineator(nn.Module):
    """`context` holds the seconds to the next beat, and whether to mark the leads together."""

    times_s: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("times_s", torch.tensor(SPAN_S[::_STRIDE], dtype=torch.float32))
        self.each_lead = nn.Sequential(
            nn.Conv2d(3, 24, (1, 8), (1, 4), (0, 2)),
            nn.ReLU(),
            nn.Conv2d(24, _WIDTH, (1, 4), (1, 2), (0, 1)),
            _Block(1),
        )
        self.timing = nn.Conv2d(4, _WIDTH, 1)
        self.together = nn.Sequential(*map(_Block, _DILATIONS), nn.ReLU())
        self.boundaries = nn.Conv2d(_WIDTH, 3 * _STRIDE, (1, 3), padding=(0, 1))
        self.paced = nn.Linear(_WIDTH, 1)

    def forward(self, pairs: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        """The logits of each boundary at each sample, and of pacing."""
        leads = self.each_lead(_scaled(pairs.flatten(0, 1)))
        joined = torch.maximum(leads[0::2], leads[1::2])
        features = self.together(joined + self.timing(self._timing(context)))
        places = self.boundaries(features).reshape(-1, 3, _STRIDE, _PLACES)
        paced = self.paced(features[:, :, 0, _AROUND_QRS_ONSET].amax(2))
        return places.transpose(2, 3).flatten(2), paced[:, 0]

    def _timing(self, context: Tensor) -> Tensor:
        next_s, together = context[:, :1], context[:, 1:]
        times_s = self.times_s.expand(next_s.shape[0], -1)
        near_next = (5 * (times_s - next_s)).clamp(-2, 1)
        near_this = (5 * times_s).clamp(-1, 1)
        return _channels([2 * times_s, near_this, near_next, together.expand_as(times_s)])


class Ensemble(nn.Module):
    """The mean probabilities of several delineators. Their disagreement widens the uncertainty."""

    def __init__(self, members: list[Delineator]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, pairs: Tensor, context: Tensor) -> tuple[Tensor, Tensor]:
        places, paced = zip(*(member(pairs, context) for member in self.members), strict=True)
        return torch.stack(places).softmax(3).mean(0), torch.stack(paced).sigmoid().mean(0)


class _Block(nn.Module):
    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(_WIDTH, _WIDTH, (1, 3), 1, (0, dilation), (1, dilation))

    def forward(self, features: Tensor) -> Tensor:
        changed: Tensor = features + self.convolution(features.relu())
        return changed


def _scaled(leads: Tensor) -> Tensor:
    """Each lead at the scale of its QRS complex and of its T wave, and its slope."""
    level = leads - leads[:, _FOOT].mean(1, keepdim=True)
    qrs = level[:, _QRS].abs().amax(1, keepdim=True) + 1e-4
    t_wave = level[:, _T_WAVE].abs().mean(1, keepdim=True) + 0.02 * qrs
    slope = level - torch.cat([level[:, :1], level[:, :-1]], 1)
    soft = nn.functional.softsign
    return 2 * _channels(
        [(level / qrs).clamp(-2, 2), soft(level / t_wave / 2), soft(25 * slope / qrs)]
    )


def _channels(rows: list[Tensor]) -> Tensor:
    """As one image, with its channels last in memory."""
    return torch.stack(rows, 2).unsqueeze(1).permute(0, 3, 1, 2)
