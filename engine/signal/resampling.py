"""Resampling one step of one lead to the rate that detectors work at."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..core.messages import Samples
from ..sdk.step import ECG_RATE_HZ

REDONE = 32
"""Samples at the end of the previous step that are computed again.

The filter reaches a little into the future. Waiting for that would hold each step back by a whole
message, so the newest samples lean on a repeated last value and the next step corrects them.
"""

MARGIN_S = 0.3
"""Signal that is needed before the step: the redone samples, and the filter's reach."""

_LOBES = 6


def resample_step(raw: Samples, rate_hz: float, step_start_index: float) -> Samples:
    """The `REDONE` samples before the step and the step itself. `raw` ends with the step."""
    if rate_hz == ECG_RATE_HZ:
        return raw[-(REDONE + ECG_RATE_HZ) :]
    taps, weights, nearest = _filter(rate_hz, round(step_start_index, 3), len(raw))
    missing = np.isnan(raw)
    if not missing.any():
        return _filtered(raw, taps, weights)
    if missing.all():
        return np.full(len(taps), np.nan, np.float32)
    # Bridge the gaps for the filter, so that one missing sample does not spread to its neighbours.
    known = np.flatnonzero(~missing)
    bridged = np.interp(np.arange(len(raw)), known, raw[known]).astype(np.float32)
    resampled = _filtered(bridged, taps, weights)
    resampled[missing[nearest]] = np.nan
    return resampled


def _filtered(raw: Samples, taps: NDArray[np.intp], weights: Samples) -> Samples:
    return np.asarray(np.einsum("ij,ij->i", raw.take(taps), weights))


@lru_cache(maxsize=64)
def _filter(
    rate_hz: float, step_start_index: float, count: int
) -> tuple[NDArray[np.intp], Samples, NDArray[np.intp]]:
    """A Lanczos kernel for each output sample, widened when it must also prevent aliasing."""
    centres = step_start_index + np.arange(-REDONE, ECG_RATE_HZ) * (rate_hz / ECG_RATE_HZ)
    width = max(1.0, rate_hz / ECG_RATE_HZ)
    reach = int(np.ceil(_LOBES * width))
    taps = np.floor(centres).astype(np.intp)[:, None] + np.arange(1 - reach, reach + 1)
    distance = (taps - centres[:, None]) / width
    weights = np.sinc(distance) * np.sinc(distance / _LOBES) * (np.abs(distance) < _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    nearest = np.rint(centres).astype(np.intp)
    return taps.clip(0, count - 1), weights.astype(np.float32), nearest.clip(0, count - 1)
