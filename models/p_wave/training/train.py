"""Rebuilds the P-wave network."""

from collections import deque
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from wardbeat.models.common.training.cache import cached
from wardbeat.models.common.training.trainer import export, optimise, seeded

from .. import LENGTH, MODEL
from .examples import Sampler
from .network import PWaveNetwork
from .recordings import read_recordings

HELD_OUT_FOLD = 0
"""The plugins' thresholds are set on these patients, so the network never learns from them."""
_STEPS = 7600
_FRESH, _REPEAT_AFTER_STEPS = 16, 100
_WRONG_LABELS = 0.002
_P_WAVE_WEIGHT = 2.0


def train(data: Path, out: Path, seed: int) -> None:
    recordings = cached(out / "p-wave-recordings.pickle", lambda: list(read_recordings(data)))
    learned = [each for each in recordings if each.record.fold != HELD_OUT_FOLD]
    sampler, network = Sampler(learned, data, seeded(seed)), PWaveNetwork()
    # An example costs as much to make as to learn from, so each comes again later, inverted.
    earlier = deque(sampler.batch(_FRESH) for _ in range(_REPEAT_AFTER_STEPS))
    torch.set_flush_denormal(True)

    def loss() -> Tensor:
        earlier.append(sampler.batch(_FRESH))
        halves = zip(earlier.popleft(), earlier[-1], strict=True)
        inputs, allowed, p_waves = (torch.from_numpy(np.concatenate(each)) for each in halves)
        inputs[:_FRESH, :2] *= -1
        rhythms, found = network(inputs)
        right = (rhythms.softmax(1) * allowed).sum(1)
        known, targets = ~p_waves.isnan()[:, None], p_waves.nan_to_num()[:, None].expand_as(found)
        misplaced = binary_cross_entropy_with_logits(found, targets, known.float())
        return _P_WAVE_WEIGHT * misplaced - torch.log(right + _WRONG_LABELS).mean()

    optimise(network, loss, _STEPS, rate=0.015)
    example = {"window": torch.zeros(2, 3, LENGTH)}
    export(network, example, ["rhythms", "p_waves"], out / MODEL.path.name)
