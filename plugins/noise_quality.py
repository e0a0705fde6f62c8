"""Which leads can be analysed, and a technical alert when none can."""

import numpy as np
from pydantic import Field

from wardbeat.engine import QUALITY, Detector, DetectorSettings, Quality, Samples, Step

from .kinds import LEAD_OFF, NOISE
from .spell import Spell


class NoiseQualitySettings(DetectorSettings):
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
        self._blind = Spell()
        self._causes = {NOISE: Spell(), LEAD_OFF: Spell()}

    def process(self, step: Step) -> None:
        connected = tuple(_is_connected(lead) for lead in step.ecg(2))
        step[QUALITY] = quality = Quality(connected, connected)
        self._report(step, quality)

    def _report(self, step: Step, quality: Quality) -> None:
        if not any(quality.usable):
            kind = NOISE if any(quality.connected) else LEAD_OFF
            cause = self._causes[kind]
            cause.extend(step.start_s, step.end_s)
            self._blind.extend(step.start_s, step.end_s)
            # The two causes share a clock, so that taking turns cannot keep both silent.
            main_cause = cause.held_s >= self._blind.held_s / 2
            lasted_s = (self._blind if main_cause else cause).duration_s
            alert = lasted_s >= self.settings.alert_after_s
            step.begin(kind, cause.end_s - cause.duration_s, alert=alert)
        for kind, cause in self._causes.items():
            if step.final or cause.is_over(step.end_s, self.settings.recovery_s):
                cause.close(step, kind)
        if self._blind.is_over(step.end_s, self.settings.recovery_s):
            self._blind.clear()


def _is_connected(lead: Samples) -> bool:
    present = lead[np.isfinite(lead)]
    return len(present) > len(lead) / 4 and float(np.ptp(present)) > 0.001
