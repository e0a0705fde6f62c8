"""Sending a finding again, as it stands now, so that nothing newer is undone.

A stored finding's phase tells of its last change, which is not what a resend has to say.
"""

from collections.abc import Sequence

from sqlmodel import Session, select

from ..core.findings import Alert, AlertPhase, Finding
from . import audit, outbox
from .alerts import ALERTING
from .tables import FindingRow, OutboxRow

AGAIN = "Queued again."
"""In a waiting row's `error`. Such a row has yet to be routed."""
EARLIER_ALERT = "Queued again, to end an earlier alert of this finding."


def restated(finding: Finding, told: Alert | None) -> Finding:
    """The finding with as much of the phase of `told` as is still true."""
    alert = finding.alert
    if alert is None:
        return finding
    phase: AlertPhase = "absorbed" if alert.phase == "absorbed" else "update"
    if told and told.id == alert.id:
        if alert.ended:
            phase = "end" if told.phase == "end" else phase
        elif told.phase == "start" or (not told.ended and told.priority == alert.priority):
            phase = told.phase
    return in_phase(finding, phase)


def in_phase(finding: Finding, phase: AlertPhase) -> Finding:
    alert = finding.alert and finding.alert.model_copy(update={"phase": phase})
    return finding.model_copy(update={"alert": alert})


def holder(session: Session, row: FindingRow, alert_id: str) -> Finding | None:
    """The finding of that bed under which an alert is open now, after any hand-overs."""
    alerting = select(FindingRow.bed_key, FindingRow.document).where(*ALERTING)
    documents = (document for key, document in session.exec(alerting).all() if key == row.bed_key)
    findings = map(Finding.model_validate_json, documents)
    return next((each for each in findings if each.alert and each.alert.id == alert_id), None)


def retry(session: Session, rows: Sequence[OutboxRow], actor: str) -> None:
    """Queue dead letters again."""
    for row in sorted(rows, key=lambda row: row.id or 0):
        sent = Finding.model_validate_json(row.document)
        stored = session.get(FindingRow, row.finding_id, with_for_update=True)
        session.delete(row)
        latest = Finding.model_validate_json(stored.document) if stored else sent
        _queue(session, row.sink, latest, sent.alert)
        audit(session, actor, "outbox.retry", f"finding {row.finding_id}", f"sink {row.sink}")


def repair(session: Session, rows: Sequence[OutboxRow]) -> None:
    """These may have reached their sink after later revisions did, and opened an alert again."""
    for row in rows:
        sent = Finding.model_validate_json(row.document)
        stored = session.get(FindingRow, row.finding_id, with_for_update=True)
        if not stored:
            continue
        latest = Finding.model_validate_json(stored.document)
        if latest.revision <= sent.revision:
            continue
        heir = sent.alert and holder(session, stored, sent.alert.id)
        is_held = heir and heir.id == latest.id
        _queue(session, row.sink, latest, None if is_held else in_phase(sent, "end").alert)
        if heir and not is_held:
            _queue(session, row.sink, heir, None)


def _queue(session: Session, sink: str, latest: Finding, told: Alert | None) -> None:
    if told and told.phase == "end" and latest.alert and latest.alert.id != told.id:
        ended = told.model_copy(update={"ended": told.ended or latest.detected})
        outbox.enqueue(session, [(sink, latest.model_copy(update={"alert": ended}))], EARLIER_ALERT)
    outbox.enqueue(session, [(sink, restated(latest, told))], AGAIN)
