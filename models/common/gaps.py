"""Concealing lost messages from the networks, which have learned from whole signal.

A line across a gap looks like the baseline between two beats, and so makes fibrillation look like
an organised rhythm. What stands in for a gap is never evidence of a beat, or of none.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ, Samples, Step, cached_per_step

SHORTEST_GAP_S = 0.06
"""Less than this cannot hide a QRS complex."""
LONGEST_GAP_S = 3.1
"""Up to this, messages were lost. A lead that is missing for longer is off."""

_LONGEST_FILLED_S = 0.42
_RECENT_S, _READ_S = 3, 2
"""Beats are found and classed in the last `_READ_S`. What comes before lets filters settle."""
_SEARCH_S = 3
_RAMP = np.arange(ECG_RATE_HZ, dtype=np.float32)
_CONTEXT = 40
"""Samples on either side of a gap that its stand-in must match."""


def has_missing(ecg: Samples) -> bool:
    # A maximum is NaN if any sample is, and takes half the time of a sum.
    return math.isnan(np.maximum.reduce(ecg, axis=None, initial=0))


def runs(flags: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The first index of each run of true flags, and the one after its last."""
    padded = np.zeros(len(flags) + 2, bool)
    padded[1:-1] = flags
    edges = np.flatnonzero(padded[1:] != padded[:-1]).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


@cached_per_step
def recent(steps: Sequence[Step]) -> Iterator[Samples]:
    """The last `_RECENT_S` of `Step.ecg`, with its brief gaps filled."""
    for step in steps:
        ecg = step.ecg(_RECENT_S)
        if has_missing(ecg):
            beyond_the_end = round((step.start_s + 1 - step.end_s) * ECG_RATE_HZ)
            longer = step.ecg(_READ_S + _SEARCH_S).copy()
            seen = longer[:, : longer.shape[1] - beyond_the_end]
            seen[:] = filled(seen, _READ_S)
            ecg = longer[:, -ecg.shape[1] :]
        yield ecg


def filled(ecg: Samples, last_s: float) -> Samples:
    """With each brief gap of the `last_s` replaced by the earlier stretch that fits best.

    This is waveform substitution, as for lost packets of speech.
    """
    result, end = ecg.copy(), ecg.shape[1]
    for lead in result:
        whole_from = 0
        for (first, stop), (next_first, _) in pairwise([*runs(np.isnan(lead)), (end, end)]):
            length, start = stop - first, max(first - _SEARCH_S * ECG_RATE_HZ, whole_from)
            if first == 0 or length > _LONGEST_FILLED_S * ECG_RATE_HZ:
                whole_from = stop
                continue
            rise = lead[stop] - lead[first - 1] if stop < end else 0
            lead[first:stop] = lead[first - 1] + rise / length * _RAMP[:length]
            wanted = length >= SHORTEST_GAP_S * ECG_RATE_HZ and stop > end - last_s * ECG_RATE_HZ
            if wanted and first - start >= 2 * (_CONTEXT + length):
                _fill(lead[start : min(stop + _CONTEXT, next_first)], first - start, stop - start)
    return result


def _fill(lead: Samples, first: int, stop: int) -> None:
    """The lead runs from the earliest stand-in to what follows the gap."""
    length = stop - first
    # Every second sample is enough to match by, at a third of the cost.
    past = lead[:first:2] - lead[first - 1]
    weights = np.ones(len(lead) - first + _CONTEXT, np.float32)
    weights[_CONTEXT : _CONTEXT + length] = 0
    at = _CONTEXT + 2 * _best_match(past, lead[first - _CONTEXT :: 2], weights[::2].copy())
    left = lead[first - 1] - lead[at - 1]
    right = lead[stop] - lead[at + length] if stop < len(lead) else left
    lead[first:stop] = lead[at : at + length] + left + (right - left) / length * _RAMP[:length]


def _best_match(past: Samples, pattern: Samples, weights: Samples) -> int:
    """Where the weighted squared difference is least, but for an offset."""
    count = np.count_nonzero(weights)
    centred = (pattern - pattern.dot(weights) / count) * weights
    energies = np.correlate(past * past, weights) - np.correlate(past, weights) ** 2 / count
    return int((energies - 2 * np.correlate(past, centred)).argmin())


def spliced(ecg: Samples, length: int) -> Samples:
    """Each lead's last `length` samples once its lost messages are cut out."""
    result = np.full((len(ecg), length), np.nan, np.float32)
    for row, lead in zip(result, ecg, strict=True):
        kept = np.ones(len(lead), bool)
        for first, stop in runs(np.isnan(lead)):
            kept[first:stop] = stop - first > LONGEST_GAP_S * ECG_RATE_HZ
        samples = lead[kept][-length:]
        row[length - len(samples) :] = samples
    return result
