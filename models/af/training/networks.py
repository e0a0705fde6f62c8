"""The networks, in PyTorch. Only training imports this."""

import torch
from torch import Tensor, nn

from .. import CONTEXT_BEATS, SEGMENT, STATE_SIZE


class IntervalNetwork(nn.Module):
    """Compares each interval with those before it, and follows the result with an LSTM.

    Ectopy repeats its intervals, and pairs of them, however unevenly it comes. Fibrillation does
    not. A recurrent cell is slow to learn that search, so it is given the matches ready made.
    """

    def __init__(self) -> None:
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(3 * CONTEXT_BEATS + 10, STATE_SIZE), nn.ReLU())
        self.follow = nn.LSTM(STATE_SIZE, STATE_SIZE)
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
            torch.relu(1 - distance * 30),
            torch.relu(1 - distance * 7),
            torch.relu(1 - pair_distance * 6),
        )
        embedded = self.embed(torch.cat(features, 2)).transpose(0, 1)
        hidden, next_state = self.follow(embedded, (state[:1], state[1:]))
        return self.judge(hidden).transpose(0, 1), torch.cat(next_state)


class AtrialNetwork(nn.Module):
    """Looks at what a lead's last beats have in common, and at each beat beside that.

    A P wave survives averaging over beats, and an ectopic one shows in its own beat. Fibrillatory
    waves do neither. Beats that stray far from the rest, as in a burst of noise, count for less.
    """

    def __init__(self) -> None:
        super().__init__()
        self.straying = nn.Conv1d(1, 4, 7, stride=4, padding=3, bias=False)
        self.trust = nn.Linear(4, 1)
        self.of_mean = nn.Sequential(_layer(1, 16, 7), _layer(16, 24, 5))
        self.of_beat = nn.Sequential(_layer(2, 12, 7), _layer(12, 12, 5))
        self.judge = nn.Sequential(
            _layer(24 + 12, 32, 5),
            _layer(32, 32, 3, stride=1),
            nn.Flatten(),
            nn.Dropout(0.2),
            nn.Linear(32 * len(SEGMENT) // 8, 32),
            nn.ReLU(),
            nn.Linear(32, 1),
        )

    def forward(self, segments: Tensor) -> Tensor:
        """Segments are [leads, beats, samples]. Gain and polarity make no difference."""
        leads, beats, samples = segments.shape
        segments = _upright(segments)
        rest = (segments - segments.mean(1, keepdim=True)).view(-1, 1, samples)
        straying = torch.log(self.straying(rest).abs().mean(2) + 0.02)
        weights = self.trust(straying).view(leads, beats, 1).softmax(1)
        mean = (weights * segments).sum(1, keepdim=True)
        pairs = torch.stack((segments, segments - mean), 2).view(-1, 2, samples)
        each = self.of_beat(_compressed(pairs)).view(leads, beats, 12, -1)
        features = self.of_mean(_compressed(mean)), (weights[..., None] * each).sum(1)
        return torch.squeeze(self.judge(torch.cat(features, 1)), 1)


def _layer(inputs: int, outputs: int, width: int, stride: int = 2) -> nn.Module:
    return nn.Sequential(nn.Conv1d(inputs, outputs, width, stride, width // 2), nn.ReLU())


def _upright(segments: Tensor) -> Tensor:
    """Level before the QRS, which points up and has the same height in every lead."""
    segments = segments - segments[:, :, 12:44].mean(2, keepdim=True)
    qrs = segments.mean(1, keepdim=True)[:, :, 44:]
    up, down = qrs.amax(2, keepdim=True), qrs.amin(2, keepdim=True)
    return segments * (15 * torch.sign(up + down) / (up - down + 1e-4))


def _compressed(signal: Tensor) -> Tensor:
    return signal / torch.sqrt(1 + signal.abs())
