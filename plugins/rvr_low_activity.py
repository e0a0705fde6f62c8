"""Rapid atrial fibrillation or flutter that activity does not explain."""

import math
from collections import deque
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    Detector,
    DetectorSettings,
    Hysteresis,
    Step,
)

from .common.activity import Activity
from .common.atria import af_or_flutter_since_s
from .common.intervals import BeatCompleter
from .common.kinds import ACTIVITY, AF_RVR, AF_RVR_LOW_ACTIVITY

_REMEMBERED_MINUTES = 720
_SEVERE_DURATIONS_S, _SEVERE_RATES_PER_MIN = (30, 180), (160, 110)
"""The ends of Li's line. An episode above it is severe."""


class RvrSettings(DetectorSettings):
    rate_per_min: float = Field(110.0, gt=0)
    """A mean rate over this, in atrial fibrillation or flutter, is a rapid ventricular response."""
    window_s: float = Field(30.0, ge=10, le=300)
    """The time over which the rate and the activity are taken."""
    activity_quantile: float = Field(0.75, ge=0, le=1)
    """Activity is low up to this quantile of the patient's own last 12 hours."""
    always_low_g: float = Field(0.04, ge=0)
    """Activity up to this is low, however little the patient usually moves."""
    never_low_g: float = Field(0.06, ge=0)
    """Activity over this is not low, however much the patient usually moves."""
    recovery_s: float = Field(60.0, ge=1)
    """How long an episode's condition must be absent before it ends."""

    @model_validator(mode="after")
    def _bounds_are_in_order(self) -> Self:
        if self.always_low_g > self.never_low_g:
            raise ValueError("always_low_g must not exceed never_low_g")
        return self


class RvrLowActivity(Detector):
    """Reports rapid AF or flutter, and tells it at rest from the same during activity."""

    name = "rvr_low_activity"
    version = "2"
    kinds = (AF_RVR_LOW_ACTIVITY, AF_RVR, ACTIVITY)
    needs = (BEAT_CLASSES, ATRIAL_RHYTHM)
    settings_model = RvrSettings
    settings: RvrSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._activity, self._completer = Activity(), BeatCompleter()
        self._minutes_g: deque[float] = deque(maxlen=_REMEMBERED_MINUTES)
        self._moved_gs = self._sensed_s = 0.0
        self._intervals_s: deque[tuple[float, float]] = deque()
        self._at_rest, self._otherwise = Hysteresis(), Hysteresis()
        self._rapid_steps, self._rate_sum, self._severe = 0, 0.0, False
        self._usual_g = 0.0
        self._started_s = math.inf

    def process(self, step: Step) -> None:
        self._started_s = min(self._started_s, step.start_s)
        self._follow_activity(step)
        now_s, rhythm = step[BEAT_CLASSES].until_s, step[ATRIAL_RHYTHM]
        self._follow_beats(step, now_s)
        since_s = af_or_flutter_since_s(rhythm)
        whole_window = since_s is not None and now_s - since_s >= self.settings.window_s
        if whole_window and rhythm.probability + rhythm.flutter_probability > 0.5:
            rate = self._rate_per_min()
            if rate > self.settings.rate_per_min:
                self._report(step, now_s, rate)
        for kind, stretch in ((AF_RVR_LOW_ACTIVITY, self._at_rest), (AF_RVR, self._otherwise)):
            if since_s is None or stretch.is_over(now_s, self.settings.recovery_s):
                stretch.close(step, kind)
        if self._at_rest.start_s is None and self._otherwise.start_s is None:
            self._rapid_steps, self._rate_sum, self._severe = 0, 0.0, False

    def _follow_activity(self, step: Step) -> None:
        settings = self.settings
        if movement := self._activity.add(step.motion, step.end_s, settings.window_s):
            self._moved_gs += movement.deviation_g * movement.duration_s
            self._sensed_s += movement.duration_s
        if step.measurements_due and self._sensed_s:
            step.measure(ACTIVITY, self._moved_gs / self._sensed_s)
            self._moved_gs = self._sensed_s = 0.0
        if step.end_s % 60 == 0 and (level_g := self._activity.level_g(settings.window_s)):
            self._minutes_g.append(level_g)
            self._usual_g = float(np.quantile(self._minutes_g, settings.activity_quantile))

    def _follow_beats(self, step: Step, now_s: float) -> None:
        intervals_s = self._intervals_s
        for beat in self._completer.complete(step, step[BEAT_CLASSES]).new:
            if beat.reliable and beat.rr_s:
                intervals_s.append((beat.time_s, beat.rr_s))
        while intervals_s and intervals_s[0][0] <= now_s - self.settings.window_s:
            intervals_s.popleft()

    def _rate_per_min(self) -> float:
        """Zero unless clean intervals cover half of the window."""
        seen_s = sum(rr_s for _, rr_s in self._intervals_s)
        return 60 * len(self._intervals_s) / seen_s if seen_s >= self.settings.window_s / 2 else 0

    def _report(self, step: Step, now_s: float, rate_per_min: float) -> None:
        settings = self.settings
        level_g = self._activity.level_g(settings.window_s)
        low_g = min(max(self._usual_g, settings.always_low_g), settings.never_low_g)
        details = self._severity(rate_per_min)
        if level_g is not None:
            details["activity_g"] = level_g
        if level_g is not None and level_g <= low_g:
            kind, stretch, other, alert = AF_RVR_LOW_ACTIVITY, self._at_rest, self._otherwise, True
        else:
            kind, stretch, other, alert = AF_RVR, self._otherwise, self._at_rest, level_g is None
        start_s = max(now_s - settings.window_s, other.end_s, self._started_s)
        stretch.extend(start_s, now_s)
        step.begin(kind, start_s, alert=alert, **details)

    def _severity(self, rate_per_min: float) -> dict[str, float]:
        """Of the whole rapid stretch, whether the patient rested in it or not."""
        duration_s = self.settings.window_s + self._rapid_steps
        self._rapid_steps += 1
        self._rate_sum += rate_per_min
        mean_per_min = self._rate_sum / self._rapid_steps
        if not self._severe:
            line_per_min = np.interp(duration_s, _SEVERE_DURATIONS_S, _SEVERE_RATES_PER_MIN)
            self._severe = bool(mean_per_min > line_per_min)
        return {"rate_per_min": mean_per_min, "severe": self._severe}
