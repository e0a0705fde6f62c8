"""Rebuilds the interval network and then the atrial one, which learns partly from its labels."""

from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from wardbeat.models.training.corpus import Record, records
from wardbeat.models.training.descent import descend, export

from . import (
    ATRIA_MODEL,
    CONTEXT_BEATS,
    HINDSIGHT_BEATS,
    INTERVALS_MODEL,
    MOST_SEGMENTS,
    SEGMENT,
    STATE_SIZE,
)
from .found_beats import with_found_beats
from .networks import AtrialNetwork, IntervalNetwork
from .segments import Labelled, SegmentSampler
from .tachograms import Sampler, Tachogram, hides_fibrillation, network_input, tachogram

_STRIPS_IN_A_ROW = 40
_SURE = 2.0
"""Log odds beyond which the interval network may label a beat for the atrial one."""


def train(data: Path, out: Path, seed: int) -> None:
    torch.set_num_threads(1)
    with_signal = [record for name in ("mitdb", "svdb") for record in records(data, name)]
    for name in ("afpdb", "cinc2015", "cinc2017"):
        with_signal += map(with_found_beats, records(data, name))
    long_term = [
        tachogram(record) for name in ("ltafdb", "nsrdb") for record in records(data, name)
    ]
    intervals = fit_intervals(long_term + labelled_tachograms(with_signal), seed)
    export_intervals(intervals, out / INTERVALS_MODEL.name)
    # The weight that the plugin gives to the atrial network was set on fold 0.
    taught = [record for record in with_signal if record.fold != 0]
    export_atria(fit_atria(taught, intervals, data, seed), out / ATRIA_MODEL.name)


def known_rhythm(record: Record) -> NDArray[np.bool_] | None:
    """Whether each beat is in fibrillation, for a record whose publishers say so."""
    label = record.row.get("label")
    if record.database == "cinc2017":
        return np.full(len(record.beats_s), label == "A")
    unlabelled = record.database == "cinc2015" or label == "continuation-with-af"
    if unlabelled or (record.database != "mitdb" and hides_fibrillation(record)):
        return None
    return record.during(record.beats_s, "AFIB")


def labelled_tachograms(corpus: list[Record]) -> list[Tachogram]:
    """Strips are too short to draw from, so those with the same label are joined."""
    tachograms: list[Tachogram] = []
    strips: dict[str, list[Tachogram]] = {}
    for record in corpus:
        if (fibrillating := known_rhythm(record)) is not None:
            strip = record.database == "cinc2017"
            group = strips.setdefault(record.row["label"], []) if strip else tachograms
            group.append(tachogram(record, fibrillating))
    for group in strips.values():
        firsts = range(0, len(group), _STRIPS_IN_A_ROW)
        tachograms += [np.vstack(group[first : first + _STRIPS_IN_A_ROW]) for first in firsts]
    return tachograms


def fit_intervals(tachograms: list[Tachogram], seed: int, steps: int = 2400) -> IntervalNetwork:
    torch.manual_seed(seed)
    sampler, network = Sampler(tachograms, np.random.default_rng(seed)), IntervalNetwork()

    def loss() -> Tensor:
        beats, labels = map(torch.from_numpy, sampler.batch(40))
        log_odds, _ = network(beats, torch.zeros(2, len(beats), STATE_SIZE))
        hindsight = cross_entropy(log_odds[:, HINDSIGHT_BEATS:, 1], labels[:, :-HINDSIGHT_BEATS])
        return hindsight + 0.5 * cross_entropy(log_odds[:, :, 0], labels)

    descend(network, loss, steps, rate=0.03)
    return network


def fit_atria(
    corpus: list[Record], intervals: IntervalNetwork, data: Path, seed: int, steps: int = 3000
) -> AtrialNetwork:
    torch.manual_seed(seed)
    labelled = [_label(each, intervals) for each in corpus if len(each.beats_s) > MOST_SEGMENTS + 1]
    sampler, network = SegmentSampler(labelled, data, np.random.default_rng(seed)), AtrialNetwork()

    def loss() -> Tensor:
        segments, labels = map(torch.from_numpy, sampler.batch(96))
        # The labels are not sure enough to be worth extreme odds.
        return cross_entropy(network(segments), 0.005 + 0.99 * labels)

    descend(network, loss, steps, rate=0.015)
    return network


def _label(record: Record, intervals: IntervalNetwork) -> Labelled:
    beats = tachogram(record)
    inputs = torch.from_numpy(network_input(beats, np.zeros(len(beats), bool)))
    with torch.no_grad():
        now, hindsight = intervals(inputs[None], torch.zeros(2, 1, STATE_SIZE))[0][0].numpy().T
    log_odds = np.append(hindsight[HINDSIGHT_BEATS - 1 :], now[[-1] * HINDSIGHT_BEATS])
    if (known := known_rhythm(record)) is not None:
        return Labelled(record, known.astype(np.float64), log_odds)
    fibrillating = np.full(len(log_odds), np.nan)
    fibrillating[minimum_filter1d(log_odds, 30) > _SURE] = 1
    # An even rhythm in intensive care is as likely paced or ventricular as from the sinus node.
    if record.row.get("verdict") != "true":
        fibrillating[maximum_filter1d(log_odds, 30) < -2 * _SURE] = 0
    return Labelled(record, fibrillating, log_odds)


def export_intervals(network: IntervalNetwork, path: Path) -> None:
    inputs = {"beats": torch.zeros(1, CONTEXT_BEATS + 2, 3), "state": torch.zeros(2, 1, STATE_SIZE)}
    export(network, inputs, ["log_odds", "next_state"], path, {1: "beats"})


def export_atria(network: AtrialNetwork, path: Path) -> None:
    inputs = {"segments": torch.ones(2, MOST_SEGMENTS, len(SEGMENT))}
    export(network, inputs, ["log_odds"], path, {0: "leads", 1: "beats"})
