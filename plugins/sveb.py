"""Supraventricular ectopic beats, their patterns, and supraventricular tachycardia."""

from dataclasses import replace

from pydantic import Field

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    FINAL_BEATS,
    Beat,
    Beats,
    Detector,
    DetectorSettings,
    Step,
)
from wardbeat.models.beat_class import Chances

from .kinds import (
    SUPRAVENTRICULAR_BIGEMINY,
    SUPRAVENTRICULAR_COUPLET,
    SUPRAVENTRICULAR_QUADRIGEMINY,
    SUPRAVENTRICULAR_RUN,
    SUPRAVENTRICULAR_TACHYCARDIA,
    SUPRAVENTRICULAR_TRIGEMINY,
    SVEB_RATE,
)
from .patterns import Family, Patterns, PatternSettings
from .spell import Spell

_FAMILY = Family(
    "S",
    SVEB_RATE,
    SUPRAVENTRICULAR_COUPLET,
    SUPRAVENTRICULAR_RUN,
    (
        SUPRAVENTRICULAR_BIGEMINY,
        SUPRAVENTRICULAR_TRIGEMINY,
        SUPRAVENTRICULAR_QUADRIGEMINY,
    ),
)


class SvebSettings(PatternSettings):
    threshold: float = Field(0.45, gt=0, lt=1)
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
    kinds = (SUPRAVENTRICULAR_TACHYCARDIA, *_FAMILY.kinds)
    needs = (BEAT_CLASSES,)
    uses = (ATRIAL_RHYTHM,)
    provides = (FINAL_BEATS,)
    settings_model = SvebSettings
    settings: SvebSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._patterns = Patterns(_FAMILY)
        self._tachycardia = Spell()

    def process(self, step: Step) -> None:
        classed, rhythm = step[BEAT_CLASSES], step.get(ATRIAL_RHYTHM)
        fibrillation = rhythm is not None and rhythm.fibrillation_since_s is not None
        beats = tuple(self._label(beat, fibrillation) for beat in classed.new)
        step[FINAL_BEATS] = Beats(beats, classed.until_s)
        for beat in beats:
            self._patterns.add(step, beat, self.settings)
            self._report_tachycardia(step, beat)
        self._patterns.settle(step, classed.until_s, self.settings)
        recovery_s = self.settings.tachycardia_recovery_s
        if step.final or self._tachycardia.is_over(classed.until_s, recovery_s):
            self._tachycardia.close(step, SUPRAVENTRICULAR_TACHYCARDIA)

    def _label(self, beat: Beat, fibrillation: bool) -> Beat:
        if beat.label != "N" or fibrillation or not beat.features:
            return beat
        chances = Chances(*beat.features)
        ectopic = chances.supraventricular + chances.ventricular / 2 > self.settings.threshold
        return replace(beat, label="S") if ectopic else beat

    def _report_tachycardia(self, step: Step, beat: Beat) -> None:
        spell, settings = self._tachycardia, self.settings
        start_s, rate = self._patterns.run(settings.tachycardia_beats)
        if rate > settings.tachycardia_per_min:
            spell.extend(start_s, beat.time_s)
            alert = spell.duration_s >= settings.alert_after_s
            step.begin(SUPRAVENTRICULAR_TACHYCARDIA, start_s, alert=alert, rate_per_min=rate)
