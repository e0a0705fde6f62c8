"""The patient's beat families, the ten Gaussians of each, and a lasting change of shape."""

from collections import Counter, deque

import numpy as np
from pydantic import Field

from wardbeat.engine import (
    BEAT_CLASSES,
    ECG_RATE_HZ,
    QUALITY,
    Beat,
    Detector,
    DetectorSettings,
    EpisodeKind,
    MeasurementKind,
    Step,
)
from wardbeat.models.beat_shape.families import LIKENESS, Families, Family
from wardbeat.models.beat_shape.fitting import Fit, fit

from .change import BEAT_SHAPE_CHANGE, ChangeDetector, ChangeSettings

BEAT_FIT = MeasurementKind("beat_fit", "Fit of the Gaussian beat model", "1")
BEAT_FAMILIES = MeasurementKind("beat_families", "Beat families", "1")
PVC_FORMS = MeasurementKind("pvc_forms", "Forms of ventricular beat", "1")
BEAT_SHAPE_UNAVAILABLE = EpisodeKind(
    "beat_shape_unavailable", "Beat shape cannot be measured", technical=True
)

_SORT_EVERY_S, _WINDOW_S = 10, 16
_LEADS_LOST_S = 120
"""Once its leads have been unusable for this long, and others not, it starts afresh with those."""
_PREFERRED_LEADS = ("ii", "mlii", "v1")
_MOST_FITS = 4
"""In one step, which holds up every other bed."""
_FEWEST_BEATS = 3


class BeatShapeSettings(ChangeSettings):
    likeness: float = Field(LIKENESS, gt=0, lt=1)
    """QRS complexes that correlate better than this are one family. Higher finds more forms."""


class BeatShape(Detector):
    """Sorts beats into families, fits ten Gaussians to each, and reports a lasting change."""

    name = "beat_shape"
    kinds = (BEAT_SHAPE_CHANGE, BEAT_SHAPE_UNAVAILABLE, BEAT_FIT, BEAT_FAMILIES, PVC_FORMS)
    needs = (QUALITY, BEAT_CLASSES)
    settings_model = BeatShapeSettings
    settings: BeatShapeSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._unsorted: list[Beat] = []
        self._usable: deque[tuple[str, ...]] = deque(maxlen=_WINDOW_S)
        self._sorted_s: float | None = None
        self._since_s = 0.0
        self._unusable_s: Counter[str] = Counter()
        self._reason: str | None = None
        self._families = Families()
        self._reset(())

    def _reset(self, leads: tuple[str, ...]) -> None:
        self._leads, self._lost_s = leads, 0.0
        self._families.forget()
        self._change = ChangeDetector()
        self._seen: Counter[Family] = Counter()

    def process(self, step: Step) -> None:
        if self._sorted_s is None:
            self._sorted_s = self._since_s = step.start_s
        quality = step[QUALITY]
        usable = tuple(lead for lead, ok in zip(step.leads, quality.usable, strict=True) if ok)
        self._usable.append(usable)
        if not set(self._leads or step.leads) & set(usable):
            self._unusable_s["noise" if any(quality.connected) else "lead_off"] += 1
        # A fusion beat is a blend of two families, and belongs to neither.
        self._unsorted += [b for b in step[BEAT_CLASSES].new if b.reliable and b.label != "F"]
        if step.end_s - self._sorted_s >= _SORT_EVERY_S or step.measurements_due:
            self._choose_leads(step, step.end_s - self._sorted_s)
            self._sort(step)
            self._unsorted, self._sorted_s = [], step.end_s
        if step.measurements_due:
            self._report(step)
            self._families.age(step.end_s - self._since_s, self.settings.likeness)
            self._seen, self._unusable_s, self._since_s = Counter(), Counter(), step.end_s

    def _choose_leads(self, step: Step, elapsed_s: float) -> None:
        """Shapes can be compared only in the same leads, so the choice stands while it can."""
        seconds = Counter(lead for usable in self._usable for lead in usable)
        clean = [lead for lead in step.leads if seconds[lead] >= len(self._usable) / 2]
        self._lost_s = 0.0 if set(self._leads) <= set(clean) else self._lost_s + elapsed_s
        if clean and (not self._leads or self._lost_s >= _LEADS_LOST_S):
            clean.sort(key=lambda lead: lead.casefold() not in _PREFERRED_LEADS)
            step.end(BEAT_SHAPE_CHANGE, step.end_s)
            self._reset(tuple(clean[:2]))

    def _sort(self, step: Step) -> None:
        leads, start_s = self._leads, step.start_s + 1 - _WINDOW_S
        if not leads or not set(leads) <= set(step.leads):
            return
        clean_s = {
            step.start_s - age
            for age, usable in enumerate(reversed(self._usable))
            if set(leads) <= set(usable)
        }
        beats = [beat for beat in self._unsorted if beat.time_s // 1 in clean_s]
        at = np.array([round((beat.time_s - start_s) * ECG_RATE_HZ) for beat in beats], np.intp)
        ecg = step.ecg(_WINDOW_S)[[step.leads.index(lead) for lead in leads]]
        labels = [beat.label for beat in beats]
        self._seen.update(self._families.add(ecg, at, labels, self.settings.likeness))

    def _report(self, step: Step) -> None:
        families = self._families.established()
        seen = sorted(filter(self._seen.get, families), key=lambda family: -self._seen[family])
        enough = sum(self._seen[family] for family in seen) >= _FEWEST_BEATS
        reason = None if enough else self._why_unavailable(step)
        if reason != self._reason:
            step.end(BEAT_SHAPE_UNAVAILABLE, self._since_s)
        self._reason = reason
        if reason:
            step.begin(BEAT_SHAPE_UNAVAILABLE, self._since_s, reason=reason)
            return
        fits = {family: fit(family.template[0]) for family in seen[:_MOST_FITS]}
        details: dict[str, str | float] = {"lead": self._leads[0]}
        for family, found in fits.items():
            details |= _described(family, self._seen[family], found)
        step.measure(BEAT_FIT, round(fits[seen[0]].correlation, 5), **details)
        step.measure(BEAT_FAMILIES, len(families))
        step.measure(PVC_FORMS, sum(family.label == "V" for family in families))
        if usual := [family for family in seen if family.label != "V"]:
            self._change.compare_to_usual(step, usual[0].template, self._since_s, self.settings)

    def _why_unavailable(self, step: Step) -> str:
        if self._unusable_s.total() > (step.end_s - self._since_s) / 2:
            return self._unusable_s.most_common(1)[0][0]
        return "noise" if self._lost_s else "too_few_beats"


def _described(family: Family, beats: int, found: Fit) -> dict[str, str | float]:
    """Fits are in per cent, since details keep three decimals."""
    name = f"family_{family.number}"
    return {
        f"{name}_class": family.label,
        f"{name}_beats": beats,
        f"{name}_correlation_percent": 100 * found.correlation,
        f"{name}_squared_error_percent": 100 * found.squared_error,
        f"{name}_gaussians": "; ".join(
            f"{1000 * position_s:.1f} {1000 * width_s:.1f} {amplitude_mv:.3f}"
            for position_s, width_s, amplitude_mv in found.shape.tolist()
        ),
    }
