"""The networks, in PyTorch. Only training imports this."""

import torch
from torch import Tensor, nn

from . import CONTEXT_BEATS, STATE_SIZE


class IntervalNetwork(nn.Module):
    """Compares each interval with those before it, and follows the result with a GRU.

    Ectopy repeats its intervals, and pairs of them, however unevenly it comes. Fibrillation does
    not. A recurrent cell is slow to learn that search, so it is given the matches ready made.
    """

    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(3 * CONTEXT_BEATS + 10, STATE_SIZE), nn.ReLU())
        self.follow = nn.GRU(STATE_SIZE, STATE_SIZE)
        self.judge = nn.Linear(STATE_SIZE, 2)

    def forward(self, beats: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Beats are [batch, context + new, (log interval, ventricular, after a gap)]."""
        new = torch.arange(CONTEXT_BEATS, beats.shape[1])
        windows = beats[:, :, 0][:, new[:, None] - torch.arange(CONTEXT_BEATS + 1)]
        change = windows[:, :, :1] - windows[:, :, 1:]
        distance = change.abs()
        pair_distance = distance[:, :, :-1] + (windows[:, :, 1:2] - windows[:, :, 2:]).abs()
        features = (
            beats[:, CONTEXT_BEATS:],
            torch.tanh(change[:, :, :4] * 3),
            torch.tanh(change[:, :, :4] * 15),
            torch.exp(distance * -50),
            torch.exp(distance * -12),
            torch.exp(pair_distance * -12),
        )
        hidden, state = self.follow(self.embed(torch.cat(features, 2)).transpose(0, 1), state)
        return self.judge(hidden).transpose(0, 1), state
