"""How steep the latest waves are beside a QRS complex: a check on beats seen, and not seen."""

import numpy as np

from wardbeat.engine import QUALITY, Samples, Step
from wardbeat.models.common import window

QRS_S = 0.2
"""Even a wide complex lies within this of its beat's time."""
LONGEST_LOOK_BACK_S = 27
"""With `_SETTLING_S` for the filter, it must fit in a step's history."""

_SETTLING_S = 3
_SAMPLES = 4
"""Slopes are taken over 32 ms, about the length of one stroke of a QRS complex."""


class Slopes:
    """Of the usable leads or, if there are none, of the connected ones."""

    def __init__(self, step: Step, since_s: float) -> None:
        leads = np.flatnonzero(step[QUALITY].best)
        seconds = min(int(step.start_s - since_s), LONGEST_LOOK_BACK_S) + _SETTLING_S
        filtered = window.band_pass(step.ecg(seconds))[leads]
        self._changes_mv = np.abs(filtered[:, _SAMPLES:] - filtered[:, :-_SAMPLES])
        ago_s = np.arange(self._changes_mv.shape[1], 0, -1) / window.RATE_HZ
        self._times_s = step.start_s + 1 - ago_s

    def between(self, start_s: float, end_s: float) -> Samples:
        """Each lead's largest change within 32 ms, in mV."""
        inside = (self._times_s > start_s) & (self._times_s < end_s)
        steepest_mv: Samples = self._changes_mv[:, inside].max(axis=1, initial=0)
        return steepest_mv

    def around(self, beat_s: float) -> Samples:
        return self.between(beat_s - QRS_S, beat_s + QRS_S)
