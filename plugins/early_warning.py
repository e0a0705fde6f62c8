"""The risk that an arrhythmia begins in the next five minutes."""

from collections import deque
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    QUALITY,
    VENTRICULAR_RHYTHM,
    Detector,
    DetectorSettings,
    EpisodeKind,
    Hysteresis,
    MeasurementKind,
    Step,
)
from wardbeat.models.early_warning import (
    BRADYCARDIA_PER_MIN,
    LEAST_SIGNAL_S,
    RR_RANGE_S,
    RVR_PER_MIN,
    WINDOW_S,
    Event,
)
from wardbeat.models.early_warning.curves import FINGERPRINT, Risk, shipped
from wardbeat.models.early_warning.features import Feature, Window, features
from wardbeat.models.early_warning.waveform import Waveforms, load_automata

from .common.activity import Activity

RiskName: TypeAlias = Literal[
    "af_risk", "svt_risk", "vt_risk", "bradycardia_risk", "rvr_risk", "rvr_low_activity_risk"
]

_TITLES = {
    "af": "atrial fibrillation",
    "svt": "supraventricular tachycardia",
    "vt": "ventricular tachycardia",
    "bradycardia": "bradycardia",
    "rvr": "rapid atrial fibrillation",
    "rvr_low_activity": "rapid atrial fibrillation with low activity",
}
RISKS = {
    f"{name}_risk": MeasurementKind(f"{name}_risk", f"Risk of {title} within 5 minutes", "1")
    for name, title in _TITLES.items()
}
WARNINGS = {
    f"{name}_risk": EpisodeKind(f"{name}_warning", f"Raised risk of {title}", "low")
    for name, title in _TITLES.items()
}
UNAVAILABLE = EpisodeKind("early_warning_unavailable", "No early warning can be given")

_FROM_BEATS: dict[str, Event] = {f"{event}_risk": event for event in get_args(Event)}
_ACTIVITY_WINDOW_S = 30
_SHORTEST_TAIL_S = 5


class EarlyWarningSettings(DetectorSettings):
    risks: list[RiskName] = Field(default_factory=lambda: list(get_args(RiskName)))
    """The risks to chart."""
    thresholds: dict[RiskName, Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=dict)
    """A risk at or over its threshold raises a warning. One with no threshold never alerts."""
    recovery_s: float = Field(180.0, ge=1)
    """How long a risk must be under its threshold before its warning ends."""
    automata: Path | None = None
    """Your own model of rvr_low_activity_risk, from `wardbeat train early_warning`."""
    still_g: float = Field(0.04, ge=0)
    """Up to this activity, the derived rvr_low_activity_risk is the whole risk of rapid AF."""
    active_g: float = Field(0.06, gt=0)
    """From this activity on, it is zero."""

    @field_validator("automata")
    @classmethod
    def _can_be_loaded(cls, path: Path | None) -> Path | None:
        if path is not None:
            if not path.is_absolute():
                raise ValueError("give the file's whole path, as `serve` may run in any folder")
            load_automata(path)
        return path

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if self.still_g >= self.active_g:
            raise ValueError("still_g must be less than active_g")
        if silent := sorted(set(self.thresholds) - set(self.risks)):
            raise ValueError(f"{silent[0]} has a threshold but is not charted; add it to risks")
        return self


class EarlyWarning(Detector):
    """Charts the risk that AF, SVT, VT, bradycardia or rapid AF begins within five minutes."""

    name = "early_warning"
    version = f"1+{FINGERPRINT}"
    kinds = (*RISKS.values(), *WARNINGS.values(), UNAVAILABLE)
    needs = (QUALITY, BEAT_CLASSES)
    uses = (ATRIAL_RHYTHM, VENTRICULAR_RHYTHM)
    settings_model = EarlyWarningSettings
    settings: EarlyWarningSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._beats: deque[tuple[float, float, bool]] = deque()
        self._activity, self._waveforms = Activity(), Waveforms()
        self._raised = {name: Hysteresis() for name in RISKS}
        self._seen_s, self._measured_s = 0, 0.0

    def process(self, step: Step) -> None:
        self._seen_s += 1
        for beat in step[BEAT_CLASSES].new:
            if beat.reliable and beat.rr_s and RR_RANGE_S[0] <= beat.rr_s <= RR_RANGE_S[1]:
                self._beats.append((beat.time_s, beat.rr_s, beat.label == "V"))
        while self._beats and self._beats[0][0] < step.end_s - WINDOW_S:
            self._beats.popleft()
        self._activity.add(step.motion, step.end_s, _ACTIVITY_WINDOW_S)
        if self.settings.automata:
            self._waveforms.add(step)
        elif step.measurements_due:
            self._waveforms = Waveforms()  # What is left of them would be stale when next needed.
        # The end of a clip is its most telling part, and need not fall on a whole minute.
        if step.measurements_due or (
            step.final and step.end_s - self._measured_s >= _SHORTEST_TAIL_S
        ):
            self._measure(step)
            self._measured_s = step.end_s

    def _measure(self, step: Step) -> None:
        times_s, rr_s, ventricular = np.array(self._beats).reshape(-1, 3).T
        if rr_s.sum() < LEAST_SIGNAL_S or times_s[-1] < step.end_s - LEAST_SIGNAL_S:
            step.begin(UNAVAILABLE, step.start_s, reason=self._why_unavailable(step))
        else:
            step.end(UNAVAILABLE, step.end_s)
            found = features(Window(rr_s, ventricular > 0))
            for name in dict.fromkeys(self.settings.risks):
                if name in _FROM_BEATS:
                    self._report(step, name, _risk(step, _FROM_BEATS[name], found))
                else:
                    self._report_rvr(step, name, found)
        for warned, stretch in self._raised.items():
            if stretch.is_over(step.end_s, self.settings.recovery_s):
                step.end(WARNINGS[warned], step.end_s)
                stretch.clear()

    def _why_unavailable(self, step: Step) -> str:
        if self._seen_s <= LEAST_SIGNAL_S:
            return f"The signal is too short: it takes {LEAST_SIGNAL_S} s of beats."
        if not any(step[QUALITY].connected):
            return "The signal is flat or missing."
        if not any(step[QUALITY].usable):
            return "The signal is too noisy."
        return f"There are too few clean beats: it takes {LEAST_SIGNAL_S} s of them."

    def _report_rvr(self, step: Step, name: RiskName, found: dict[str, Feature]) -> None:
        settings, activity_g = self.settings, self._activity.level_g(_ACTIVITY_WINDOW_S)
        if activity_g is None:
            return  # A missing accelerometer is not stillness.
        rapid = _risk(step, "rvr", found)
        if settings.automata and rapid.probability < 1 and (levels := self._waveforms.levels()):
            risk = load_automata(settings.automata).risk(levels)
            self._report(step, name, risk, basis="own automata", activity_g=activity_g)
        else:
            stillness = float(np.interp(activity_g, (settings.still_g, settings.active_g), (1, 0)))
            patterns = f"{rapid.patterns}; activity {activity_g:.3f} g (risk x{stillness:.2f})"
            risk = Risk(rapid.probability * stillness, patterns)
            self._report(step, name, risk, basis="derived, unvalidated", activity_g=activity_g)

    def _report(self, step: Step, name: RiskName, risk: Risk, **details: str | float) -> None:
        step.measure(RISKS[name], round(risk.probability, 5), patterns=risk.patterns, **details)
        threshold = self.settings.thresholds.get(name)
        # An event that has begun has an alert of its own.
        if threshold and threshold <= risk.probability < 1:
            self._raised[name].extend(step.end_s, step.end_s)
            details |= {"risk": risk.probability, "patterns": risk.patterns}
            step.begin(WARNINGS[name], step.end_s, alert=True, **details)


def _risk(step: Step, event: Event, found: dict[str, Feature]) -> Risk:
    rhythm, per_min = step.get(ATRIAL_RHYTHM), found["heart rate lately"].value
    fibrillating = rhythm is not None and rhythm.fibrillation_since_s is not None
    ventricular = step.get(VENTRICULAR_RHYTHM)
    under_way = {
        "af": fibrillating,
        "vt": ventricular is not None and ventricular.either,
        "rvr": fibrillating and per_min > RVR_PER_MIN,
        "bradycardia": per_min < BRADYCARDIA_PER_MIN,
    }
    if under_way.get(event):
        return Risk(1.0, f"{_TITLES[event]} is under way")
    return shipped()[event].risk(found)
