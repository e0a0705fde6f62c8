"""What a failing electrode does to one lead: a swing, a rail, a step, drift or hum."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wardbeat.engine import ECG_RATE_HZ, Samples
from wardbeat.models.common.filters import MAINS_HZ, bridged

_SWING_MV, _SWING_QRS = 4.0, 4.0
"""Taller than both this and this many QRS complexes is no heartbeat, not even a ventricular one."""
_RAIL_MV, _RAIL_S, _RAIL_WITHIN_MV = 1.0, 0.3, 0.02
"""No wave of the heart stays this far from the baseline for this long, and this level."""
_BASELINE_S = 0.8
"""A median over this long does not follow a wide beat and its T wave."""
_SHIFT_MV = 1.0
"""Breathing moves the baseline less. A step or drift must be more than a QRS complex too."""
_HUM_MV = 0.08
"""As tall, peak to peak, as a P wave."""
_GROWTH = 4
"""Hum or drift has begun once it is this many times what it was."""
_OFF_SCALE_MV = 50
"""With no earlier signal to compare, a level this far from zero is a rail."""
_HOP = 10
"""Samples between two windows."""


def shows_failure(lead: Samples, earlier: Samples) -> bool:
    """`earlier` is the signal before it, or empty if that showed no beats."""
    if not _holds_a_second(lead):
        return False
    lead = bridged(lead[None])[0]
    qrs_mv = hum_mv = drift_mv = 0.0
    if _holds_a_second(earlier):
        earlier = bridged(earlier[None, np.isnan(earlier).argmin() :])[0]
        qrs_mv = float(np.median(np.ptp(_seconds(earlier), axis=1)))
        hum_mv, drift_mv = float(np.median(_hum_mv(earlier))), float(np.ptp(_baseline(earlier)))
    elif abs(np.median(lead)) > _OFF_SCALE_MV:
        return True
    baseline, apart = _baseline(lead), round(_BASELINE_S * ECG_RATE_HZ) // _HOP
    step_mv = np.abs(baseline[apart:] - baseline[:-apart]).max(initial=0)
    return bool(
        np.ptp(lead) > max(_SWING_MV, _SWING_QRS * qrs_mv)
        or _touches_a_rail(lead)
        or step_mv > max(_SHIFT_MV, qrs_mv)
        or np.ptp(baseline) > max(_SHIFT_MV, qrs_mv, _GROWTH * drift_mv)
        or _hum_mv(lead)[-1] > max(_HUM_MV, _GROWTH * hum_mv)
    )


def _holds_a_second(lead: Samples) -> bool:
    return bool(np.count_nonzero(~np.isnan(lead)) >= ECG_RATE_HZ)


def _windows(lead: Samples, length_s: float) -> Samples:
    return sliding_window_view(lead, round(length_s * ECG_RATE_HZ))[::_HOP]


def _seconds(lead: Samples) -> Samples:
    """Counted from the end."""
    return lead[len(lead) % ECG_RATE_HZ :].reshape(-1, ECG_RATE_HZ)


def _baseline(lead: Samples) -> Samples:
    return np.asarray(np.median(_windows(lead, _BASELINE_S), axis=1), np.float32)


def _touches_a_rail(lead: Samples) -> bool:
    windows = _windows(lead, _RAIL_S)
    levels_mv = windows[np.ptp(windows, axis=1) < _RAIL_WITHIN_MV, 0]
    return bool((np.abs(levels_mv - np.median(lead[:ECG_RATE_HZ])) > _RAIL_MV).any())


def _hum_mv(lead: Samples) -> Samples:
    """Its amplitude in each second."""
    spectrum = np.abs(np.fft.rfft(_seconds(lead), axis=1)) * 2 / ECG_RATE_HZ
    return np.asarray(spectrum[:, list(map(round, MAINS_HZ))].max(axis=1), np.float32)
