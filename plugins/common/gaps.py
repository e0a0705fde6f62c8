"""The times in which no lead could have shown a beat, as its samples are missing."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, QUALITY, Span, Step, cached_per_step
from wardbeat.models.common.gaps import SHORTEST_GAP_S, has_missing, runs

REFRACTORY_S = 0.2
"""No beat comes sooner after another."""
_HALF_QRS_S = 0.04
_LOOK_BACK_S = 32
_RECENT_CYCLES = 6

Gap: TypeAlias = Span


def between(step: Step, start_s: float, end_s: float) -> list[Gap]:
    """The gaps between two times in the step's history, cut to them."""
    if not (edges_s := _edges_s(step)):
        return []
    first, stop = bisect_right(edges_s, start_s) // 2, (bisect_left(edges_s, end_s) + 1) // 2
    return [
        Gap(max(edges_s[2 * n], start_s), min(edges_s[2 * n + 1], end_s))
        for n in range(first, stop)
    ]


def could_hide_a_beat(step: Step, beat_s: float, next_beat_s: float) -> bool:
    start_s, end_s = beat_s + REFRACTORY_S, next_beat_s - REFRACTORY_S
    return start_s < end_s and bool(between(step, start_s, end_s))


def touch(step: Step, beat_s: float) -> bool:
    """Whether part of this QRS complex is missing."""
    return bool(between(step, beat_s - _HALF_QRS_S, beat_s + _HALF_QRS_S))


def cover(step: Step, beat_s: float) -> bool:
    """Whether all of this QRS complex is missing."""
    start_s, end_s = beat_s - _HALF_QRS_S, beat_s + _HALF_QRS_S
    return between(step, start_s, end_s) == [(start_s, end_s)]


def longest_single_s(intervals_s: Iterable[float]) -> float:
    """In this rhythm, bigeminy included, a shorter interval cannot be two with a beat hidden."""
    pairs_s = sorted(map(sum, pairwise(intervals_s)))
    # Under the median, since hidden beats lengthen some of these too.
    return 0.8 * pairs_s[len(pairs_s) * 2 // 5] if len(pairs_s) > 1 else 0.0


def with_hidden_beats(step: Step, row_s: Sequence[float], beat_s: float) -> list[float]:
    """What a row of beats gains with this one, if its rhythm went on through any gap before it."""
    if len(row_s) < 2 or not could_hide_a_beat(step, row_s[-1], beat_s):
        return [beat_s]
    last_s, count = row_s[-1], min(len(row_s) - 1, _RECENT_CYCLES)
    cycle_s = (last_s - row_s[-1 - count]) / count
    lost = between(step, last_s, beat_s)
    room = sum(math.ceil((gap.duration_s + 2 * _HALF_QRS_S) / cycle_s) for gap in lost)
    # In doubt the rate is the slower one.
    cycles = min(int((beat_s - last_s) / cycle_s + 0.35), room + 1)
    return [*(last_s + (beat_s - last_s) * n / cycles for n in range(1, cycles)), beat_s]


@cached_per_step
def _edges_s(steps: Sequence[Step]) -> Iterator[list[float]]:
    """The start and the end of each gap in turn."""
    for step in steps:
        ecg, quality = step.ecg(_LOOK_BACK_S), step.get(QUALITY)
        if not has_missing(step.ecg(min(step.start_s + 1, _LOOK_BACK_S))):
            yield []
            continue
        if quality and any(quality.connected):
            ecg = ecg[list(quality.best)]
        origin_s = step.start_s + 1 - _LOOK_BACK_S
        missing = np.asarray(np.isnan(ecg).all(axis=0))
        missing[round((step.end_s - origin_s) * ECG_RATE_HZ) :] = False
        stream_start, shortest = -origin_s * ECG_RATE_HZ, SHORTEST_GAP_S * ECG_RATE_HZ
        yield [
            origin_s + edge / ECG_RATE_HZ
            for first, stop in runs(missing)
            if stop - first >= shortest and stop > stream_start
            for edge in (first, stop)
        ]
