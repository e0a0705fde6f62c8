"""Rebuilds the fibrillation networks."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from wardbeat.models.training.corpus import records

from . import CONTEXT_BEATS, HINDSIGHT_BEATS, INTERVALS_MODEL, STATE_SIZE
from .networks import IntervalNetwork
from .tachograms import Sampler, Tachogram, tachogram

log = logging.getLogger(__name__)

_BATCH = 64


def train(data: Path, out: Path, seed: int) -> None:
    torch.set_num_threads(1)
    databases = ("ltafdb", "nsrdb", "mitdb", "svdb")
    tachograms = [tachogram(record) for name in databases for record in records(data, name)]
    export_intervals(fit_intervals(tachograms, seed), out / INTERVALS_MODEL.name)


def fit_intervals(tachograms: list[Tachogram], seed: int, steps: int = 3000) -> IntervalNetwork:
    torch.manual_seed(seed)
    sampler = Sampler(tachograms, np.random.default_rng(seed))
    network = IntervalNetwork()

    def loss() -> Tensor:
        beats, labels = map(torch.from_numpy, sampler.batch(_BATCH))
        log_odds, _ = network(beats, torch.zeros(1, _BATCH, STATE_SIZE))
        hindsight = cross_entropy(log_odds[:, HINDSIGHT_BEATS:, 1], labels[:, :-HINDSIGHT_BEATS])
        return hindsight + 0.5 * cross_entropy(log_odds[:, :, 0], labels)

    _optimise(network, loss, steps)
    return network


def export_intervals(network: IntervalNetwork, path: Path) -> None:
    torch.onnx.export(
        network,
        (torch.zeros(1, CONTEXT_BEATS + 2, 3), torch.zeros(1, 1, STATE_SIZE)),
        path,
        input_names=["beats", "state"],
        output_names=["log_odds", "next_state"],
        dynamic_axes={"beats": {1: "beats"}, "log_odds": {1: "new"}},
        dynamo=False,
    )


def _optimise(network: nn.Module, loss: Callable[[], Tensor], steps: int) -> None:
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 8e-3, steps, pct_start=0.1)
    losses = []
    for step in range(1, steps + 1):
        optimiser.zero_grad()
        value = loss()
        torch.autograd.backward(value)
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
        losses.append(value.item())
        if step % 250 == 0:
            log.info("step %d of %d: loss %.4f", step, steps, np.mean(losses[-250:]))
    network.eval()
