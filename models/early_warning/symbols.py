"""Soft symbols: for beats, and Li's for the ECG's waveform and an accelerometer."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wardbeat.engine import ECG_RATE_HZ

from . import Floats

WAVEFORM_SYMBOLS = tuple(
    f"{wave}/{activity}"
    for activity in ("active", "stirring", "still")
    for wave in ("peak", "wave", "flat")
)
SYMBOLS_PER_S = 5


def ramp(values: Floats, zero_at: float, one_at: float) -> Floats:
    return np.clip((values - zero_at) / (one_at - zero_at), 0, 1)


def first_that_holds(*conditions: Floats) -> Floats:
    """A symbol for each soft condition where no earlier one holds, and a last one for the rest."""
    left, symbols = np.ones(len(conditions[0])), []
    for condition in conditions:
        symbols.append(left * condition)
        left = left * (1 - condition)
    return np.column_stack([*symbols, left])


def usual_rr_s(rr_s: Floats) -> Floats:
    """The rhythm around each beat. Taken in pairs, an early beat and its pause cancel out."""
    padded = np.pad(rr_s, 5, mode="reflect")
    pairs = (padded[1:] + padded[:-1]) / 2
    return np.asarray(np.sort(sliding_window_view(pairs, 10))[:, 5])


def beat_string(rr_s: Floats, usual_s: Floats, ventricular: NDArray[np.bool_]) -> Floats:
    """A row for each beat: ventricular, early or late; else slow, fast or none of these."""
    share, per_min = rr_s / usual_s, 60 / usual_s
    return first_that_holds(
        ventricular.astype(float),
        ramp(share, 0.92, 0.8),
        ramp(share, 1.08, 1.2),
        ramp(per_min, 62, 52),
        ramp(per_min, 85, 105),
    )


def ecg_levels(ecg_mv: Floats) -> Floats:
    """Each fifth of a second's greatest deflection, as a share of the greatest within a second."""
    waves = ecg_mv - _moving_mean(ecg_mv, 2.0)
    # Twice over, the moving mean is Li's triangle.
    waves = _moving_mean(_moving_mean(waves, 0.01), 0.01)
    waves /= np.sqrt(_moving_mean(waves**2, 5.0) + 1e-9)
    greatest = np.abs(waves).reshape(-1, ECG_RATE_HZ // SYMBOLS_PER_S).max(axis=1)
    around = sliding_window_view(np.pad(greatest, SYMBOLS_PER_S), 2 * SYMBOLS_PER_S + 1)
    return np.asarray(greatest / np.maximum(around.max(axis=1), 1e-3))


def ecg_string(levels: Floats) -> Floats:
    """A row for each level: peak, wave or flat, with Li's thresholds."""
    return first_that_holds(ramp(levels, 0.5, 0.7), ramp(levels, 0.025, 0.05))


def waveform_string(ecg: Floats, activity_g: Floats) -> Floats:
    """A row over `WAVEFORM_SYMBOLS` for each pair of levels."""
    waves = ecg_string(ecg)
    moves = first_that_holds(ramp(activity_g, 0.03, 0.05), ramp(activity_g, 0.01, 0.02))
    return (moves[:, :, None] * waves[:, None, :]).reshape(len(ecg), -1)


def _moving_mean(samples: Floats, reach_s: float) -> Floats:
    reach = round(reach_s * ECG_RATE_HZ)
    sums = np.cumsum(np.pad(samples, (reach + 1, reach), mode="reflect"))
    return (sums[2 * reach + 1 :] - sums[: len(samples)]) / (2 * reach + 1)
