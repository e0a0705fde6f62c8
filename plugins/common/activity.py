"""How much the patient moves, from an accelerometer at any rate and in any orientation."""

from collections import deque
from typing import NamedTuple

import numpy as np

from wardbeat.engine import Motion

_HALF_GRAVITY_G = 0.5


class Movement(NamedTuple):
    arrived_s: float
    duration_s: float
    level_g: float
    """The mean magnitude of the acceleration."""
    deviation_g: float


class Activity:
    """The mean absolute deviation of the acceleration's magnitude, as in Li 2021."""

    def __init__(self) -> None:
        self._recent: deque[Movement] = deque()

    def add(self, motion: Motion | None, now_s: float, window_s: float) -> Movement | None:
        """Take a step's acceleration, and give what was made of it."""
        recent = self._recent
        while recent and recent[0].arrived_s <= now_s - window_s:
            recent.popleft()
        if motion is None:
            return None
        magnitude = np.sqrt(np.square(motion.samples).sum(axis=0))
        # A sensor that is switched off sends zeros, and those are no more stillness than NaN is.
        magnitude = magnitude[magnitude > 0]
        if not (count := len(magnitude)):
            return None
        level_g = float(magnitude.sum()) / count
        # A second of a slow sensor is too few samples to deviate from their own mean.
        mean_g = sum((each.level_g for each in recent), level_g) / (len(recent) + 1)
        deviation_g = float(np.abs(magnitude - mean_g).sum()) / count
        if mean_g < _HALF_GRAVITY_G and count > 1:
            # Without gravity to swing about, the magnitude folds a movement onto itself.
            deviation_g = max(deviation_g, _spread_g(motion))
        recent.append(Movement(now_s, count / motion.rate_hz, level_g, deviation_g))
        return recent[-1]

    def level_g(self, window_s: float) -> float | None:
        """None unless the sensor covers half of the window."""
        covered_s = sum(each.duration_s for each in self._recent)
        if covered_s < window_s / 2:
            return None
        return sum(each.deviation_g * each.duration_s for each in self._recent) / covered_s


def _spread_g(motion: Motion) -> float:
    """The mean absolute deviation of the axis that moves most."""
    axes = motion.samples[:, np.isfinite(motion.samples).all(axis=0)]
    return float(np.abs(axes - axes.mean(axis=1, keepdims=True)).mean(axis=1).max())
