"""A quick sign of VF, fast VT and asystole, by which beds go first under overload."""

import numpy as np

from wardbeat.engine import Samples

_SLOPE_S = 0.02
_DISTINCT = 5.5
"""In a second with a QRS complex, the steepest slope is over this many times the mean."""


def lacks_distinct_qrs(ecg_mv: Samples, rate_hz: float) -> bool:
    """False if samples are missing, since nothing can be found in them."""
    lag = max(round(_SLOPE_S * rate_hz), 1)
    slopes = np.abs(ecg_mv[lag:] - ecg_mv[:-lag])
    return bool(len(slopes) and slopes.max() * len(slopes) <= _DISTINCT * slopes.sum())
