"""Supraventricular ectopic beats, their patterns, and supraventricular tachycardia."""

import math
from dataclasses import replace

from pydantic import Field

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    FINAL_BEATS,
    AtrialRhythm,
    Beat,
    Beats,
    Detector,
    DetectorSettings,
    Hysteresis,
    Step,
)
from wardbeat.models.beat_class import FINGERPRINT

from .common import gaps
from .common.intervals import BeatCompleter
from .common.kinds import SUPRAVENTRICULAR_ECTOPY, SUPRAVENTRICULAR_TACHYCARDIA
from .common.patterns import Patterns, PatternSettings

_NO_FIBRILLATION = AtrialRhythm()
_FIBRILLATION_DOUBT = 0.65
"""How far fibrillation that is likely, but not yet confirmed, explains an early beat."""
_P_WAVE_S, _EARLY = 0.3, 0.85
_ABRUPT = 0.8
"""A sinus rate does not jump to intervals under this share of its own."""


class SvebSettings(PatternSettings):
    threshold: float = Field(0.4, gt=0, lt=1)
    """How likely a conducted beat must be to be ectopic. Lower finds more, and more false ones."""
    tachycardia_beats: int = Field(5, ge=3, le=30)
    """This many supraventricular beats in a row are a tachycardia, if they are fast enough."""
    tachycardia_per_min: float = Field(120.0, gt=0)
    """The rate that they must exceed."""
    tachycardia_recovery_s: float = Field(3.0, ge=1)
    """How long no such beats must be seen before the episode ends."""
    alert_after_s: float = Field(10.0, ge=0)
    """A tachycardia alerts once it has lasted this long."""


class Sveb(Detector):
    """Tells supraventricular ectopic beats from normal ones, and reports their patterns and SVT."""

    name = "sveb"
    version = f"2+{FINGERPRINT}"
    kinds = (SUPRAVENTRICULAR_TACHYCARDIA, *SUPRAVENTRICULAR_ECTOPY.all)
    needs = (BEAT_CLASSES,)
    uses = (ATRIAL_RHYTHM,)
    provides = (FINAL_BEATS,)
    settings_model = SvebSettings
    settings: SvebSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._patterns = Patterns(SUPRAVENTRICULAR_ECTOPY)
        self._tachycardia = Hysteresis()
        self._sinus_rr_s = 0.0
        self._last_rr_s: float | None = None
        self._completer = BeatCompleter()

    def process(self, step: Step) -> None:
        classed = self._completer.complete(step, step[BEAT_CLASSES])
        rhythm = step.get(ATRIAL_RHYTHM) or _NO_FIBRILLATION
        beats = []
        for beat in classed.new:
            beats.append(self._label(step, beat, rhythm))
            self._patterns.add(step, beats[-1], self.settings)
            self._report_tachycardia(step, beat)
            self._last_rr_s = beat.rr_s
        step[FINAL_BEATS] = Beats(tuple(beats), classed.until_s)
        self._patterns.settle(step, classed.until_s, self.settings)
        recovery_s = self.settings.tachycardia_recovery_s
        self._tachycardia.close_if_over(
            step, SUPRAVENTRICULAR_TACHYCARDIA, classed.until_s, recovery_s
        )

    def _label(self, step: Step, beat: Beat, rhythm: AtrialRhythm) -> Beat:
        if beat.label != "N":
            return beat
        if rhythm.fibrillation_since_s is None and self._can_be_ectopic(step, beat):
            probability = (
                1.0 if self._continues_tachycardia(step, beat) else self._probability(beat)
            )
            if (
                probability * (1 - _FIBRILLATION_DOUBT * rhythm.probability)
                > self.settings.threshold
            ):
                return replace(beat, label="S")
        if beat.reliable and beat.rr_s is not None:
            usual_s = self._sinus_rr_s or beat.rr_s
            self._sinus_rr_s = usual_s + (min(beat.rr_s, 1.2 * usual_s) - usual_s) / 8
        return beat

    def _probability(self, beat: Beat) -> float:
        if beat.probabilities:
            # Too unlike the usual beat for a normal one, yet not ventricular: often aberrancy.
            return beat.probabilities.supraventricular + beat.probabilities.ventricular / 2
        # Its classifier gave only a label, which leaves the timing to go by.
        rr_s, before_s = beat.rr_s or math.inf, self._last_rr_s or 0.0
        sudden = rr_s < max(_ABRUPT * before_s, 60 / self.settings.run_per_min)
        return float(sudden and rr_s < _ABRUPT * self._sinus_rr_s)

    def _can_be_ectopic(self, step: Step, beat: Beat) -> bool:
        """Where a gap took the P wave, only an early beat can."""
        if not gaps.between(step, beat.time_s - _P_WAVE_S, beat.time_s):
            return True
        cycle_s = self._patterns.cycle_s(step, beat)
        return cycle_s is not None and cycle_s < _EARLY * self._sinus_rr_s

    def _continues_tachycardia(self, step: Step, beat: Beat) -> bool:
        """A run that began abruptly lasts until it slows, though its beats cease to be early."""
        limit = self.settings.tachycardia_per_min
        longest_s = min(60 / limit, _ABRUPT * self._sinus_rr_s)
        cycle_s = self._patterns.cycle_s(step, beat)
        fast = cycle_s is not None and cycle_s < longest_s
        return fast and self._patterns.run(self.settings.run_beats)[1] > limit

    def _report_tachycardia(self, step: Step, beat: Beat) -> None:
        stretch, settings = self._tachycardia, self.settings
        start_s, rate = self._patterns.run(settings.tachycardia_beats)
        if rate > settings.tachycardia_per_min:
            stretch.extend(start_s, beat.time_s)
            alert = stretch.duration_s >= settings.alert_after_s
            step.begin(SUPRAVENTRICULAR_TACHYCARDIA, start_s, alert=alert, rate_per_min=rate)
