"""Rebuilds the denoising autoencoder."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy.signal import butter, sosfiltfilt
from torch import Tensor, nn

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.training.augment import (
    Noise,
    mains_and_hiss,
    mix_leads,
    monitor_filter,
    qrs_height,
)
from wardbeat.models.common.training.corpus import records
from wardbeat.models.common.training.trainer import export, optimise, seeded

from .. import MODEL

_LENGTH = 512
_STRIP = 4 * _LENGTH
_STRIPS_PER_RECORD = {"mitdb": 40, "svdb": 10, "ludb": 6, "vfdb": 20}
_FAST = butter(2, 3, "highpass", fs=ECG_RATE_HZ, output="sos")
_TOLERATED = 1e-4
"""A mean square error, in QRS heights, that is about the noise of the clean recordings."""


class Autoencoder(nn.Module):
    """Estimates the noise. With no biases, and slopes as input, gain and offset do not matter."""

    def __init__(self) -> None:
        super().__init__()
        widths = (1, 16, 24, 24)
        pairs = list(pairwise(widths))
        self.down = nn.ModuleList(nn.Conv1d(a, b, 9, 2, 4, bias=False) for a, b in pairs)
        self.middle = nn.Conv1d(24, 24, 7, padding=6, dilation=2, bias=False)
        self.up = nn.ModuleList(nn.ConvTranspose1d(b, a, 8, 2, 3, bias=False) for a, b in pairs)
        self.direct = nn.Conv1d(1, 1, 15, padding=7, bias=False)

    def forward(self, ecg: Tensor) -> Tensor:
        slopes = ecg - torch.cat((ecg[:, :, :1], ecg[:, :, :-1]), 2)
        codes = [slopes]
        for down in self.down:
            codes.append(torch.relu(down(codes[-1])))
        signal = self.middle(codes[-1])
        for up, code in zip(list(self.up)[::-1], codes[:0:-1], strict=True):
            signal = up(torch.relu(signal) + code)
        return torch.add(signal, self.direct(slopes))


def train(data: Path, out: Path, seed: int, steps: int = 2000) -> None:
    rng = seeded(seed)
    clean = _clean_pieces(rng, data)
    noise = _noise_pieces(rng, Noise(data), len(clean))
    network = Autoencoder()

    def loss() -> Tensor:
        size = 24
        # From 30 dB down to 0 dB as nst counts them, and sometimes none at all.
        levels = 10 ** rng.uniform(-1.5, 0, (size, 1)) / np.sqrt(8) * (rng.random((size, 1)) < 0.85)
        added = torch.tensor(levels * rng.choice(noise, size), dtype=torch.float32)[:, None]
        signal = torch.tensor(
            rng.choice(clean, size) * rng.choice(np.array([-1, 1], "f4"), (size, 1))
        )
        error = (network(signal[:, None] + added) - added).square().mean(dim=2)
        return torch.log(error + _TOLERATED).mean()

    optimise(network, loss, steps)
    example = {"ecg": torch.zeros(2, 1, _LENGTH)}
    export(network, example, ["noise"], out / MODEL.path.name, {0: "leads", 2: "samples"})


def _clean_pieces(rng: Generator, data: Path) -> Samples:
    """Single leads, scaled to a QRS height of one."""
    pieces = []
    for database, count in _STRIPS_PER_RECORD.items():
        for record in records(data, database):
            for first in rng.integers(record.ecg.shape[1] - _STRIP, size=count):
                lead = mix_leads(rng, np.nan_to_num(record.ecg[:, first : first + _STRIP]), 1)
                if rng.random() < 0.3:
                    lead = monitor_filter(rng, lead)
                pieces.append((lead / (qrs_height(lead) + 0.01)).reshape(-1, _LENGTH))
    return np.vstack(pieces, dtype=np.float32)


def _noise_pieces(rng: Generator, noise: Noise, count: int) -> Samples:
    """Of unit power. What is slower than 3 Hz is left to the wavelet transform."""
    muscle = sosfiltfilt(_FAST, noise.draw(rng, "ma", 1, count * _LENGTH)).reshape(count, -1)
    muscle /= muscle.std(axis=1, keepdims=True)
    pieces = np.vstack([mains_and_hiss(rng, row[None], 3 * rng.random() ** 3) for row in muscle])
    return np.asarray(pieces / pieces.std(axis=1, keepdims=True), np.float32)
