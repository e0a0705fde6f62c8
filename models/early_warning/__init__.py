"""The probability that an arrhythmia begins in the next five minutes. See CARD.md."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Event: TypeAlias = Literal["af", "svt", "vt", "bradycardia", "rvr"]

WINDOW_S = 120
"""A risk rests on this much signal at most."""
LEAST_SIGNAL_S = 20
"""Of clean intervals. A clip of half a minute holds that much."""
HORIZON_S = 300
RR_RANGE_S = (0.2, 3.0)
"""An interval outside it has a false beat in it, or lacks a true one."""
BRADYCARDIA_PER_MIN, RVR_PER_MIN = 50, 110
"""Mean rates over half a minute, as in the detectors' default rules."""
