"""The open technical alerts that only someone who runs the feeds can resolve."""

from datetime import UTC
from typing import Any

from sqlmodel import Session, col, select

from ...core.findings import Finding
from ...core.kinds import CLOCK_SKEW, DUPLICATE_FEED, NOT_MONITORED, PATIENT_CONFLICT
from ...store.alerts import ALERTING
from ...store.tables import FindingRow

HINTS = {
    NOT_MONITORED.name: "VF or asystole detection is not running, so tell the ward at once.",
    PATIENT_CONFLICT.name: "Correct the patient on the monitor, or the bed in ADT.",
    DUPLICATE_FEED.name: "Stop one of the two senders, or correct the bed that it names.",
    CLOCK_SKEW.name: "Set the monitor's clock, or the source's timezone.",
}


def open_bed_findings(session: Session) -> list[Finding]:
    """The gravest kinds come first."""
    query = select(FindingRow.document).where(*ALERTING, col(FindingRow.kind).in_(HINTS))
    findings, kinds = map(Finding.model_validate_json, session.exec(query)), list(HINTS)
    return sorted(findings, key=lambda each: (kinds.index(each.kind), str(each.location)))


def is_deliberate(finding: Finding) -> bool:
    """Someone has switched a lethal detector off, with a reason. That is no problem."""
    is_low = finding.alert is not None and finding.alert.priority == "low"
    return finding.kind == NOT_MONITORED.name and is_low


def open_bed_alerts(session: Session) -> list[dict[str, Any]]:
    """For the status. It leaves out each alert's details, which may name a patient."""
    alerts: list[dict[str, Any]] = [
        {
            "kind": each.kind,
            "title": each.title,
            "place": str(each.location),
            "facility": each.location.facility,
            "source": each.source,
            "raised": each.alert.raised.astimezone(UTC).isoformat(timespec="seconds"),
            "deliberate": is_deliberate(each),
        }
        for each in open_bed_findings(session)
        if each.alert
    ]
    return sorted(alerts, key=lambda alert: alert["deliberate"])
