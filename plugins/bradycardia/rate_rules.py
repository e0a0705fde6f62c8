"""The rules for asystole, pauses and slow rates. They see only intervals, never the signal."""

import math
from collections import deque
from collections.abc import Callable

from pydantic import Field

from wardbeat.engine import DetectorSettings, Span, Step

from ..common.kinds import ASYSTOLE, BRADYCARDIA, EXTREME_BRADYCARDIA, PAUSE
from ..common.occurrences import Occurrences
from .missed_beats import Interval

LONGEST_UNREADABLE_S = 30.0
"""An episode outlasts noise or a lead off, until the technical alert takes over."""
RECOVERED = 1.06
"""A bradycardia lasts until the rate is this many times its limit, so that it cannot flicker."""
_NEAR_SHARE = 0.9
"""Of the limit's interval, for the mean of a row of beats that is only partly under the limit."""
_ONE_BEAT_S = 0.2
"""No interval is shorter, so one that is not slow parts two episodes."""
_CUT_SHORT_S = 0.5
"""A stream that ends this little short of asystole counts as one, since no beat was seen again."""
_NEARLY = 0.95
"""An interval over this share of the limit counts as slow, as no rhythm is perfectly even."""
_SEEN_SHARE, _SEEN_SHARE_WITH_GAPS = 0.75, 0.4
"""Of `bradycardia_s`, for a mean to stand for it. Lost messages seldom leave the larger share."""
_SINGLE = 1.3
"""An interval under this many times one of the shorter ones has hidden no beat."""
_WEIGHT_WITH_GAPS = 0.5
"""An interval that may hide a beat is half the evidence, so twice as many are needed."""


class BradycardiaSettings(DetectorSettings):
    asystole_s: float = Field(4.0, ge=2, le=20)
    """No beat for this long, on a lead that can be read, is asystole."""
    pause_s: float = Field(2.5, ge=1, le=20)
    """No beat for this long is a pause."""
    extreme_bradycardia_per_min: float = Field(40.0, gt=0)
    """A rate under this is extreme bradycardia."""
    extreme_bradycardia_beats: int = Field(5, ge=3, le=30)
    """The number of beats in a row over which that rate is taken."""
    bradycardia_per_min: float = Field(50.0, gt=0)
    """A mean rate under this is bradycardia."""
    bradycardia_s: float = Field(30.0, ge=10, le=300)
    """The time over which that mean is taken."""
    recovery_s: float = Field(15.0, ge=5, le=LONGEST_UNREADABLE_S)
    """How long the heart must do better before an alert ends."""


class RateRules:
    """Where `is_refuted` says so of its span, neither high alarm is reported."""

    def __init__(self, is_refuted: Callable[[Step, Span], bool]) -> None:
        self._is_refuted = is_refuted
        self.asystole = Occurrences(ASYSTOLE, apart_s=0)
        self._extreme = Occurrences(EXTREME_BRADYCARDIA, min, _ONE_BEAT_S)
        self._slow = Occurrences(BRADYCARDIA, min)
        self._intervals: deque[Interval] = deque()

    def judge_silence(self, step: Step, silence: Interval, settings: BradycardiaSettings) -> None:
        """One that is over: asystole from `asystole_s`, and a pause from `pause_s`."""
        proven_s = silence.proven_s
        if proven_s >= settings.asystole_s and not self._report_asystole(step, silence):
            return
        if proven_s >= settings.pause_s:
            step.begin(PAUSE, silence.start_s, duration_s=silence.duration_s)
            step.end(PAUSE, silence.end_s)

    def judge_open_silence(
        self, step: Step, silence: Interval, from_a_beat: bool, settings: BradycardiaSettings
    ) -> None:
        """One that is still going on, as the next beat may never come."""
        if silence.proven_s >= settings.asystole_s - (_CUT_SHORT_S if step.final else 0):
            self._report_asystole(step, silence)
        elif from_a_beat:
            self._judge_extreme(step, silence, settings)
            if step.final:
                self.judge_silence(step, silence, settings)

    def judge_rate(self, step: Step, interval: Interval, settings: BradycardiaSettings) -> None:
        """Take the interval between two beats."""
        self._judge_extreme(step, interval, settings)
        self._intervals.append(interval)
        while self._intervals[0].end_s < interval.end_s - settings.bradycardia_s:
            self._intervals.popleft()
        self._judge_slow(step, settings)

    def close_if_over(self, step: Step, now_s: float, recovery_s: float) -> None:
        for occurrences in (self.asystole, self._extreme, self._slow):
            occurrences.close_if_over(step, now_s, recovery_s)

    def _report_asystole(self, step: Step, silence: Interval) -> bool:
        if self._is_refuted(step, Span(silence.start_s, silence.end_s)):
            return False
        self.asystole.report(step, silence.start_s, silence.end_s, duration_s=silence.duration_s)
        return True

    def _judge_extreme(self, step: Step, newest: Interval, settings: BradycardiaSettings) -> None:
        """Fewer beats will do once they have taken as long: a very slow heart cannot wait."""
        limit_s = 60 / settings.extreme_bradycardia_per_min
        count = settings.extreme_bradycardia_beats - 1
        row, weight = [newest], _weight(newest)
        for interval in reversed(self._intervals):
            if weight >= count or interval.end_s != row[0].start_s:
                break
            row.insert(0, interval)
            weight += _weight(interval)
        total_s = newest.end_s - row[0].start_s
        if total_s <= count * limit_s * _NEAR_SHARE or len(row) < count - 1:
            return
        slow = [interval for interval in row if interval.duration_s > _NEARLY * limit_s]
        if any(interval.gaps for interval in row):
            # A hidden beat makes one slow interval of two ordinary ones, but not time after time.
            longest_s = _SINGLE * min(interval.duration_s for interval in row)
            single_s = [i.duration_s for i in row if not i.gaps or i.duration_s < longest_s]
            rate = 60 * len(single_s) / sum(single_s)
            enough = weight >= count and rate < 60 / limit_s and longest_s > limit_s
        else:
            rate = _rate(row)
            if total_s <= count * limit_s:
                # An uneven rate only touches its limit: all but the first or the last will do.
                rate = min(_rate(row[1:]), _rate(row[:-1])) if len(row) == count else math.inf
            # One long interval is a pause, not a rate.
            enough = rate < 60 / limit_s and len(slow) >= count / 2 and len(slow) > 1
        if enough and not self._is_refuted(step, Span(slow[0].start_s, slow[-1].end_s)):
            self._extreme.report(step, slow[0].start_s, slow[-1].end_s, rate_per_min=rate)

    def _judge_slow(self, step: Step, settings: BradycardiaSettings) -> None:
        """The mean rate over `bradycardia_s`, with any asystole left out."""
        last = self._intervals[-1]
        limit = settings.bradycardia_per_min * (RECOVERED if self._slow.is_open else 1)
        if last.duration_s <= 60 / limit:
            return
        seen = [i for i in self._intervals if i.duration_s < settings.asystole_s]
        share = _SEEN_SHARE
        if any(interval.gaps for interval in seen):
            # The lower quartile, since hidden beats lengthen the others.
            longest_s = _SINGLE * sorted(i.duration_s for i in seen)[len(seen) // 4]
            seen = [i for i in seen if not i.gaps or i.duration_s < longest_s]
            share = _SEEN_SHARE_WITH_GAPS
        seen_s = sum(interval.duration_s for interval in seen)
        covered = last.end_s - self._intervals[0].start_s >= settings.bradycardia_s
        enough = seen_s >= share * settings.bradycardia_s
        if covered and enough and (rate := 60 * len(seen) / seen_s) < limit:
            start_s = next(i.start_s for i in seen if i.duration_s > 60 / limit)
            self._slow.report(step, start_s, last.end_s, rate_per_min=rate)


def _rate(row: list[Interval]) -> float:
    return 60 * len(row) / (row[-1].end_s - row[0].start_s)


def _weight(interval: Interval) -> float:
    return _WEIGHT_WITH_GAPS if interval.gaps else 1.0
