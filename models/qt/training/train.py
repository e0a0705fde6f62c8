"""Rebuilds model.onnx."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from wardbeat.models.common.training.augment import Noise
from wardbeat.models.common.training.trainer import export, optimise

from .. import MODEL, SPAN_S
from .annotated import AnnotatedBeats, read_annotated
from .examples import Example, draw
from .network import Delineator, Ensemble

STEPS = 1600
_MEMBERS = 3
_BATCH = 32
_USES_OF_AN_EXAMPLE = 3
_BLUR_S = torch.tensor([0.004, 0.005, 0.008])[:, None]
"""How exactly each boundary can be marked."""
_WEIGHTS = torch.tensor([0.7, 0.5, 1.5])


def train(data: Path, out: Path, seed: int) -> None:
    annotated = read_annotated(data, out)
    seeds = range(seed * _MEMBERS, (seed + 1) * _MEMBERS)
    members = [fit(examples_for(annotated, data, STEPS, each), STEPS, each) for each in seeds]
    save(members, out / MODEL.path.name)


def examples_for(
    annotated: list[AnnotatedBeats], data: Path, steps: int, seed: int
) -> list[Example]:
    count = steps * _BATCH // _USES_OF_AN_EXAMPLE
    return draw(annotated, Noise(data), np.random.default_rng(seed), count)


def fit(examples: list[Example], steps: int, seed: int) -> Delineator:
    torch.manual_seed(seed)
    pairs, boundaries_s, next_beat_s, together, paced, _ = (
        torch.from_numpy(np.array(column, np.float32)) for column in zip(*examples, strict=True)
    )
    context = torch.stack([next_beat_s, together], 1)
    times_s = torch.tensor(SPAN_S, dtype=torch.float32)
    network = Delineator()

    def loss() -> Tensor:
        rows = torch.randint(len(examples), (_BATCH,))
        signs = torch.randint(2, (_BATCH, 1, 1)) * 2 - 1
        places, pacing = network(pairs[rows] * signs, context[rows])
        distances = (times_s - boundaries_s[rows, :, None]) / _BLUR_S
        # The floor keeps denormal numbers, which are slow, out of the tails.
        wanted = (-0.5 * distances.square()).clamp(min=-30).softmax(2)
        misplaced: Tensor = -(wanted * places.log_softmax(2)).sum(2).mean(0) @ _WEIGHTS
        return misplaced + binary_cross_entropy_with_logits(pacing, paced[rows])

    optimise(network, loss, steps, rate=0.02)
    return network


def save(members: list[Delineator], path: Path) -> None:
    example = {"pairs": torch.ones(2, 2, len(SPAN_S)), "context": torch.ones(1, 2)}
    export(Ensemble(members), example, ["probabilities", "paced"], path)
