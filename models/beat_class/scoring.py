"""The QRS network's scores, for beats whose provider gives none."""

import math
from collections import deque

from wardbeat.engine import ECG_RATE_HZ, Beat, Beats, Samples, Step
from wardbeat.models import qrs
from wardbeat.models.common.gaps import filled

from .features import ScoredBeat

_HISTORY_S = 32
_LATEST_S = 28
"""The waveform of a beat that is handed over later than this has left the step's history."""
_SAME_BEAT_S = 0.15
"""The tolerance of ANSI/AAMI EC57. Finders mark different points of a wide complex."""
_THRESHOLD = 0.15
"""The provider has vouched for the beat, so a faint response of the network will do."""


class Scorer:
    """Runs the QRS network beside another finder, and pairs each beat with its complex."""

    def __init__(self) -> None:
        self._tracker = qrs.QrsTracker()
        self._read_s = 0
        self._complexes: deque[qrs.Complex] = deque()
        self.waiting: deque[Beat] = deque()
        """Beats that came before the network had seen enough of the signal after them."""

    def score(self, step: Step, beats: Beats) -> tuple[list[ScoredBeat], float]:
        """The beats that are ready, and the time before which all have been."""
        self._read(step)
        self.waiting += beats.new
        ready_s = math.inf if step.final else step.end_s - qrs.LOOK_AHEAD_S - _SAME_BEAT_S
        scored = []
        while self.waiting and self.waiting[0].time_s < ready_s:
            scored.append(self._pair(self.waiting.popleft()))
        return scored, min(beats.until_s, max(ready_s, 0.0))

    def _read(self, step: Step) -> None:
        """At first this catches up on the step's history."""
        now_s, length = int(step.start_s) + 1, round(qrs.WINDOW_S * ECG_RATE_HZ)
        ends_s = range(max(self._read_s, now_s - _LATEST_S) + 1, now_s + 1)
        ecg, self._read_s = ecg_since(step, ends_s[0]), now_s
        windows = [
            qrs.ModelInput(
                self._tracker, step.leads, ecg[:, stop - length : stop], end_s, _THRESHOLD
            )
            for end_s in ends_s
            for stop in [ecg.shape[1] - (now_s - end_s) * ECG_RATE_HZ]
        ]
        if step.final:
            windows.append(windows[-1].after_the_end())
        for found in qrs.find(windows):
            self._complexes += found
        while self._complexes and self._complexes[0].time_s < now_s - _LATEST_S:
            self._complexes.popleft()

    def _pair(self, beat: Beat) -> ScoredBeat:
        complexes = self._complexes
        nearest = min(complexes, key=lambda each: abs(each.time_s - beat.time_s), default=None)
        if nearest is None or abs(nearest.time_s - beat.time_s) > _SAME_BEAT_S:
            return ScoredBeat(beat, beat.time_s, None)
        while complexes and complexes[0].time_s <= nearest.time_s:
            complexes.popleft()
        return ScoredBeat(beat, nearest.time_s, nearest.scores)


def ecg_since(step: Step, time_s: float) -> Samples:
    """From early enough for filters to have settled by `time_s`, with brief gaps filled."""
    seconds = min(math.ceil(step.start_s + 1 - time_s) + 3, _HISTORY_S)
    return filled(step.ecg(seconds), seconds)
