"""Tall, narrow T waves, which the QRS network can take for ventricular beats."""

import numpy as np

from wardbeat.engine import ECG_RATE_HZ, Step
from wardbeat.models.qrs import Complex

_LATEST_S = 0.36
"""After its QRS complex. Ventricular beats seldom come so soon."""
_WAVE_S, _AFTER_S = 0.13, 0.3
"""From its peak: to its end, and to where a beat's own T wave would be plain."""
_LEVEL_SHARE = 0.085
"""Of its height. A ventricular beat's T wave is far larger."""
_LOOK_BACK_S = 3


def is_t_wave(step: Step, found: Complex, before: Complex | None) -> bool:
    """Whether it falls where a conducted beat's T wave would, and has no T wave of its own."""
    if before is None or found.time_s - before.time_s > _LATEST_S:
        return False
    if not before.ventricular < 0.5 < found.ventricular:
        return False
    ecg, origin_s = step.ecg(_LOOK_BACK_S), step.start_s + 1 - _LOOK_BACK_S
    first, end, stop = (
        round((found.time_s + after_s - origin_s) * ECG_RATE_HZ)
        for after_s in (-_WAVE_S, _WAVE_S, _AFTER_S)
    )
    if first < 0 or stop > ecg.shape[1]:
        return False
    heights_mv, later_mv = np.ptp(ecg[:, first:end], axis=1), np.ptp(ecg[:, end:stop], axis=1)
    return bool(later_mv.max() < _LEVEL_SHARE * heights_mv.max())
