"""Looking up alerts."""

from collections.abc import Iterable
from typing import Any

from sqlmodel import Session, col, select

from ..findings import Finding
from ..keys import fold
from . import audit
from .tables import FindingRow, OutboxRow


def find_alerts(
    session: Session,
    *,
    ward: str | None = None,
    only_open: bool = False,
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
    if since_s is not None:
        query = query.where(FindingRow.written_s >= since_s)
    documents = session.exec(query.order_by(raised_s.desc()).limit(limit))
    return [
        Finding.model_validate_json(each).model_copy(update={"strip": None}) for each in documents
    ]


def summarise(session: Session, finding: Finding) -> dict[str, Any]:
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
        "patient": finding.patient and finding.patient.id,
        "start": finding.start.isoformat(),
        "raised": alert.raised.isoformat(),
        "ended": alert.ended and alert.ended.isoformat(),
        "late": finding.late,
        "plugin": finding.plugin,
        "details": finding.details,
        "outbox": "dead" if any(queued) else "pending" if queued else "clear",
    }


def audit_views(session: Session, actor: str, what: str, patient_ids: Iterable[str | None]) -> None:
    for patient_id in sorted(set(filter(None, patient_ids))):
        audit(session, actor, "patient.view", f"patient {patient_id}", what)
