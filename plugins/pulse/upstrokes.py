"""Finding the upstrokes of a pulse wave, as the peaks of its smoothed slope."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wardbeat.engine import PULSE_RATE_HZ, Samples

REACH = round(0.2 * PULSE_RATE_HZ)
"""The samples on either side of an upstroke by which it is judged."""

_SMOOTHING = np.hanning(round(0.12 * PULSE_RATE_HZ) + 2)[1:-1].astype(np.float32)
_BLOCK = round(2.5 * PULSE_RATE_HZ)
"""Holds a pulse at any rate down to 24/min."""
_WEAKEST = 0.25
_REFRACTORY = round(0.24 * PULSE_RATE_HZ)
_DICROTIC_WITHIN = round(0.6 * PULSE_RATE_HZ)
_SURELY_DICROTIC, _PERHAPS_DICROTIC = 0.5, 0.85
"""Of the steepness of the pulse before."""
_ON_DOWNSLOPE = 0.25
"""Of that pulse's height, by which a dicrotic wave starts above its foot."""
_FOOT = round(0.16 * PULSE_RATE_HZ)


class Upstrokes(NamedTuple):
    """Each array has a row for each upstroke."""

    at: NDArray[np.intp]
    slopes: Samples
    """Within `REACH` of it."""
    falls: Samples
    """The steepest fall since the upstroke before, or within `REACH` after it."""
    feet: Samples
    peaks: Samples


def find_upstrokes(samples: Samples) -> Upstrokes | None:
    if len(samples) < _BLOCK:
        return None
    slopes = np.diff(samples, prepend=samples[0])
    slopes[np.isnan(slopes)] = 0
    slopes = np.convolve(slopes, _SMOOTHING, "same")
    steepest = slopes[len(slopes) % _BLOCK :].reshape(-1, _BLOCK).max(axis=1)
    if not len(steepest := np.sort(steepest[steepest > 0])):
        return None
    middle = slopes[1:-1]
    is_peak = (middle > slopes[:-2]) & (middle >= slopes[2:])
    at = np.flatnonzero(is_peak & (middle > _WEAKEST * steepest[len(steepest) // 2])) + 1
    at = at[(at >= REACH) & (at < len(samples) - REACH)]
    feet = np.fmin.reduce(samples[at[:, None] + np.arange(-_FOOT, 1)], axis=1)
    peaks = np.fmax.reduce(samples[at[:, None] + np.arange(REACH)], axis=1)
    if not (
        kept := _one_for_each_beat(at.tolist(), slopes[at].tolist(), feet.tolist(), peaks.tolist())
    ):
        return None
    at = at[kept]
    around = slopes[at[:, None] + np.arange(-REACH, REACH)]
    falls = -np.minimum(np.minimum.reduceat(slopes, np.append(0, at))[:-1], around.min(axis=1))
    return Upstrokes(at, around, falls, feet[kept], peaks[kept])


def _one_for_each_beat(
    at: list[int], slopes: list[float], feet: list[float], peaks: list[float]
) -> list[int]:
    """Without notches and dicrotic waves. A weak early beat may be taken for one."""
    kept: list[int] = []
    for this in range(len(at)):
        if kept and (after := at[this] - at[last := kept[-1]]) < _DICROTIC_WITHIN:
            share = slopes[this] / slopes[last]
            if after < _REFRACTORY:
                kept[-1] = this if share > 1 else last
                continue
            starts_high = feet[this] - feet[last] > _ON_DOWNSLOPE * (peaks[last] - feet[last])
            if share < (_PERHAPS_DICROTIC if starts_high else _SURELY_DICROTIC):
                continue
        kept.append(this)
    return kept
