"""Training the QRS network."""

from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.training import pacing
from wardbeat.models.common.training.augment import Noise, drop_samples, mains_and_hiss, qrs_height
from wardbeat.models.common.training.corpus import Record
from wardbeat.models.common.training.strips import (
    UNCLASSED,
    LabelledStrip,
    beat_records,
    cut,
    splice,
)
from wardbeat.models.common.training.trainer import export, optimise, seeded
from wardbeat.models.common.training.ward import on_a_ward

from .. import FIELD, FRAME, FRAMES_AHEAD, SMALLEST_SCALE_MV, SPAN, STATE, high_pass
from .network import Network

STEPS = 6400
SHARES = {"mitdb": 0.41, "svdb": 0.38, "ludb": 0.11, "cudb": 0.07, "exercise": 0.03}

_BATCH = 16
_STRIP_S = 10
_FRAMES = (_STRIP_S * ECG_RATE_HZ - FIELD) // FRAME + 1
_TIMES_S = ((np.arange(_FRAMES) - FRAMES_AHEAD) * FRAME + FIELD // 2) / ECG_RATE_HZ


def train(data: Path, out: Path, seed: int) -> None:
    corpus = {database: beat_records(data, database) for database in SHARES}
    noise = Noise(data)
    rng = seeded(seed)
    network = Network()
    state = torch.zeros(_BATCH, *STATE)

    def loss() -> Tensor:
        leads = int(rng.choice([1, 2, 3], p=[0.55, 0.41, 0.04]))
        examples = [_example(rng, corpus, noise, leads) for _ in range(_BATCH)]
        ecg, targets, weights = (torch.from_numpy(np.stack(x)) for x in zip(*examples, strict=True))
        logits, after = network.logits(ecg[:, None], state.clone())
        # Half the streams go on from another patient's memory, as after a change of lead.
        kept = torch.from_numpy(rng.random((_BATCH, 1)) < 0.5)
        state[:, 0] = after[:, 0].detach() * kept
        return 10 * binary_cross_entropy_with_logits(logits, targets, weights)

    optimise(network, loss, STEPS)

    path = out / "model.onnx"
    example = {"ecg": torch.zeros(2, 2, 2, SPAN), "state": torch.zeros(2, *STATE)}
    free_axes = {0: "streams", 1: "seconds", 2: "leads"}
    export(network, example, ["scores", "next_state"], path, free_axes, {"state": {0: "streams"}})


def _example(
    rng: Generator, corpus: dict[str, list[Record]], noise: Noise, leads: int
) -> tuple[Samples, Samples, Samples]:
    database = str(rng.choice(list(SHARES), p=list(SHARES.values())))
    record = corpus[database][rng.integers(len(corpus[database]))]
    if rng.random() < (0.5 if database == "ludb" else 0.17):
        strip = splice(rng, record, _STRIP_S)
    else:
        strip = cut(rng, record, _STRIP_S, speed=float(np.exp(rng.uniform(-0.25, 0.3))))
    strip, added = on_a_ward(rng, strip, leads, noise, noisy_share=0.55)
    if rng.random() < 0.03:
        # The heart has stopped, or an electrode hangs loose: all that is left is disturbance.
        nothing = mains_and_hiss(rng, added, 10 ** rng.uniform(-2.5, 0))
        beats_s, labels = strip.beats_s[:0], strip.labels[:0]
        if rng.random() < 0.25:
            nothing += pacing.spikes(rng, beats_s, labels, nothing.shape)
        strip = LabelledStrip(drop_samples(rng, nothing), beats_s, labels)
    signal, added = high_pass(strip.ecg), high_pass(added)
    peaks = np.sort(np.abs(signal).reshape(leads, _STRIP_S, -1).max(axis=2))[:, -4:-3]
    scale = np.maximum(peaks, SMALLEST_SCALE_MV) * np.exp(rng.normal(0, 0.35, (leads, 1)))
    level = np.sqrt(np.abs(uniform_filter1d(added**2, ECG_RATE_HZ // 2)))
    level /= np.maximum(qrs_height(signal - added), 0.05)
    return (signal / scale).astype(np.float32), *_targets(strip, level.min(axis=0))


def _targets(strip: LabelledStrip, noise: Samples) -> tuple[Samples, Samples]:
    """Each beat is shared between its two nearest frames, so their centre gives its time."""
    distances = np.abs(strip.beats_s[:, None] - _TIMES_S) * ECG_RATE_HZ / FRAME
    shares = np.maximum(1 - distances, 0)
    near = distances < 1.5
    noise = noise.take((_TIMES_S * ECG_RATE_HZ).astype(int), mode="clip")
    classed = (strip.labels != UNCLASSED) & (strip.labels != "F")
    targets = [shares.sum(axis=0), near[strip.labels == "V"].any(axis=0), noise / (noise + 0.1)]
    weights = np.stack([np.ones(_FRAMES), 0.8 * near[classed].any(axis=0), np.full(_FRAMES, 0.1)])
    for start_s, end_s in (*strip.unmarked, (-np.inf, 0.1)):
        weights[:, (start_s <= _TIMES_S) & (end_s > _TIMES_S)] = 0
    return np.stack(targets).clip(0, 1).astype(np.float32), weights.astype(np.float32)
