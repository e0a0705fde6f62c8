"""The networks, in PyTorch. Only training imports this."""

import torch
from torch import Tensor, nn

from . import CONTEXT_BEATS, SEGMENT, STATE_SIZE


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
    """Looks at what a lead's last beats have in common, and at how much they differ.

    A P wave survives averaging over beats. Fibrillatory waves and noise end up in the spread.
    """

    def __init__(self) -> None:
        super().__init__()
        self.of_mean = nn.Conv1d(1, 12, 7, stride=2, padding=3)
        self.of_rest = nn.Conv1d(1, 4, 11, stride=2, padding=5, bias=False)
        self.judge = nn.Sequential(
            nn.Conv1d(16, 24, 5, stride=2, padding=2),
            nn.ReLU(),
            nn.Conv1d(24, 24, 5, stride=2, padding=2),
            nn.ReLU(),
            nn.Flatten(),
            nn.Dropout(0.2),
            nn.Linear(24 * len(SEGMENT) // 8, 32),
            nn.ReLU(),
            nn.Linear(32, 1),
        )

    def forward(self, segments: Tensor) -> Tensor:
        """Segments are [leads, beats, samples]. Gain and polarity make no difference."""
        segments = segments - segments[:, :, 12:44].mean(2, keepdim=True)
        mean = segments.mean(1, keepdim=True)
        qrs = mean[:, :, 44:]
        up, down = qrs.amax(2, keepdim=True), qrs.amin(2, keepdim=True)
        scale = 15 * torch.sign(up + down) / (up - down + 1e-4)
        rest = ((segments - mean) * scale).reshape(-1, 1, len(SEGMENT))
        spread = (
            self.of_rest(rest).abs().reshape(segments.shape[0], -1, 4, len(SEGMENT) // 2).mean(1)
        )
        features = torch.cat((self.of_mean(mean * scale), spread), 1)
        return torch.squeeze(self.judge(features / torch.sqrt(1 + features.abs())), 1)
