"""Compares the networks on patients that they have not seen, then trains the one to ship."""

import json
from pathlib import Path

import numpy as np
import torch
from sklearn.metrics import f1_score
from torch import Tensor, nn

from wardbeat.engine import Samples
from wardbeat.models.common.training.cache import cached
from wardbeat.models.common.training.trainer import export, optimise, seeded

from .. import LENGTH, MODEL, Rhythm, scaled
from .networks import Bidirectional, Convolutional, Probabilities
from .windows import Sampler, Windows, collect, noise_windows, with_noise

_BATCH = 64
_COMPARISON_STEPS, _STEPS = 1000, 3000
_PAPERS_MIX = np.array([4000, 3000, 249, 1452, 896, 2374])
"""Kim's windows of each rhythm."""


def train(data: Path, out: Path, seed: int) -> None:
    """A stage whose file is in `out` is not repeated."""
    rng = np.random.default_rng(seed)
    windows, noise = cached(
        out / "windows.pickle", lambda: (collect(data, rng), noise_windows(data, rng))
    )
    if not (report := out / "comparison.json").is_file():
        training, figures = windows.where(windows.fold != 0), {}
        for kind in (Convolutional, Bidirectional):
            network = fit(kind, training, noise, seed, _COMPARISON_STEPS)
            figures[kind.__name__] = validate(network, windows.where(windows.fold == 0), noise)
        report.write_text(json.dumps(figures, indent=2))
    network = Probabilities(fit(Convolutional, windows, noise, seed, _STEPS))
    example = {"leads": torch.zeros(1, 2, LENGTH)}
    export(network, example, ["probabilities"], out / MODEL.path.name, {1: "leads"})


def fit(
    kind: type[nn.Module], windows: Windows, noise: Samples, seed: int, steps: int
) -> nn.Module:
    sampler = Sampler(windows, noise, seeded(seed))
    network: nn.Module = kind().to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def loss() -> Tensor:
        leads, allowed, beats = map(torch.from_numpy, sampler.batch(_BATCH)[:3])
        logits, frames = network(leads)
        # The constant caps the pull of a wrong label.
        rhythms = -torch.log((logits.softmax(1) * allowed).sum(1) + 0.005).mean()
        known = (beats >= 0).float()
        return rhythms + 4 * nn.functional.binary_cross_entropy_with_logits(frames, beats, known)

    optimise(network, loss, steps, rate=0.02)
    return network


def validate(network: nn.Module, windows: Windows, noise: Samples) -> dict[str, dict[str, float]]:
    """F1 at the paper's mix of rhythms, from the first lead and from both."""
    clean = windows.where(windows.two_leads & (windows.allowed.sum(axis=1) == 1))
    noisy = clean.where(np.arange(0, len(clean.ecg), 5))
    noisy = with_noise(noisy, noise[: len(noisy.ecg)], np.zeros((len(noisy.ecg), 2)))
    noisy = noisy.where(noisy.allowed.sum(axis=1) == 1)
    ecg = scaled(np.concatenate([clean.ecg, noisy.ecg]))
    truth = np.concatenate([clean.allowed, noisy.allowed]).argmax(axis=1)
    weights = (_PAPERS_MIX / np.bincount(truth))[truth]
    figures = {}
    for name, leads in (("one lead", 1), ("two leads", 2)):
        with torch.no_grad():
            batches = torch.split(torch.from_numpy(ecg[:, :leads]), 256)
            predicted = torch.cat([network(batch)[0].argmax(1) for batch in batches]).numpy()
        scores = f1_score(truth, predicted, average=None, sample_weight=weights)
        figures[name] = {rhythm.name: round(float(scores[rhythm]), 3) for rhythm in Rhythm}
        figures[name]["weighted"] = round(float(np.average(scores, weights=_PAPERS_MIX)), 3)
    return figures
