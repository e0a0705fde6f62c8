"""A clinician's verdict on an alert, and what became of the alert at each sink."""

import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Literal, TypeAlias

from pydantic import BaseModel
from sqlmodel import Session, col, select, update

from ..admin.routing import route
from ..core.errors import WardbeatError
from ..core.findings import Finding, Review, Strip
from ..core.keys import fold
from ..sdk.connectors import Sink
from ..store import Store, audit, outbox, resends
from ..store.census import CensusCache
from ..store.tables import AuditRow, FindingRow, OutboxRow, TraceRow
from .stays import LONGEST_SEGMENT_S, StayView

Verdict: TypeAlias = Literal["acknowledged", "confirmed", "rejected"]

_AROUND_S = 60
_LONGEST_EVIDENCE_S = 600


class Delivery(BaseModel):
    sink: str
    state: Literal["delivered", "pending", "dead", "discarded"]
    error: str | None = None


def evidence_span(finding: Finding) -> tuple[float, float]:
    """From a minute before the onset to a minute after the alert."""
    assert finding.alert
    end_s = finding.alert.raised.timestamp() + _AROUND_S
    return max(finding.start.timestamp() - _AROUND_S, end_s - _LONGEST_EVIDENCE_S), end_s


def record_review(
    session: Session,
    sinks: Mapping[str, Sink],
    actor: str,
    row: FindingRow,
    verdict: Verdict,
    note: str | None,
) -> None:
    """Read the row `with_for_update`, as the analysis may be revising it too."""
    finding, note = Finding.model_validate_json(row.document), (note or "").strip() or None
    alert = finding.alert
    assert alert
    if verdict == "acknowledged" and row.verdict in ("confirmed", "rejected"):
        raise WardbeatError(f"This alert is {row.verdict} already. Confirm it or reject it.")
    if verdict == "rejected" and alert.priority == "high" and not (alert.ended or note):
        raise WardbeatError(
            f"{finding.title} is still being detected. Look at the patient, and to reject it "
            "all the same, say why in a note."
        )
    review = Review(verdict=verdict, by=actor, time=datetime.now(UTC), note=note)
    finding = finding.model_copy(update={"review": review, "revision": finding.revision + 1})
    finding = resends.restated(finding, None)
    row.document, row.verdict, row.written_s = finding.model_dump_json(), verdict, time.time()
    if not row.shadow:
        routed = ((name, route(sink, finding, None)) for name, sink in sinks.items())
        outbox.enqueue(session, [(name, each) for name, each in routed if each])
    start_s, end_s = evidence_span(finding)
    around = col(TraceRow.start_s).between(start_s - LONGEST_SEGMENT_S, end_s)
    session.exec(
        update(TraceRow).where(col(TraceRow.bed_key) == row.bed_key, around).values(kept=True)
    )
    target = f"patient {finding.patient.id}" if finding.patient else f"bed {finding.location}"
    audit(session, actor, f"alert.{verdict}", target, f"{finding.kind} {finding.id}", note)


def judged_strips(
    store: Store, census: CensusCache, ward: str, limit: int
) -> Iterator[tuple[Finding, Strip, list[Finding]]]:
    raised_s, verdict = col(FindingRow.alert_raised_s), col(FindingRow.verdict)
    query = select(FindingRow.bed_key, FindingRow.document).where(
        raised_s.is_not(None),
        verdict.in_(["confirmed", "rejected"]),
        FindingRow.ward_key == fold(ward),
    )
    with store.read() as session:
        rows = session.exec(query.order_by(raised_s.desc()).limit(limit))
        judged = [
            (bed_key, Finding.model_validate_json(document).model_copy(update={"strip": None}))
            for bed_key, document in rows
        ]
    for bed_key, finding in judged:
        start_s, end_s = evidence_span(finding)
        with store.read() as session:
            stay = None if finding.technical else StayView.find(session, census, ward, finding.id)
            strip = stay and stay.signal(session, census, start_s, end_s).strip()
        if strip:
            confirmed = [
                other
                for its_bed, other in judged
                if (its_bed, other.patient) == (bed_key, finding.patient)
                and (other.review and other.review.verdict == "confirmed")
                and other.start.timestamp() < end_s
                and (other.end is None or other.end.timestamp() > start_s)
            ]
            yield finding, strip, confirmed


def deliveries(
    session: Session, sinks: Mapping[str, Sink], row: FindingRow, finding: Finding
) -> list[Delivery]:
    """A row leaves the outbox when its sink has taken it, or when someone discards it."""
    assert finding.alert
    if row.shadow:
        return []
    start = finding.alert.model_copy(update={"phase": "start", "ended": None})
    as_raised = finding.model_copy(update={"alert": start, "review": None})
    states = {
        name: Delivery(sink=name, state="delivered")
        for name, sink in sinks.items()
        if route(sink, as_raised, None)
    }
    discards = select(AuditRow.detail).where(
        AuditRow.time_s >= min(row.start_s, row.written_s),
        AuditRow.action == "outbox.discard",
        AuditRow.target == f"finding {row.id}",
    )
    for name in (detail.removeprefix("sink ") for detail in session.exec(discards)):
        states[name] = Delivery(sink=name, state="discarded")
    queued = select(OutboxRow.sink, OutboxRow.dead, OutboxRow.error)
    queued = queued.where(OutboxRow.finding_id == row.id).order_by(col(OutboxRow.dead))
    for name, dead, error in session.exec(queued):
        states[name] = Delivery(sink=name, state="dead" if dead else "pending", error=error)
    return list(states.values())
