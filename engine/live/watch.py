"""A watch: one stream of one patient, its pipelines, and the findings that they make."""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from ..census import Subject
from ..findings import Alert, Finding, Strip
from ..keys import bed_key, fold, identifier
from ..kinds import ENGINE_KINDS, PATIENT_CONFLICT, EpisodeKind, MeasurementKind, Priority
from ..messages import Location, Patient, Samples
from ..pipeline import Filed, Pipeline, detect
from ..policy import AlertState, Case, Change
from ..results import Episode, Measurement
from ..step import ECG_RATE_HZ, Step
from ..store.traces import pack_samples
from ..stream import Stream
from .controls import Plans
from .surroundings import Surroundings
from .traces import Tracer

ENGINE = "engine"
ENGINE_VERSION = version("wardbeat")
_STRIP_S = 12


class Draft(NamedTuple):
    """A finding whose patient the ledger has yet to settle."""

    finding: Finding
    bed_key: str
    stated: Patient | None
    shadow: bool = False
    partner: tuple[str, Priority] | None = None

    @property
    def in_bed(self) -> bool:
        """Whether the waveform named the bed, or only the census placed its patient there."""
        return self.bed_key == bed_key(self.finding.location)


@dataclass(frozen=True)
class Origin:
    """What the first waveform of a watch said of itself."""

    source: str
    bed_key: str
    location: Location
    stated: Patient | None
    start_epoch_s: float


class Watch:
    def __init__(self, origin: Origin, subject: Subject, measurement_interval_s: int) -> None:
        self.origin, self.subject = origin, subject
        self.stream = Stream(origin.start_epoch_s, measurement_interval_s)
        self.heard_s = 0.0
        """When the engine last received signal for it, by the wall clock."""
        self.late = False
        self.continuous = True
        self.block_s = 0.0
        self.live = Pipeline([], origin.bed_key)
        self._shadow: Pipeline | None = None
        self._tracer = Tracer()
        self._conflict: Draft | None = None
        self._statements = deque([(origin.start_epoch_s, origin.stated)], maxlen=100)

    def note_stated(self, patient: Patient | None, epoch_s: float) -> None:
        """A monitor may start or stop naming the patient whom the census has in its bed."""
        if patient != self._statements[-1][1]:
            self._statements.append((epoch_s, patient))

    def stated_at(self, epoch_s: float) -> Patient | None:
        earlier = [patient for since_s, patient in self._statements if since_s <= epoch_s + 1e-3]
        return earlier[-1] if earlier else self._statements[0][1]

    @property
    def patient(self) -> Patient | None:
        """Whom the monitor last named, or else the census."""
        return self._statements[-1][1] or self.subject.patient

    @property
    def end_epoch_s(self) -> float:
        return self.stream.anchor_epoch_s + self.stream.end_s

    def follows(self, plans: Plans) -> bool:
        return plans == (self.live.plan, self._shadow and self._shadow.plan)

    def configure(self, plans: Plans) -> list[Draft]:
        drafts = self._episodes(self.live.reconfigure(plans.live), shadow=False)
        if plans.shadow or self._shadow:
            trial = self._shadow or Pipeline([], self.origin.bed_key)
            drafts += self._episodes(trial.reconfigure(plans.shadow or []), shadow=True)
            self._shadow = trial if plans.shadow else None
        return drafts

    def relabel(self, subject: Subject) -> list[Draft]:
        """Take a subject for the whole stream, and raise or end the alert for a conflict."""
        drafts = []
        if self._conflict and subject.conflict != self.subject.conflict:
            drafts.append(ended(self._conflict, self.end_epoch_s))
            self._conflict = None
        self.subject = subject
        if subject.conflict and not self._conflict:
            self._conflict = self.technical_alert(
                PATIENT_CONFLICT, self.end_epoch_s, conflict=subject.conflict
            )
            drafts.append(self._conflict)
        return drafts

    def run(self, steps: Iterable[Step], around: Surroundings) -> list[Draft]:
        drafts = []
        for step in steps:
            drafts += self.record(step, detect([(self.live, step)], around.guard)[0], around)
        return drafts

    def record(self, step: Step, filed: Filed, around: Surroundings) -> list[Draft]:
        """Take what the live detectors made of the step that was cut last."""
        beats, changes, measurements = self.live.record(step, filed)
        drafts = self._episodes(changes, shadow=False) if changes else []
        drafts += map(self._measurement, measurements)
        if self._shadow:
            copy = step.for_shadow()
            [filed] = detect([(self._shadow, copy)], around.guard)
            drafts += self._episodes(self._shadow.record(copy, filed).changes, shadow=True)
        if step.final and self._conflict:
            drafts.append(ended(self._conflict, self.end_epoch_s))
        complete, viewed = self._tracer.add(step, beats), around.viewed_wards
        if complete or (viewed and fold(self.subject.location.ward) in viewed):
            row = self._trace(step, complete)
            around.traces[row["id"]] = row
        return drafts

    def open_findings(self) -> list[Draft]:
        drafts = [self._conflict] if self._conflict else []
        for pipeline in filter(None, (self.live, self._shadow)):
            changes = [Change(case, None, case.alert) for case in pipeline.open_cases]
            drafts += self._episodes(changes, shadow=pipeline is self._shadow)
        return drafts

    def technical_alert(self, kind: EpisodeKind, epoch_s: float, **details: str) -> Draft:
        """An alert of the engine's own."""
        now_s = round(epoch_s - self.stream.anchor_epoch_s, 3)
        case = Case(Episode(kind, ENGINE, now_s, now_s, details={**details}), ENGINE_VERSION)
        alert = AlertState(case.episode, now_s, "start", kind.priority, now_s)
        return self._episode(Change(case, None, alert), shadow=False)

    def _trace(self, step: Step, complete: bool) -> dict[str, Any]:
        tracer, origin, location = self._tracer, self.origin, self.subject.location
        start_s = self.stream.anchor_epoch_s + tracer.start_s
        stated = self.stated_at(start_s)
        ecg = step.ecg(step.start_s + 1 - tracer.start_s)
        return {
            "id": identifier(origin.source, origin.bed_key, origin.start_epoch_s, tracer.start_s),
            "bed_key": origin.bed_key,
            "ward_key": fold(location.ward),
            "start_s": start_s,
            "end_s": self.stream.anchor_epoch_s + step.end_s,
            "written_s": time.time(),
            "complete": complete,
            "kept": False,
            "document": {
                "source": origin.source,
                "location": [location.ward, location.room, location.bed],
                "stated": stated and [stated.id, stated.authority],
                "late": self.late,
                "final": step.final,
                "leads": step.leads,
                "quality": tracer.quality,
                "beats": [[round(at_s - tracer.start_s, 3), label] for at_s, label in tracer.beats],
            },
            "samples": pack_samples(ecg[:, : round((step.end_s - tracer.start_s) * ECG_RATE_HZ)]),
        }

    def _episodes(self, changes: list[Change], shadow: bool) -> list[Draft]:
        return [self._episode(change, shadow) for change in changes]

    def _episode(self, change: Change, shadow: bool) -> Draft:
        episode, state = change.case.episode, change.alert
        alert = None
        if state:
            alert = Alert(
                id=identifier(self._id(state.first, shadow), state.started_s),
                phase=state.phase,
                priority=state.priority,
                raised=self._time(state.raised_s),
                ended=None if state.ended_s is None else self._time(state.ended_s),
            )
        shows_ecg = alert and not alert.ended and episode.kind not in ENGINE_KINDS
        finding = self._finding(
            episode,
            id=self._id(episode, shadow),
            category="episode",
            plugin_version=change.case.plugin_version,
            technical=episode.kind.technical,
            snomed=episode.kind.snomed,
            end=None if change.end_s is None else self._time(change.end_s),
            detected=self._time(episode.detected_s),
            details=episode.details,
            alert=alert,
            strip=self._strip() if shows_ecg else None,
        )
        partner = state.partner if state else None
        return self._draft(finding)._replace(shadow=shadow, partner=partner)

    def _measurement(self, measurement: Measurement) -> Draft:
        finding = self._finding(
            measurement,
            id=self._id(measurement, shadow=False),
            category="measurement",
            plugin_version=self.live.version_of(measurement.plugin),
            loinc=measurement.kind.loinc,
            end=self._time(measurement.time_s),
            detected=self._time(measurement.time_s),
            value=measurement.value,
            unit=measurement.kind.unit,
            details=measurement.details,
        )
        return self._draft(finding)

    def _draft(self, finding: Finding) -> Draft:
        return Draft(finding, self.origin.bed_key, self.stated_at(finding.start.timestamp()))

    def _finding(self, result: Episode | Measurement, **fields: object) -> Finding:
        kind: EpisodeKind | MeasurementKind = result.kind
        return Finding.model_validate(
            {
                "kind": kind.name,
                "title": kind.title,
                "mdc": kind.mdc,
                "plugin": result.plugin,
                "source": self.origin.source,
                "location": self.subject.location,
                "patient": None,
                "start": self._time(result.start_s),
                "late": self.late,
                **fields,
            }
        )

    def _id(self, result: Episode | Measurement, shadow: bool) -> str:
        # The id that the monitor stated never changes, unlike the patient that it is charted to.
        # It keeps apart two patients whose monitors claim one bed at one time.
        origin = self.origin
        start_ms = round((origin.start_epoch_s + result.start_s) * 1000)
        stated_id = origin.stated and origin.stated.id
        return identifier(
            origin.source,
            origin.bed_key,
            stated_id,
            result.plugin,
            result.kind.name,
            start_ms,
            shadow,
        )

    def _time(self, stream_s: float) -> datetime:
        return _instant(self.stream.anchor_epoch_s + stream_s)

    def _strip(self) -> Strip:
        seconds = min(_STRIP_S, self.stream.analysed_s)
        leads_uv = {
            lead: _microvolts(samples) for lead, samples in self.stream.latest(seconds).items()
        }
        start = self._time(self.stream.analysed_s - seconds)
        return Strip(start=start, rate_hz=ECG_RATE_HZ, leads_uv=leads_uv)


def ended(draft: Draft, epoch_s: float) -> Draft:
    """Close an open finding, and its alert."""
    finding = draft.finding
    end = max(_instant(epoch_s), finding.start)
    alert = finding.alert
    if alert and alert.ended:
        alert = alert.model_copy(update={"phase": "update"})
    elif alert:
        alert = alert.model_copy(update={"phase": "end", "ended": max(end, alert.raised)})
    closed = finding.model_copy(update={"end": end, "alert": alert})
    return draft._replace(finding=closed, partner=None)


def _microvolts(millivolts: Samples) -> list[int | None]:
    missing = np.isnan(millivolts)
    rounded = np.rint(np.where(missing, 0, millivolts) * np.float64(1000))
    values: list[int | None] = rounded.astype(int).tolist()
    for index in np.flatnonzero(missing):
        values[index] = None
    return values


def _instant(epoch_s: float) -> datetime:
    return datetime.fromtimestamp(round(epoch_s, 3), UTC)
