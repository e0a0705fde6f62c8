"""Training the beat classifier on what the installed QRS model finds."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy

from wardbeat.models.common.training.augment import Noise
from wardbeat.models.common.training.strips import beat_records
from wardbeat.models.common.training.trainer import export, optimise, seeded

from .. import MEMORY
from ..features import BEAT_FEATURES
from ..shapes import LEAD_FEATURES
from .examples import CLASSES, Example, from_alarm, from_beats, from_rhythms, from_sequence
from .network import Network
from .sequences import real_sequences

PASSES = 2
STEPS = 1400
SOURCES = {
    "mitdb": from_beats,
    "svdb": from_beats,
    "ludb": from_beats,
    "exercise": from_beats,
    "vfdb": from_rhythms,
    "cinc2015": from_alarm,
}

_DONORS = ("mitdb", "svdb", "ludb")
_STREAMS, _ALARMS, _BEATS = 32, 8, 48
_ALARM_WINDOW_S = 44.0
"""An alarm's cause lies between this time and the end of its minute."""
_ALARM_WEIGHT = 0.05
_VT_BEATS, _VT_RR_S = 5, 0.6
_V = CLASSES.index("V")
_IGNORED = -100
_UNSURE = torch.tensor([0.3] * 11 + [2.0] * 15 + [0.3] * 3)
"""Each stream's context is offset at random: timing a little, what tells patients apart more."""


def train(data: Path, out: Path, seed: int) -> None:
    noise = Noise(data)
    examples: list[Example] = []
    records = {database: beat_records(data, database) for database in SOURCES}
    rng = np.random.default_rng(seed)
    for database, source in [*SOURCES.items()] * PASSES:
        for record in records[database]:
            examples += source(rng, record, noise)
    donors = [record for database in _DONORS for record in records[database]]
    for sequence in real_sequences(rng, data):
        examples += from_sequence(rng, donors[rng.integers(len(donors))], noise, sequence)
    network = fit(examples, seed, STEPS)
    inputs = {
        "leads": torch.zeros(4, 2, LEAD_FEATURES),
        "context": torch.zeros(4, BEAT_FEATURES),
        "hidden": torch.zeros(1, 2, MEMORY),
    }
    free_axes = {0: "beats", 1: "leads"}
    others = {"context": {0: "beats"}, "hidden": {1: "streams"}}
    export(network, inputs, ["probabilities", "next_hidden"], out / "model.onnx", free_axes, others)


def fit(examples: list[Example], seed: int, steps: int) -> Network:
    rng = seeded(seed)
    network = Network()
    strips = [example for example in examples if example.tachycardia is None]
    pools = [_pool([e for e in strips if e.leads.shape[1] == leads]) for leads in (1, 2)]
    alarms = [_alarm(example) for example in examples if example.tachycardia is not None]
    alarm_leads, alarm_context, runs, truth = map(torch.stack, zip(*alarms, strict=True))

    def loss() -> Tensor:
        pool = pools[rng.integers(2)]
        crops = rng.integers(len(pool[0]) - _BEATS, size=(_STREAMS, 1)) + np.arange(_BEATS)
        leads, context, labels = (part[crops] for part in pool)
        chosen = rng.integers(len(alarms), size=_ALARMS if leads.shape[2] == 2 else 0)
        leads = torch.cat([leads, alarm_leads[chosen, :, : leads.shape[2]]]).transpose(0, 1)
        context = torch.cat([context, alarm_context[chosen]]).transpose(0, 1)
        context = context + 0.1 * torch.randn(context.shape[1:]) * _UNSURE
        hidden = torch.zeros(1, context.shape[1], MEMORY)
        logits = network.logits(leads.flatten(0, 1).float(), context.flatten(0, 1), hidden)[0]
        logits = logits.view(_BEATS, -1, len(CLASSES)).permute(1, 2, 0)
        value = cross_entropy(
            logits[:_STREAMS], labels, ignore_index=_IGNORED, label_smoothing=0.01
        )
        if len(chosen):
            value += _ALARM_WEIGHT * _alarm_loss(logits[_STREAMS:], runs[chosen], truth[chosen])
        return value

    optimise(network, loss, steps)
    return network


def _pool(examples: list[Example]) -> tuple[Tensor, Tensor, Tensor]:
    """All beats end to end. A crop that spans two strips is like a change of lead."""
    labels = np.concatenate([example.labels for example in examples])
    return (
        torch.from_numpy(np.concatenate([example.leads for example in examples])),
        torch.from_numpy(np.concatenate([example.context for example in examples])),
        torch.tensor([CLASSES.index(name) if name in CLASSES else _IGNORED for name in labels]),
    )


def _alarm(example: Example) -> tuple[Tensor, ...]:
    """An alarm's last beats in two leads, where a fast run could start, and the verdict."""
    rows = np.arange(len(example.times_s) - _BEATS, len(example.times_s)).clip(0)
    first_s, last_s = example.times_s[rows[: 1 - _VT_BEATS]], example.times_s[rows[_VT_BEATS - 1 :]]
    runs = (last_s > _ALARM_WINDOW_S) & (last_s - first_s < (_VT_BEATS - 1) * _VT_RR_S)
    leads = example.leads[rows][:, [0, -1]]
    parts = leads, example.context[rows], runs, np.float32(example.tachycardia)
    return tuple(torch.as_tensor(part) for part in parts)


def _alarm_loss(logits: Tensor, runs: Tensor, truth: Tensor) -> Tensor:
    """A true alarm holds a fast run whose every beat is V, and a false one holds none."""
    others = torch.cat([logits[:, :_V], logits[:, _V + 1 :]], 1).logsumexp(1)
    weakest = -(others - logits[:, _V]).unfold(1, _VT_BEATS, 1).logsumexp(2)
    best = weakest.masked_fill(~runs, -20).amax(1)
    return binary_cross_entropy_with_logits(best, truth, runs.any(1) * (1 + 4 * truth))
