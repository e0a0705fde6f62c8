"""The network that classes each second of a window, and how it learns from uncertain labels.

A label is a bit mask of the classes that a sample may belong to. Public annotations often say only
"not VF" or "VT or VF", and the loss asks no more than that.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from torch import Tensor, nn

from wardbeat.engine import Samples
from wardbeat.models.common import window

from . import trainer

Labels: TypeAlias = NDArray[np.uint8]

_BATCH = 96


class Examples(NamedTuple):
    """A row for each scene, and a column for each sample at `window.RATE_HZ`."""

    filtered: Samples
    labels: Labels

    @classmethod
    def of(cls, scenes: Iterable[tuple[Samples, Labels]]) -> "Examples":
        """From single leads at the engine's rate, each with a label for every sample."""
        return cls.joined(cls(window.band_pass(ecg), labels[None, 1::2]) for ecg, labels in scenes)

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def _network(widths: tuple[int, ...]) -> nn.Sequential:
    """Six layers shrink the window to a column a second, and a seventh lets them see each other.

    The last width is the number of classes.
    """
    shapes = [(15, 4), *[(5, 2)] * 5, (7, 1)]
    layers: list[nn.Module] = []
    for before, width, (kernel, stride) in zip((1, *widths), widths, shapes, strict=False):
        layers += trainer.convolution(before, width, kernel, stride, padding=kernel // 2)
    return nn.Sequential(*layers, nn.Conv2d(widths[-2], widths[-1], 1))


def fit(examples: Examples, widths: tuple[int, ...], steps: int, seed: int, path: Path) -> None:
    """Write a network whose output is probabilities: leads by classes by 1 by seconds."""
    rng = trainer.seeded(seed)
    model = _network(widths).to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def loss() -> Tensor:
        windows, labels = _batch(examples, rng)
        logits: Tensor = model(windows)[:, :, 0]
        allowed = (labels[:, None] >> torch.arange(logits.shape[1])[:, None]) & 1
        # The constant caps the pull of a wrong label, of which the databases have some.
        return -torch.log((logits.softmax(dim=1) * allowed).sum(dim=1) + 0.01).mean()

    trainer.optimise(model, loss, steps, rate=0.02)
    example = {"window": torch.zeros(1, 1, 1, window.LENGTH)}
    trainer.export(nn.Sequential(model, nn.Softmax(dim=1)), example, ["probabilities"], path)


def _batch(examples: Examples, rng: Generator) -> tuple[Tensor, Tensor]:
    """Windows from anywhere in random scenes, half of them upside down."""
    scenes = rng.integers(len(examples.filtered), size=(_BATCH, 1))
    first_end = window.INPUT_S * window.RATE_HZ
    ends = rng.integers(first_end, examples.filtered.shape[1] + 1, (_BATCH, 1))
    windows = examples.filtered[scenes, ends + np.arange(-window.LENGTH, 0)]
    windows[::2] *= -1
    # A second that is mostly of one class takes that class; a divided one may be either.
    middles = ends + ((np.arange(-window.SECONDS, 0) + 0.5) * window.RATE_HZ).astype(int)
    labels = examples.labels[scenes, middles - 25] | examples.labels[scenes, middles + 25]
    return torch.from_numpy(window.scaled(windows)), torch.from_numpy(labels).long()
