"""One patient's time in one bed. Whatever is read through a stay is that patient's alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from pydantic import BaseModel
from sqlmodel import Session, col, or_, select

from ..core.findings import Finding
from ..core.keys import fold, identifier
from ..core.kinds import Priority
from ..core.messages import Location, Patient
from ..store.census import CensusCache
from ..store.tables import FindingRow, TraceRow
from .segments import JoinedSignal, Segment, strip_leads

LONGEST_SEGMENT_S = 11
_LABELLED_WITHIN_S = 15
_LONGEST_CLOSED_S = 86400
"""How far before a span the episodes that have ended are looked for."""


class EpisodeSummary(BaseModel, use_attribute_docstrings=True):
    id: str
    kind: str
    title: str
    technical: bool
    start_s: float
    end_s: float | None
    priority: Priority
    """Of its alert, or "none" if it never had one."""
    alerting: bool
    verdict: str | None

    @classmethod
    def of(cls, finding: Finding) -> Self:
        alert = finding.alert
        return cls(
            id=finding.id,
            kind=finding.kind,
            title=finding.title,
            technical=finding.technical,
            start_s=finding.start.timestamp(),
            end_s=finding.end.timestamp() if finding.end else None,
            priority=alert.priority if alert else "none",
            alerting=bool(alert and not alert.ended),
            verdict=finding.review.verdict if finding.review else None,
        )


def stay_id(bed_key: str, patient: Patient | None) -> str:
    return identifier(bed_key, patient and [patient.id, patient.authority])


@dataclass(frozen=True)
class StayView:
    bed_key: str
    location: Location
    patient: Patient | None
    time_s: float
    """Of the segment or finding that it was found by."""
    source: str | None = None
    """Where an alert is judged, another device's signal must not stand in for its own."""
    strip: Segment | None = None

    @classmethod
    def find(cls, session: Session, census: CensusCache, ward: str, anchor: str) -> Self | None:
        """By the id of one of its segments or findings, which keeps patients' ids out of URLs."""
        census.refresh(session)
        row = session.get(TraceRow, anchor) or session.get(FindingRow, anchor)
        if row is None or row.ward_key != fold(ward):
            return None
        if isinstance(row, TraceRow):
            segment = Segment.read(row)
            return cls(row.bed_key, segment.location, segment.patient(census), row.end_s)
        finding = Finding.model_validate_json(row.document)
        strip = _strip_of(row, finding)
        if strip and finding.patient not in (None, strip.patient(census)):
            strip = None
        return cls(
            row.bed_key, finding.location, finding.patient, row.start_s, finding.source, strip
        )

    def signal(
        self, session: Session, census: CensusCache, start_s: float, end_s: float
    ) -> JoinedSignal:
        """An alert's own strip lies beneath, for where no segment is written yet or any more."""
        query = select(TraceRow).where(
            TraceRow.bed_key == self.bed_key,
            TraceRow.ward_key == fold(self.location.ward),
            col(TraceRow.start_s).between(start_s - LONGEST_SEGMENT_S, end_s + _LABELLED_WITHIN_S),
        )
        segments = [
            segment
            for segment in map(Segment.read, session.exec(query.order_by(col(TraceRow.start_s))))
            if segment.patient(census) == self.patient and self.source in (None, segment.source)
        ]
        return JoinedSignal([self.strip, *segments] if self.strip else segments, start_s, end_s)

    def findings(
        self, session: Session, measured_kinds: list[str], start_s: float, end_s: float
    ) -> Iterator[Finding]:
        """Episodes that overlap the span, and measurements in it, by their start."""
        began_s, kind = col(FindingRow.start_s), col(FindingRow.kind)
        query = select(FindingRow.document).where(
            FindingRow.bed_key == self.bed_key,
            FindingRow.ward_key == fold(self.location.ward),
            ~col(FindingRow.shadow),
            began_s <= end_s,
            or_(began_s >= start_s, kind.not_in(measured_kinds)),
            or_(began_s >= start_s - _LONGEST_CLOSED_S, col(FindingRow.is_open)),
        )
        for finding in map(Finding.model_validate_json, session.exec(query.order_by(began_s))):
            reaches_in = finding.end is None or finding.end.timestamp() >= start_s
            if reaches_in and finding.patient == self.patient:
                yield finding


def _strip_of(row: FindingRow, finding: Finding) -> Segment | None:
    if not (finding.strip and finding.strip.leads_uv):
        return None
    leads_uv, start_s = strip_leads(finding.strip), finding.strip.start.timestamp()
    end_s = start_s + max(map(len, leads_uv.values())) / finding.strip.rate_hz
    stated = Patient(row.stated_patient_id, row.stated_authority) if row.stated_patient_id else None
    segment = Segment(
        row.bed_key, finding.location, stated, finding.source, start_s, end_s, leads_uv
    )
    return replace(segment, clock_offset_s=finding.clock_offset_s, contested=bool(row.contested))
