"""Whether the heart has lately shown trouble, after which a silence is taken at its worst."""

import math
from collections import deque

from wardbeat.engine import BEAT_CLASSES, VENTRICULAR_RHYTHM, Beat, Step

_SLOW_S = 1.5
"""A longer interval is under 40/min."""
_SLOWED, _SLOWED_FROM_S = 1.3, 1.0
"""A heart has slowed, or dropped a beat, if an interval is this many times one of its longer ones
and over this long. The pause after an early beat does not count."""
_FAST_S, _RUN_INTERVALS = 0.6, 4
"""Ventricular beats in a row that make VT."""
_AFTER_SLOWING_S, _AFTER_ARREST_S = 60, 600
"""Resuscitation goes on for minutes, with shocks and compressions that look like anything."""


class History:
    def __init__(self) -> None:
        self._slowed_s = self._arrest_s = -math.inf
        self._intervals_s: deque[float] = deque(maxlen=12)
        self._ventricular = 0

    def had_arrest(self, now_s: float) -> bool:
        """VF, VT or asystole."""
        return now_s - self._arrest_s < _AFTER_ARREST_S

    def had_trouble(self, now_s: float) -> bool:
        return self.had_arrest(now_s) or now_s - self._slowed_s < _AFTER_SLOWING_S

    def follow(self, step: Step, in_asystole: bool) -> None:
        rhythm, classed = step.get(VENTRICULAR_RHYTHM), step.get(BEAT_CLASSES)
        is_lethal = in_asystole or (rhythm is not None and rhythm.either)
        for beat in classed.new if classed else ():
            is_fast = beat.label == "V" and beat.reliable and (beat.rr_s or math.inf) < _FAST_S
            self._ventricular = self._ventricular + 1 if is_fast else 0
            is_lethal |= self._ventricular >= _RUN_INTERVALS
        if is_lethal:
            self._arrest_s = step.end_s

    def add(self, beat: Beat) -> None:
        if not beat.reliable or beat.rr_s is None:
            return
        if beat.rr_s > _SLOW_S or (beat.rr_s > _SLOWED_FROM_S and self._is_late(beat.rr_s)):
            self._slowed_s = beat.time_s
        self._intervals_s.append(beat.rr_s)

    def _is_late(self, rr_s: float) -> bool:
        if not self._intervals_s:
            return False
        long_s = sorted(self._intervals_s)[len(self._intervals_s) * 3 // 4]
        return rr_s > _SLOWED * long_s and rr_s + self._intervals_s[-1] > (1 + _SLOWED) * long_s
