"""What the waves between the beats add to the evidence of their intervals."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from wardbeat.engine import QUALITY, Beat, Step
from wardbeat.models import af
from wardbeat.models.p_wave import WINDOW_S, Reading, Rhythm

from ..common.atria import AtrialReader, log_odds_of

_WAVES_WEIGHT, _WAVES_OFFSET = 1.3, 0.4
_WITHOUT_SIGNAL = 0.6
"""The interval network met hard cases far more often than a ward does, and is too doubtful."""
_LOOK_EVERY_S, _LOOK_BACK_S = 4, 20
_CALM_EVERY_S = 8
"""Windows of ten seconds then still meet, so that even a steady flutter is seen from its start."""
_STANDS_S = 9
"""For how long after a window's end its last opinion stands."""
_READINGS = 5
"""Enough to reach back to the beats that wait for hindsight, at a slow rate."""


class AtrialWaves:
    """A second opinion on an uneven rhythm, from the waves before the last conducted beats."""

    def __init__(self) -> None:
        self._beats_s: deque[float] = deque(maxlen=af.MOST_SEGMENTS)
        self._looked_s = -math.inf
        self._evidence = 0.0

    def add(self, beat: Beat) -> None:
        if beat.label in "NS":
            self._beats_s.append(beat.time_s)

    def evidence(self, step: Step) -> float:
        """To add to the intervals' log odds. The last opinion stands through noise, for a while."""
        if not step.leads:
            return _WITHOUT_SIGNAL
        if step.end_s - self._looked_s >= _LOOK_EVERY_S:
            self._look(step)
        return self._evidence if step.end_s - self._looked_s <= _LOOK_BACK_S else 0.0

    def _look(self, step: Step) -> None:
        quality, end_s = step.get(QUALITY), step.start_s + 1
        beats_s = [time_s for time_s in self._beats_s if time_s > end_s - _LOOK_BACK_S]
        if len(beats_s) < af.FEWEST_SEGMENTS or (quality and not any(quality.usable)):
            return
        seconds = math.ceil(end_s - beats_s[0] + 1)
        ecg = step.ecg(seconds)[list(quality.usable) if quality else slice(None)]
        log_odds = af.atrial_log_odds(ecg, np.array(beats_s) - (end_s - seconds))
        self._evidence = _WAVES_WEIGHT * log_odds + _WAVES_OFFSET
        self._looked_s = step.end_s


class Opinion(NamedTuple):
    """Log odds, each against all rhythms that are neither AF nor flutter."""

    either: float
    flutter: float
    flutter_over_fibrillation: float


class RhythmReadings:
    """The P-wave network's opinion of each moment, from the window that saw it best."""

    def __init__(self) -> None:
        self.reader = AtrialReader()
        self._readings: deque[Reading] = deque(maxlen=_READINGS)

    def look_if_due(self, step: Step, until_s: float, calm: bool) -> None:
        """The first window waits until it is nearly full."""
        waited_s = until_s - (self._readings[-1].end_s if self._readings else self.reader.since_s)
        every_s = _CALM_EVERY_S if calm or not self._readings else _LOOK_EVERY_S
        if (step.final or waited_s >= every_s) and (reading := self.reader.read(step, until_s)):
            self._readings.append(reading)

    def opinion(self, start_s: float, end_s: float) -> Opinion | None:
        covering = [r for r in self._readings if -WINDOW_S < end_s - r.end_s < _STANDS_S]
        if not covering:
            return None
        reading = min(covering, key=lambda each: abs(each.end_s - WINDOW_S / 2 - end_s))
        logits = reading.log_odds(start_s, end_s)
        either = log_odds_of(logits, Rhythm.FIBRILLATION, Rhythm.FLUTTER)
        over = logits[Rhythm.FLUTTER] - logits[Rhythm.FIBRILLATION]
        return Opinion(either, either - math.log1p(math.exp(-over)), over)
