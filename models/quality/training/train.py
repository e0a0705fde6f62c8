"""Rebuilds quality.onnx."""

from pathlib import Path

import numpy as np

from wardbeat.models.common.training import per_second, scenes

from .. import CLEAN, MODEL, NOISY

_STEPS = 3000
_SCENES = 30_000
_WIDTHS = (16, 16, 24, 32, 32, 32, 32, 2)
_NOISY_UNDER_DB = 7
_CLEAN_OVER_DB = 14
_SHARES = {
    "mitdb": 20,
    "svdb": 14,
    "afpdb": 5,
    "ludb": 8,
    "cinc2017": 6,
    "true alarm": 12,
    "clear vfdb": 3,
    "clear cudb": 2,
    "fibrillation": 9,
    "tachycardia": 3,
    "synthetic fibrillation": 2,
    "synthetic tachycardia": 4,
    "synthetic rhythm": 8,
    "synthetic standstill": 3,
}


def train(data: Path, out: Path, seed: int) -> None:
    source, rng = scenes.Scenes(data, scenes.load(data), _SHARES), np.random.default_rng(seed)
    drawn = (source.draw(rng, noisy_share=0.65) for _ in range(_SCENES))
    examples = per_second.Examples.of((scene.ecg, _labels(scene)) for scene in drawn)
    per_second.fit(examples, _WIDTHS, _STEPS, seed, out / MODEL.path.name)


def _labels(scene: scenes.Scene) -> per_second.Labels:
    labels = np.full(scenes.LENGTH, 1 << CLEAN | 1 << NOISY, np.uint8)
    labels[scene.snr_db < _NOISY_UNDER_DB] = 1 << NOISY
    labels[scene.snr_db > _CLEAN_OVER_DB] = 1 << CLEAN
    return labels
