"""Which leads can be analysed, and a technical alert when none can."""

import numpy as np
from pydantic import Field

from wardbeat.engine import (
    ECG_RATE_HZ,
    QUALITY,
    Detector,
    DetectorSettings,
    Quality,
    Samples,
    Step,
)
from wardbeat.models import quality, window

from .kinds import LEAD_OFF, NOISE
from .spell import Spell

_MOST_MISSING = 0.25
_FLAT_S = 2
_FLAT_MV = 0.0002
"""Finer than any monitor's step, but above the rounding of the resampler."""
_FADED_MV = 0.1
_USUAL_QRS_MV = 0.5
_QUIET_SHARE, _QUIET_BOUNDS_MV = 0.2, (0.05, 0.25)


class NoiseQualitySettings(DetectorSettings):
    threshold: float = Field(0.6, gt=0, le=1)
    """How likely noise must be for a lead to be set aside. Higher analyses more, less reliably."""
    shortest_noise_s: float = Field(3.0, ge=1)
    """Less noise than this makes no episode."""
    alert_after_s: float = Field(30.0, ge=0)
    """How long no lead can be analysed before the alert."""
    recovery_s: float = Field(8.0, ge=1)
    """Clear signal that ends an episode. It must be long enough to show VF or asystole."""


class NoiseQuality(Detector):
    """Judges each lead, and reports noise or a lead off when none can be analysed."""

    name = "noise_quality"
    kinds = (NOISE, LEAD_OFF)
    provides = (QUALITY,)
    settings_model = NoiseQualitySettings
    settings: NoiseQualitySettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._qrs_mv: dict[str, float] = {}
        self._blind, self._noise, self._lead_off = Spell(), Spell(), Spell()

    def process(self, step: Step) -> None:
        ecg = window.latest(step)
        lost_s = [_lost_for_s(lead, step.end_s) for lead in ecg]
        connected = tuple(not seconds for seconds in lost_s)
        usable = connected
        if any(connected):
            usable = tuple(map(all, zip(connected, self._readable(step, ecg), strict=True)))
        step[QUALITY] = Quality(connected, usable)

        if not any(connected):
            self._report(step, self._lead_off, step.end_s - min(lost_s, default=1.0))
        elif not any(usable):
            self._report(step, self._noise, step.start_s)
        recovery_s = 0 if step.final else self.settings.recovery_s
        for kind, spell in ((NOISE, self._noise), (LEAD_OFF, self._lead_off)):
            if spell.is_over(step.end_s, recovery_s):
                spell.close(step, kind)
        if self._blind.is_over(step.end_s, recovery_s):
            self._blind.clear()

    def _readable(self, step: Step, ecg: Samples) -> list[bool]:
        filtered = window.band_pass(ecg)
        noise = quality.noise_probabilities(filtered)[:, -1].tolist()
        heights_mv = np.ptp(filtered[:, -2 * window.RATE_HZ :], axis=1).tolist()
        known, self._qrs_mv = self._qrs_mv, {}
        readable = []
        for lead, probability, height_mv in zip(step.leads, noise, heights_mv, strict=True):
            qrs_mv = known.get(lead, _USUAL_QRS_MV)
            # Asystole is nothing but noise, yet too small to hide this patient's QRS complexes.
            least_mv, most_mv = _QUIET_BOUNDS_MV
            quiet = height_mv < min(max(_QUIET_SHARE * qrs_mv, least_mv), most_mv)
            clean = probability < self.settings.threshold
            self._qrs_mv[lead] = qrs_mv + 0.1 * (height_mv - qrs_mv) * (clean and not quiet)
            readable.append(clean or quiet)
        return readable

    def _report(self, step: Step, cause: Spell, since_s: float) -> None:
        cause.extend(since_s, step.end_s)
        self._blind.extend(since_s, step.end_s)
        # The two causes share a clock, so that taking turns cannot keep both silent.
        main_cause = cause.held_s >= self._blind.held_s / 2
        alert = (self._blind if main_cause else cause).duration_s >= self.settings.alert_after_s
        start_s = step.end_s - cause.duration_s
        if cause is self._lead_off:
            step.begin(LEAD_OFF, start_s, alert=alert)
        elif alert or cause.held_s >= self.settings.shortest_noise_s:
            step.begin(NOISE, start_s, alert=alert)


def _lost_for_s(lead: Samples, seen_s: float) -> float:
    """How long a lead is known to have been missing, constant or on its rails; 0 if it is live."""
    levels = np.sort(lead[-_FLAT_S * ECG_RATE_HZ :])
    if np.isnan(levels[-1]):
        last_second = lead[-max(round(min(seen_s, 1) * ECG_RATE_HZ), 1) :]
        if np.isnan(last_second).mean() > _MOST_MISSING:
            return 1
        levels = levels[~np.isnan(levels)]
    if levels[-1] - levels[0] < _FLAT_MV:
        return 0 if _has_just_faded(lead, levels[0]) else _FLAT_S
    bottom, low, high, top = levels[[len(levels) * share // 100 for share in (15, 35, 65, 85)]]
    on_the_rails = top - bottom > 0.5 and high - low > 0.97 * (top - bottom)
    return _FLAT_S if on_the_rails else 0


def _has_just_faded(lead: Samples, level_mv: float) -> bool:
    """A coarse converter can hold one value for seconds of asystole, but only after a quiet spell.

    A lead that comes off goes flat straight from a beat or an artefact, and stays so.
    """
    away_mv = np.abs(lead - level_mv)
    changes = np.flatnonzero(away_mv >= _FLAT_MV)
    if not len(changes):
        return False
    before = away_mv[max(changes[-1] - _FLAT_S * ECG_RATE_HZ, 0) :]
    return len(before) > (2 * _FLAT_S - 1) * ECG_RATE_HZ and bool(before.max() < _FADED_MV)
