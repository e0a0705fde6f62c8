"""Which leads can be analysed, and a technical alert when none can."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field

from wardbeat.engine import QUALITY, Detector, DetectorSettings, Hysteresis, Quality, Samples, Step
from wardbeat.models import quality
from wardbeat.models.common import window

from .common.kinds import LEAD_OFF, NOISE
from .common.lead_status import LeadStatus, lead_statuses

_USUAL_QRS_MV = 0.5
_OVERLOAD_MV = 3.5

_READABLE, _UNREADABLE = [0.0] * window.SECONDS, [1.0] * window.SECONDS
_CLEAN, _GROWTH = 0.15, 1.3
_HINDSIGHT, _LONGEST_HINDSIGHT_S = 0.15, 4
_FAINT, _LONGEST_LULL_S = 0.02, 45
"""Noise waxes and wanes. While every lead has faint noise, its episode waits this long."""
_FAINT_GAP_S, _LONGEST_BACKDATING_S = 5, 30
"""An episode is dated from the faint noise that led up to it."""


class NoiseQualitySettings(DetectorSettings):
    threshold: float = Field(0.5, gt=0, lt=1)
    """How likely noise must be for a lead to be set aside. Higher analyses more, less reliably."""
    shortest_noise_s: float = Field(5.0, ge=1)
    """Less noise than this makes no episode."""
    alert_after_s: float = Field(30.0, ge=0)
    """How long no lead can be analysed before the alert."""
    recovery_s: float = Field(8.0, ge=1)
    """Clear signal that ends an episode. It must be long enough to show VF or asystole."""


class NoiseQuality(Detector):
    """Judges each lead, and reports noise or a lead off when none can be analysed."""

    name = "noise_quality"
    version = f"2+{quality.FINGERPRINT}"
    kinds = (NOISE, LEAD_OFF)
    provides = (QUALITY,)
    settings_model = NoiseQualitySettings
    settings: NoiseQualitySettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._qrs_mv: dict[str, float] = {}
        self._clean: list[LeadStatus] | None = None
        self._unreadable, self._noise, self._lead_off = Hysteresis(), Hysteresis(), Hysteresis()
        self._faint_noise, self._noise_ended_s = Hysteresis(), 0.0
        self._started_s = math.inf

    @classmethod
    def prepare(cls, batch: Sequence[tuple[Self, Step]]) -> None:
        lead_statuses.prepare(step for _, step in batch)
        quality.noise_probabilities.prepare(
            step for each, step in batch if not each._is_still_clean(step, lead_statuses(step))
        )

    def process(self, step: Step) -> None:
        self._started_s = min(self._started_s, step.start_s)
        leads = lead_statuses(step)
        connected = tuple([not lead.lost_for_s for lead in leads])
        if self._is_still_clean(step, leads):
            noise = [_READABLE] * len(leads)
        else:
            noise = self._noise_by_lead(step, connected)
            self._clean = leads if all(seconds[-1] < _CLEAN for seconds in noise) else None
        usable = tuple(
            seconds[-1] < self.settings.threshold and not lead.fragmented_for_s
            for seconds, lead in zip(noise, leads, strict=True)
        )
        step[QUALITY] = Quality(connected, usable)

        if self._faint_noise.is_over(step.end_s, _FAINT_GAP_S + 1):
            self._faint_noise.clear()
        if any(connected) and all(seconds[-1] > _FAINT for seconds in noise):
            self._faint_noise.extend(step.start_s, step.end_s)
        if not any(connected):
            lost_for_s = min((lead.lost_for_s for lead in leads), default=1)
            self._report(step, self._lead_off, step.end_s - lost_for_s)
        elif all(lead.fragmented_for_s or lead.lost_for_s for lead in leads):
            self._report_loss(step, min(lead.fragmented_for_s or lead.lost_for_s for lead in leads))
        elif not any(usable):
            self._report(step, self._noise, step.end_s - self._noisy_for_s(noise))
        if (self._unreadable.start_s, self._noise.start_s, self._lead_off.start_s) != (None,) * 3:
            self._close_what_is_over(step, noise if any(connected) else [_READABLE])

    def _close_what_is_over(self, step: Step, noise: list[list[float]]) -> None:
        recovery_s = 0 if step.final else self.settings.recovery_s
        if self._unreadable.is_over(step.end_s, recovery_s):
            self._unreadable.clear()
        if self._has_given_way(self._lead_off, self._noise, step.end_s, recovery_s):
            self._lead_off.close(step, LEAD_OFF)
        if self._has_given_way(self._noise, self._lead_off, step.end_s, recovery_s):
            lull = all(max(seconds) > _FAINT for seconds in noise)
            if step.final or not lull or self._noise.is_over(step.end_s, _LONGEST_LULL_S):
                self._noise_ended_s = self._noise.end_s
                self._noise.close(step, NOISE)

    def _has_given_way(
        self, cause: Hysteresis, other: Hysteresis, now_s: float, recovery_s: float
    ) -> bool:
        """To clear signal, or to the other cause once that has its own alert."""
        return cause.is_over(now_s, recovery_s) and (
            self._unreadable.start_s is None or other.held_s >= self.settings.alert_after_s
        )

    def _is_still_clean(self, step: Step, leads: list[LeadStatus]) -> bool:
        """Noise adds to a signal. Until a clean one grows, the network need not see each window."""
        if self._clean is None or len(self._clean) != len(leads):
            return False
        return round(step.start_s) % window.CALM_STRIDE_S > 0 and all(
            not now.lost_for_s
            and now.range_mv <= _GROWTH * then.range_mv
            and now.spread_mv <= _GROWTH * then.spread_mv + 0.05 * then.range_mv
            for now, then in zip(leads, self._clean, strict=True)
        )

    def _noise_by_lead(self, step: Step, connected: tuple[bool, ...]) -> list[list[float]]:
        """How likely each lead is to be unreadable in each of the last seconds."""
        if not any(connected):
            return [_UNREADABLE] * len(connected)
        noise: list[list[float]] = quality.noise_probabilities(step).tolist()
        heights_mv = [max(seconds[-2:]) for seconds in window.of(step).heights_mv.tolist()]
        self._qrs_mv = {lead: self._qrs_mv.get(lead, _USUAL_QRS_MV) for lead in step.leads}
        for row, (lead, qrs_mv) in enumerate(self._qrs_mv.items()):
            if not connected[row]:
                noise[row] = _UNREADABLE
            elif _is_quiet(heights_mv[row], qrs_mv):
                saturated = _is_recovering(window.latest(step)[row], qrs_mv)
                noise[row] = _UNREADABLE if saturated else _READABLE
            elif noise[row][-1] < self.settings.threshold:
                self._qrs_mv[lead] += 0.2 * (heights_mv[row] - qrs_mv)
        return noise

    def _noisy_for_s(self, noise: list[list[float]]) -> int:
        """With hindsight, noise began before it was first sure."""
        seconds = 1
        while self._noise.start_s is None and seconds < _LONGEST_HINDSIGHT_S:
            if min(lead[-seconds - 1] for lead in noise) < _HINDSIGHT:
                break
            seconds += 1
        return seconds

    def _report_loss(self, step: Step, for_s: float) -> None:
        """It takes a while to show, so its alert is timed from its first gap."""
        since_s = max(step.end_s - for_s, self._started_s)
        if self._unreadable.start_s is not None:
            self._unreadable.start_s = min(self._unreadable.start_s, since_s)
        if self._lead_off.start_s is None:
            since_s = max(since_s, self._lead_off.end_s)
        self._report(step, self._lead_off, since_s)

    def _report(self, step: Step, cause: Hysteresis, since_s: float) -> None:
        settings, since_s = self.settings, max(since_s, self._started_s)
        cause.extend(since_s, step.end_s)
        self._unreadable.extend(since_s, step.end_s)
        # The two causes share a clock, so that taking turns cannot keep both silent.
        main_cause = cause.held_s >= self._unreadable.held_s / 2
        alert = (
            max(cause.held_s, self._unreadable.duration_s * main_cause) >= settings.alert_after_s
        )
        start_s = step.end_s - cause.duration_s
        if cause is self._lead_off:
            step.begin(LEAD_OFF, start_s, alert=alert)
        elif alert or cause.held_s >= settings.shortest_noise_s:
            faint_since_s = max(
                step.end_s - self._faint_noise.duration_s, start_s - _LONGEST_BACKDATING_S
            )
            step.begin(NOISE, min(start_s, max(faint_since_s, self._noise_ended_s)), alert=alert)


def _is_quiet(height_mv: float, qrs_mv: float) -> bool:
    """Asystole is nothing but noise, yet too small to hide this patient's QRS complexes."""
    return height_mv < min(max(0.2 * qrs_mv, 0.05), 0.5)


def _is_recovering(lead: Samples, qrs_mv: float) -> bool:
    """An overloaded amplifier shows nothing for some seconds, which looks like asystole."""
    return bool(np.nanmax(lead) - np.nanmin(lead) > max(_OVERLOAD_MV, 3 * qrs_mv))
