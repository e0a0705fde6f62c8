"""The network that reads a strip as a sequence of beats."""

import numpy as np
import torch
from torch import Tensor, nn

from wardbeat.models.common.training.trainer import optimise, seeded

from ..features import Features

_WIDTH = 48
_BATCH, _BEATS = 64, 56


class BeatNetwork(nn.Module):
    """The median beat sets the scene, in which each beat is read beside its neighbours."""

    def __init__(self, beat_features: int) -> None:
        super().__init__()
        self.shape = nn.Sequential(
            nn.Conv1d(1, 16, 8, 2),
            nn.ReLU(),
            nn.Conv1d(16, 16, 5, 3),
            nn.ReLU(),
            nn.Flatten(),
            nn.Dropout(0.2),
            nn.Linear(16 * 15, _WIDTH),
        )
        self.beat = nn.Linear(beat_features, _WIDTH)
        self.near = nn.Linear(3 * _WIDTH, _WIDTH)
        self.far = nn.Linear(3 * _WIDTH, _WIDTH)
        self.head = nn.Sequential(
            nn.Dropout(0.2), nn.Linear(3 * _WIDTH, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, 4)
        )

    def forward(self, beats: Tensor, median: Tensor) -> Tensor:
        shape = self.shape(median[:, None])
        read = self.beat(beats).relu()
        read = self.near(_with_neighbours(read, 1)).relu() + read
        read = self.far(_with_neighbours(read, 2)).relu() + read
        logits: Tensor = self.head(torch.cat([read.mean(1), read.amax(1), shape.relu()], 1))
        return logits


class Ensemble(nn.Module):
    """The mean of several networks' probabilities."""

    def __init__(self, members: list[BeatNetwork]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)

    def forward(self, beats: Tensor, median: Tensor) -> Tensor:
        return torch.stack([member(beats, median).softmax(1) for member in self.members]).mean(0)


def _with_neighbours(read: Tensor, distance: int) -> Tensor:
    """The ends are joined, so that a short strip can be repeated to fill a batch."""
    return torch.cat([read.roll(distance, 1), read, read.roll(-distance, 1)], 2)


def fit_network(features: list[Features], labels: list[int], seed: int, steps: int) -> BeatNetwork:
    rng = seeded(seed)
    beats = torch.from_numpy(np.vstack([each.beats for each in features]))
    medians = torch.from_numpy(np.stack([each.median for each in features]))
    counts = np.array([len(each.beats) for each in features])
    firsts, truth = np.cumsum(counts) - counts, torch.tensor(labels)
    network = BeatNetwork(beats.shape[1])

    def loss() -> Tensor:
        chosen = rng.integers(len(features), size=(_BATCH, 1))
        rows = firsts[chosen] + (rng.integers(counts[chosen]) + np.arange(_BEATS)) % counts[chosen]
        # Another lead would give the same heart other heights, and perhaps the other sign.
        shifts = np.arange(medians.shape[1]) + rng.integers(-2, 3, (_BATCH, 1))
        gains = rng.lognormal(0, 0.2, (_BATCH, 1)) * rng.choice([1, 1, 1, 1, -1], (_BATCH, 1))
        median = medians[chosen, shifts.clip(0, medians.shape[1] - 1)]
        median = (median.sinh() * torch.from_numpy(gains).float()).asinh()
        batch = beats[rows] + 0.1 * torch.randn(_BATCH, 1, beats.shape[1])
        logits = network(batch, median)
        return nn.functional.cross_entropy(logits, truth[chosen[:, 0]], label_smoothing=0.02)

    optimise(network, loss, steps, rate=0.015)
    return network
