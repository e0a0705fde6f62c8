"""AV block of the second or third degree: P waves that are not conducted."""

import math
from collections import Counter, deque
from typing import NamedTuple

from pydantic import Field

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Beat,
    Detector,
    DetectorSettings,
    Hysteresis,
    Step,
)
from wardbeat.models import p_wave
from wardbeat.models.p_wave import Reading, Rhythm

from ..common import gaps
from ..common.atria import AtrialReader, af_or_flutter_since_s, log_odds_of
from ..common.intervals import BeatCompleter
from ..common.kinds import AV_BLOCK
from .grading import Grade, grade, overall

_SLOW_S = 1.0
"""A steady rhythm that is faster would need a sinus rate over 120/min to hide a 2:1 block."""
_SHORTEST_PAUSE_S, _PAUSE = 0.75, 1.2
"""A shorter interval is worth a look if it is this long, and this many times the one before."""
_WAIT_S, _LOOK_AHEAD_S = 8.0, 1.5
"""An interval is judged before its start leaves the window, and with some signal after its end."""
_CLEAR, _CLEAR_FOR_S = -3.0, 30.0
"""After log odds this low, a steady slow rhythm needs no look for a while. A block starts with
a pause, which always gets one."""
_MOST_DOUBT = -1.0
"""One plain interval must not undo a dropped beat, as conducted beats lie between dropped ones."""
_SURE = 2.5
"""Only such log odds count towards an alert. A notched T wave scores less, but beat after beat."""
_SURE_OF_AF = 0.9
"""Over this probability of AF or flutter there are no P waves to look for."""


class AvBlockSettings(DetectorSettings):
    onset_evidence: float = Field(1.5, gt=0)
    """Opens an episode. Each interval adds its log odds of a blocked P wave."""
    alert_intervals: int = Field(3, ge=1)
    """An episode alerts once this many of its intervals plainly hold a blocked P wave."""
    recovery_s: float = Field(60.0, ge=10)
    """How long no P wave must be blocked before an episode ends."""


class Interval(NamedTuple):
    start_s: float
    end_s: float
    rr_before_s: float | None

    @property
    def is_pause(self) -> bool:
        before_s = self.rr_before_s or _SLOW_S
        return self.end_s - self.start_s >= max(_PAUSE * before_s, _SHORTEST_PAUSE_S)


class AvBlock(Detector):
    """Finds second-degree and complete AV block, from the P waves between the beats."""

    name = "av_block"
    version = f"1+{p_wave.FINGERPRINT}"
    kinds = (AV_BLOCK,)
    needs = (BEAT_CLASSES,)
    uses = (QUALITY, VENTRICULAR_RHYTHM, ATRIAL_RHYTHM)
    look_ahead_s = _WAIT_S
    settings_model = AvBlockSettings
    settings: AvBlockSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._completer, self._reader = BeatCompleter(), AtrialReader()
        self._last: Beat | None = None
        self._waiting: deque[Interval] = deque()
        self._clear_until_s = -math.inf
        self._stretch = Hysteresis()
        self._forget()

    def _forget(self) -> None:
        self._stretch.clear()
        self._evidence = self._longest_s = 0.0
        self._sure_intervals, self._charted = 0, False
        self._grades: Counter[Grade] = Counter()

    def process(self, step: Step) -> None:
        if not step.leads:
            return
        beats, waiting = self._completer.complete(step, step[BEAT_CLASSES]), self._waiting
        self._reader.add(step, beats.new)
        for beat in beats.new:
            self._take(step, beat)
        if waiting and (step.final or beats.until_s - waiting[0].start_s >= _WAIT_S):
            self._look(step, beats.until_s)
        judged_s = waiting[0].start_s if waiting else beats.until_s
        if step.final or self._stretch.is_over(judged_s, self.settings.recovery_s):
            self._stretch.close(step, AV_BLOCK)
            self._forget()

    def _take(self, step: Step, beat: Beat) -> None:
        """Keep the interval that it ends, if that is long and all of it was seen."""
        last, self._last = self._last, beat
        if last is None or beat.rr_s is None or not (last.reliable and beat.reliable):
            return
        interval = Interval(last.time_s, beat.time_s, last.rr_s)
        if interval.is_pause:
            self._clear_until_s = -math.inf
        elif beat.rr_s < _SLOW_S or beat.time_s < self._clear_until_s:
            return
        if not (_is_another_rhythm(step) or gaps.between(step, last.time_s, beat.time_s)):
            self._waiting.append(interval)

    def _look(self, step: Step, until_s: float) -> None:
        waiting = self._waiting
        due = [waiting.popleft()]
        while waiting and (step.final or waiting[0].end_s <= until_s - _LOOK_AHEAD_S):
            due.append(waiting.popleft())
        if reading := self._reader.read(step, until_s):
            log_odds = [_log_odds(reading, interval) for interval in (*due, *waiting)]
            for interval, each in zip(due, log_odds, strict=False):
                self._judge(step, reading, interval, each)
            if max(log_odds) < _CLEAR and not any(each.is_pause for each in waiting):
                self._clear_until_s = until_s + _CLEAR_FOR_S
                waiting.clear()

    def _judge(self, step: Step, reading: Reading, interval: Interval, log_odds: float) -> None:
        start_s, end_s, _ = interval
        self._evidence = max(self._evidence + max(log_odds, _MOST_DOUBT), 0)
        if log_odds <= 0:
            if not (self._evidence or self._charted):
                self._forget()
            return
        self._stretch.extend(start_s, end_s)
        self._grades[grade(reading, *interval)] += 1
        self._longest_s = max(self._longest_s, end_s - start_s)
        self._sure_intervals += log_odds >= _SURE
        self._charted |= self._evidence >= self.settings.onset_evidence
        if self._charted:
            step.begin(
                AV_BLOCK,
                end_s - self._stretch.duration_s,
                alert=self._sure_intervals >= self.settings.alert_intervals,
                degree=overall(self._grades).value,
                blocked_intervals=self._grades.total(),
                longest_rr_s=self._longest_s,
            )


def _is_another_rhythm(step: Step) -> bool:
    ventricular, atrial = step.get(VENTRICULAR_RHYTHM), step.get(ATRIAL_RHYTHM)
    if ventricular and ventricular.either:
        return True
    if atrial is None or af_or_flutter_since_s(atrial) is None:
        return False
    return atrial.probability + atrial.flutter_probability > _SURE_OF_AF


def _log_odds(reading: Reading, interval: Interval) -> float:
    logits = reading.log_odds(interval.start_s, interval.end_s)
    return log_odds_of(logits, Rhythm.DROPPED_BEAT, Rhythm.COMPLETE_BLOCK)
