"""Cutting beats out of an ECG, and laying those of one shape over each other.

An ECG has a row for each lead. Positions are sample numbers at `ECG_RATE_HZ`.
"""

from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wardbeat.engine import Samples

from .filters import bridged

Positions: TypeAlias = NDArray[np.intp]

QRS = np.arange(-18, 23)
"""The samples around a beat by which shapes are compared."""
MOST_SHIFT = 10
"""A beat may have been timed by its R wave, and the next by its S wave."""

_BEFORE_QRS = np.arange(-30, -15)
_SHIFTED_QRS = np.arange(QRS[0] - MOST_SHIFT, QRS[-1] + MOST_SHIFT + 1)
_ALIKE = 0.85
_MOST_MISSING = 0.1


def cut(ecg: Samples, at: Positions, span: Positions) -> Samples:
    """The samples `span` around each position, by beat, lead and time."""
    return ecg.take(at[:, np.newaxis] + span, axis=1, mode="clip").swapaxes(0, 1)


def are_whole(ecg: Samples, at: Positions, span: Positions) -> NDArray[np.bool_]:
    """Which beats have next to no samples missing, in any lead."""
    missing = np.asarray(np.isnan(ecg).any(axis=0))
    missing[[0, -1]] = True  # They stand for all that lies beyond them.
    share = missing.take(at[:, np.newaxis] + span, mode="clip").mean(axis=1)
    return np.asarray(share < _MOST_MISSING)


def without_baseline(ecg: Samples, at: Positions) -> Samples:
    """The ECG with its gaps bridged, less a baseline that runs through the foot of these beats.

    A high-pass filter would bend the ST segment and the end of the T wave.
    """
    times, level = np.arange(ecg.shape[1]), np.nan_to_num(bridged(ecg))
    for lead, feet in zip(level, cut(level, at, _BEFORE_QRS).mean(axis=2).T, strict=True):
        lead -= np.interp(times, at + _BEFORE_QRS.mean(), feet)
    return level


def unit_vectors(beats: Samples) -> Samples:
    """Beats that end in lead and time as vectors, whose dot products are their correlations."""
    centred = beats - beats.mean(axis=-1, keepdims=True)
    flat = centred.reshape(*centred.shape[:-2], -1)
    return np.asarray(flat / (np.sqrt(np.einsum("...i,...i", flat, flat))[..., np.newaxis] + 1e-9))


def shifted_unit_vectors(ecg: Samples, at: Positions) -> Samples:
    """The outline of each QRS complex, at each shift of up to `MOST_SHIFT` either way."""
    windows = sliding_window_view(cut(ecg, at, _SHIFTED_QRS), len(QRS), axis=2)
    return unit_vectors(windows.swapaxes(1, 2))


def aligned(ecg: Samples, at: Positions) -> Positions:
    """The beats that look like the most typical of them, each moved to where it fits that best."""
    shifted = shifted_unit_vectors(ecg, at)
    as_timed = shifted[:, MOST_SHIFT]
    likeness = shifted @ as_timed[np.argmax(as_timed @ as_timed.sum(axis=0))]
    return np.asarray((at + likeness.argmax(axis=1) - MOST_SHIFT)[likeness.max(axis=1) > _ALIKE])


def typical(beats: Samples) -> Samples:
    """The mean of the middle half at each moment: as robust as the median, and smoother."""
    outer = (len(beats) + 1) // 4
    return np.asarray(np.sort(beats, axis=0)[outer : len(beats) - outer].mean(axis=0))
