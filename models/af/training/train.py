"""Rebuilds the interval network and then the atrial one, which learns partly from its labels."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from wardbeat.models.common.training.corpus import Record, records
from wardbeat.models.common.training.trainer import export, optimise, seeded

from .. import (
    ATRIA_MODEL,
    CONTEXT_BEATS,
    HINDSIGHT_BEATS,
    INTERVALS_MODEL,
    MOST_SEGMENTS,
    SEGMENT,
    STATE_SIZE,
)
from .labels import Labelled, known_rhythm, label, label_resting, with_found_beats
from .networks import AtrialNetwork, IntervalNetwork
from .segments import SegmentSampler
from .tachograms import Sampler, Tachogram, tachogram

_STRIPS_IN_A_ROW = 40


def train(data: Path, out: Path, seed: int) -> None:
    with_signal = [record for name in ("mitdb", "svdb") for record in records(data, name)]
    for name in ("afpdb", "cinc2015", "cinc2017"):
        with_signal += map(with_found_beats, records(data, name))
    long_term = [
        tachogram(record) for name in ("ltafdb", "nsrdb") for record in records(data, name)
    ]
    intervals = fit_intervals(long_term + labelled_tachograms(with_signal), seed)
    inputs = {"beats": torch.zeros(1, CONTEXT_BEATS + 2, 3), "state": torch.zeros(2, 1, STATE_SIZE)}
    path = out / INTERVALS_MODEL.path.name
    export(intervals, inputs, ["log_odds", "next_state"], path, {1: "beats"})

    atria = fit_atria(labelled_signal(with_signal, intervals, data), data, seed)
    inputs = {"segments": torch.ones(2, MOST_SEGMENTS, len(SEGMENT))}
    export(atria, inputs, ["log_odds"], out / ATRIA_MODEL.path.name, {0: "leads", 1: "beats"})


def labelled_signal(corpus: list[Record], intervals: IntervalNetwork, data: Path) -> list[Labelled]:
    """The corpus, and the databases that teach only atrial waves."""
    more = [with_found_beats(each) for name in ("vfdb", "exercise") for each in records(data, name)]
    long_enough = [each for each in corpus + more if len(each.beats_s) > MOST_SEGMENTS + 1]
    resting = [label_resting(with_found_beats(each), data) for each in records(data, "ludb")]
    return [label(each, intervals) for each in long_enough] + resting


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
    sampler, network = Sampler(tachograms, seeded(seed)), IntervalNetwork()

    def loss() -> Tensor:
        beats, labels = map(torch.from_numpy, sampler.batch(40))
        log_odds, _ = network(beats, torch.zeros(2, len(beats), STATE_SIZE))
        hindsight = cross_entropy(log_odds[:, HINDSIGHT_BEATS:, 1], labels[:, :-HINDSIGHT_BEATS])
        return hindsight + 0.5 * cross_entropy(log_odds[:, :, 0], labels)

    optimise(network, loss, steps, rate=0.03)
    return network


def fit_atria(labelled: list[Labelled], data: Path, seed: int, steps: int = 8000) -> AtrialNetwork:
    sampler, network = SegmentSampler(labelled, data, seeded(seed)), AtrialNetwork()

    def loss() -> Tensor:
        segments, labels = map(torch.from_numpy, sampler.batch(96))
        # The labels are not sure enough to be worth extreme odds.
        return cross_entropy(network(segments), 0.005 + 0.99 * labels)

    optimise(network, loss, steps, rate=0.015)
    return network
