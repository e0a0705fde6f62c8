"""Rebuilds vf.onnx."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wardbeat.models.common.training import per_second, scenes
from wardbeat.models.common.training.corpus import FOLDS, Record
from wardbeat.models.common.training.per_second import Examples
from wardbeat.models.common.training.scenes import UNREADABLE, Scenes

from .. import MODEL

STEPS = 3000
_SCENES_PER_FOLD = 12_000
WIDTHS = (16, 24, 32, 32, 48, 48, 48, 4)
_SHARES = {
    "fibrillation": 18,
    "synthetic fibrillation": 3,
    "tachycardia": 6,
    "synthetic tachycardia": 9,
    "synthetic rhythm": 8,
    "synthetic tremor": 4,
    "synthetic standstill": 2,
    "synthetic ectopy": 5,
    "V beats": 4,
    "mitdb": 4,
    "svdb": 2,
    "vfdb": 14,
    "cudb": 10,
    "false alarm": 13,
    "true alarm": 6,
    "cinc2017": 3,
    "noisy strip": 2,
    "ludb": 1,
    "exercise": 1,
}


def train(data: Path, out: Path, seed: int) -> None:
    examples = Examples.joined(examples_by_fold(data, seed))
    per_second.fit(examples, WIDTHS, STEPS, seed, out / MODEL.path.name)


def examples_by_fold(data: Path, seed: int) -> Iterator[Examples]:
    corpus = scenes.load(data)
    return (_examples(data, corpus, fold, seed) for fold in range(FOLDS))


def _examples(data: Path, corpus: list[Record], fold: int, seed: int) -> Examples:
    source = Scenes(data, (record for record in corpus if record.fold == fold), _SHARES)
    rng = np.random.default_rng([seed, fold])
    drawn = (
        source.draw(rng, noisy_share=0.3, wandering_share=0.2) for _ in range(_SCENES_PER_FOLD)
    )
    return Examples.of((scene.ecg, _labels(scene)) for scene in drawn)


def _labels(scene: scenes.Scene) -> per_second.Labels:
    labels = scene.rhythm.copy()
    labels[scene.snr_db < 6] |= UNREADABLE
    labels[scene.snr_db < -6] = UNREADABLE
    return labels
