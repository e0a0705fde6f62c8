"""Looking up alerts."""

from collections.abc import Iterable
from typing import Literal

from sqlmodel import Session, col, or_, select
from typing_extensions import TypedDict

from ..core.findings import Finding
from ..core.keys import fold
from ..core.kinds import Priority
from . import audit
from .tables import FindingRow, OutboxRow

ALERTING = col(FindingRow.is_open).is_(True), col(FindingRow.is_alerting), ~col(FindingRow.shadow)
"""The conditions for a finding whose alert is open, outside shadow."""


class AlertSummary(TypedDict):
    id: str
    kind: str
    title: str
    priority: Priority
    technical: bool
    open: bool
    ward: str | None
    room: str | None
    bed: str | None
    patient: str | None
    start: str
    raised: str
    ended: str | None
    late: bool
    plugin: str
    details: dict[str, bool | int | float | str]
    outbox: Literal["dead", "pending", "clear"]
    verdict: str | None


def find_alerts(
    session: Session,
    *,
    ward: str | None = None,
    only_open: bool = False,
    unjudged: bool = False,
    shadow: bool = False,
    since_s: float | None = None,
    limit: int | None = None,
) -> list[Finding]:
    """Newest first."""
    raised_s = col(FindingRow.alert_raised_s)
    query = select(FindingRow.document).where(raised_s.is_not(None), FindingRow.shadow == shadow)
    if ward is not None:
        query = query.where(FindingRow.ward_key == fold(ward))
    if only_open:
        query = query.where(col(FindingRow.is_open), col(FindingRow.is_alerting))
    if unjudged:
        verdict = col(FindingRow.verdict)
        query = query.where(or_(verdict.is_(None), verdict == "acknowledged"))
    if since_s is not None:
        query = query.where(FindingRow.written_s >= since_s)
    documents = session.exec(query.order_by(raised_s.desc()).limit(limit))
    return [
        Finding.model_validate_json(each).model_copy(update={"strip": None}) for each in documents
    ]


def summarise(session: Session, finding: Finding) -> AlertSummary:
    assert finding.alert is not None
    alert, location = finding.alert, finding.location
    queued = session.exec(select(OutboxRow.dead).where(OutboxRow.finding_id == finding.id)).all()
    return {
        "id": finding.id,
        "kind": finding.kind,
        "title": finding.title,
        "priority": alert.priority,
        "technical": finding.technical,
        "open": alert.ended is None,
        "ward": location.ward,
        "room": location.room,
        "bed": location.bed,
        "patient": finding.patient.id if finding.patient else None,
        "start": finding.start.isoformat(),
        "raised": alert.raised.isoformat(),
        "ended": alert.ended.isoformat() if alert.ended else None,
        "late": finding.late,
        "plugin": finding.plugin,
        "details": finding.details,
        "outbox": "dead" if any(queued) else "pending" if queued else "clear",
        "verdict": finding.review.verdict if finding.review else None,
    }


def audit_views(session: Session, actor: str, what: str, patient_ids: Iterable[str | None]) -> None:
    for patient_id in sorted(set(filter(None, patient_ids))):
        audit(session, actor, "patient.view", f"patient {patient_id}", what)
