"""The QT interval, the QRS duration, and an alert when QTc stays long."""

import math
from collections import Counter, deque
from statistics import median, stdev
from typing import Literal

from pydantic import Field

from wardbeat.engine import (
    ATRIAL_RHYTHM,
    BEAT_CLASSES,
    QUALITY,
    Detector,
    DetectorSettings,
    EpisodeKind,
    Hysteresis,
    MeasurementKind,
    Step,
)
from wardbeat.models.qt import FINGERPRINT

from .reading import BeatQt, Reading, Reason, StepContext, read

QT = MeasurementKind(
    "qt", "QT interval", "ms", loinc="8634-8", mdc=("147232", "MDC_ECG_TIME_PD_QT")
)
QTC = MeasurementKind(
    "qtc", "Corrected QT interval", "ms", loinc="8636-3", mdc=("147236", "MDC_ECG_TIME_PD_QTc")
)
QRS_DURATION = MeasurementKind("qrs_duration", "QRS duration", "ms", loinc="8633-0")
QT_VARIABILITY = MeasurementKind("qt_variability", "Beat-to-beat QT deviation", "ms")
PROLONGED_QT = EpisodeKind("prolonged_qt", "Prolonged QT", "medium", snomed="111975006")
QT_UNAVAILABLE = EpisodeKind("qt_unavailable", "QT cannot be measured", technical=True)

_READ_EVERY_S = 20
_OVERLAP_S = 2
_EXPONENTS = {"fridericia": 1 / 3, "bazett": 1 / 2}
_RECOVERED_MS = 10
"""A QTc this far under the limit is clearly not prolonged. Nearer, it only hovers."""


class QtSettings(DetectorSettings):
    correction: Literal["fridericia", "bazett"] = "fridericia"
    """The formula for QTc. Bazett's reads too long at fast rates."""
    prolonged_ms: float = Field(500.0, ge=300, le=800)
    """A QTc over this is prolonged."""
    prolonged_s: float = Field(300.0, ge=0)
    """How long it must be so before the episode opens and alerts."""
    recovery_s: float = Field(180.0, gt=0)
    """How long QTc must be measured as shorter before the episode ends."""
    unmeasured_s: float = Field(900.0, ge=60)
    """An episode outlasts this long without a long QTc, as in noise, and no longer."""
    most_doubt_ms: float = Field(40.0, gt=0)
    """A T end that is less sure than this is not reported."""
    lead: str | None = None
    """Measure in this lead alone. By default the clearest leads are read together."""
    list_beats: bool = False
    """Give each beat's QRS onset and QT in the details of `qt_variability`."""


class Qt(Detector):
    """Measures QT, QTc and QRS duration on a median beat, and reports a prolonged QTc."""

    name = "qt"
    version = f"1+{FINGERPRINT}"
    kinds = (PROLONGED_QT, QT_UNAVAILABLE, QT, QTC, QRS_DURATION, QT_VARIABILITY)
    needs = (QUALITY, BEAT_CLASSES, ATRIAL_RHYTHM)
    settings_model = QtSettings
    settings: QtSettings

    def __init__(self, settings: DetectorSettings) -> None:
        super().__init__(settings)
        self._seconds: deque[StepContext] = deque(maxlen=_READ_EVERY_S + _OVERLAP_S)
        self._unread_s = 0
        self._outcomes: list[Reading | Reason] = []
        self._since_s: float | None = None
        self._last_beat_s = -math.inf
        self._reason: Reason | None = None
        self._prolonged, self._recovered_s = Hysteresis(), 0.0

    def process(self, step: Step) -> None:
        if self._since_s is None:
            self._since_s = step.start_s
        self._seconds.append(self._context(step))
        self._unread_s += 1
        if self._unread_s >= _READ_EVERY_S or step.measurements_due:
            self._outcomes.append(read(step, self._seconds, self.settings.most_doubt_ms / 1000))
            self._unread_s = 0
        if step.measurements_due:
            self._report(step, self._since_s)
            self._outcomes, self._since_s = [], None
            if self._prolonged.is_over(step.end_s, self.settings.unmeasured_s):
                self._prolonged.close(step, PROLONGED_QT)

    def _context(self, step: Step) -> StepContext:
        quality, rhythm, wanted = step[QUALITY], step[ATRIAL_RHYTHM], self.settings.lead
        rows = [
            row
            for row, lead in enumerate(step.leads)
            if wanted is None or lead.casefold() == wanted.casefold()
        ]
        return StepContext(
            step[BEAT_CLASSES].new,
            any(quality.connected[row] for row in rows),
            tuple(step.leads[row] for row in rows if quality.usable[row]),
            rhythm.probability if rhythm.fibrillation_since_s is None else 1.0,
        )

    def _report(self, step: Step, since_s: float) -> None:
        readings = [outcome for outcome in self._outcomes if isinstance(outcome, Reading)]
        reasons = Counter(outcome for outcome in self._outcomes if isinstance(outcome, str))
        # A clean stretch in noise is worth having, but one in AF or pacing has only slipped by.
        measured = len(readings) > reasons["atrial_fibrillation"] + reasons["paced"]
        reason = None if measured else reasons.most_common(1)[0][0]
        if reason != self._reason:
            step.end(QT_UNAVAILABLE, since_s)
        self._reason = reason
        if reason:
            step.begin(QT_UNAVAILABLE, since_s, reason=reason)
        else:
            self._chart(step, since_s, readings)
            self._chart_variability(step, readings)

    def _chart(self, step: Step, since_s: float, readings: list[Reading]) -> None:
        correction = self.settings.correction
        qt_ms = 1000 * median(reading.qt_s for reading in readings)
        qrs_ms = round(1000 * median(reading.qrs_s for reading in readings))
        rr_s = median(reading.rr_s for reading in readings)
        qtc_ms = round(qt_ms / rr_s ** _EXPONENTS[correction])
        doubt_ms = round(1000 * median(reading.doubt_s for reading in readings))
        step.measure(QT, round(qt_ms), leads=", ".join(readings[-1].leads), doubt_ms=doubt_ms)
        step.measure(QTC, qtc_ms, correction=correction, rr_ms=round(1000 * rr_s))
        step.measure(QRS_DURATION, qrs_ms)
        self._follow(step, since_s, qtc_ms, qrs_ms)

    def _chart_variability(self, step: Step, readings: list[Reading]) -> None:
        beats: list[BeatQt] = []
        for reading in readings:
            # Readings overlap, and each places the same beat's onset a little differently.
            beats += [beat for beat in reading.beats if beat.qrs_onset_s > self._last_beat_s + 0.15]
            self._last_beat_s = beats[-1].qrs_onset_s if beats else self._last_beat_s
        if len(beats) < 3:
            return
        details: dict[str, str | float] = {"beats": len(beats)}
        if self.settings.list_beats:
            details["qrs_onsets_s"] = " ".join(f"{beat.qrs_onset_s:.3f}" for beat in beats)
            details["qt_ms"] = " ".join(f"{1000 * beat.qt_s:.0f}" for beat in beats)
        step.measure(QT_VARIABILITY, round(1000 * stdev(b.qt_s for b in beats), 1), **details)

    def _follow(self, step: Step, since_s: float, qtc_ms: float, qrs_ms: float) -> None:
        stretch, settings = self._prolonged, self.settings
        is_open = stretch.start_s is not None and stretch.held_s >= settings.prolonged_s
        recovered = qtc_ms <= settings.prolonged_ms - _RECOVERED_MS
        if qtc_ms > settings.prolonged_ms or (is_open and not recovered):
            stretch.extend(since_s, step.end_s)
            self._recovered_s = 0.0
            if stretch.held_s >= settings.prolonged_s:
                step.begin(
                    PROLONGED_QT, step.end_s - stretch.duration_s, qtc_ms=qtc_ms, qrs_ms=qrs_ms
                )
        else:
            self._recovered_s += step.end_s - since_s
            if self._recovered_s >= settings.recovery_s or (recovered and not is_open):
                stretch.close(step, PROLONGED_QT)
