"""What a sink gets for an outbox row that was queued again, or that a restore has put in doubt."""

from datetime import UTC, datetime

from sqlmodel import Session

from ..admin.routing import route
from ..core.errors import RetryLater
from ..core.findings import Finding
from ..sdk.connectors import Sink
from ..store import resends
from ..store.restores import Restore
from ..store.tables import FindingRow, OutboxRow


def outgoing(
    session: Session, sink: Sink, row: OutboxRow, restore: Restore | None
) -> Finding | None:
    """None where the sink needs nothing. Raises `RetryLater` where it is too soon to say."""
    finding, is_resend = Finding.model_validate_json(row.document), bool(row.error)
    # A chart follows the finding, and would take the earlier alert's end for the present one's.
    if row.error == resends.EARLIER_ALERT and sink.wants(resends.in_phase(finding, "absorbed")):
        return None
    restore = restore if restore and restore.concerns(finding) else None
    stored = session.get(FindingRow, row.finding_id) if restore or is_resend else None
    if restore and stored and not restore.is_news(session, finding, row.queued_s):
        finding, is_resend = _after_restore(session, sink, restore, stored, finding), True
    if restore:
        known_until = datetime.fromtimestamp(restore.known_until_s(session, finding), UTC)
        finding = finding.model_copy(update={"known_until": known_until})
    if not is_resend:
        return finding
    alert = finding.alert
    heir = stored and alert and alert.ended and resends.holder(session, stored, alert.id)
    if heir and heir.id != finding.id and route(sink, heir, None):
        finding = resends.in_phase(finding, "absorbed")
    return route(sink, finding, None)


def _after_restore(
    session: Session, sink: Sink, restore: Restore, stored: FindingRow, queued: Finding
) -> Finding:
    """The lost store may have sent this and its end, so only present signal justifies a page."""
    latest, told = Finding.model_validate_json(stored.document), queued.alert
    if told and told.phase == "end" and (not latest.alert or latest.alert.id != told.id):
        return queued
    finding = resends.restated(latest, told)
    if not finding.alert or finding.alert.ended:
        return finding
    if finding.technical and restore.is_analysed(session):
        return finding
    if restore.has_new_signal(session, stored, finding):
        return finding
    if route(sink, finding.model_copy(update={"alert": None}), None):
        return resends.in_phase(finding, "update")
    raise RetryLater("An alert from before the restore waits until its bed shows that it goes on.")
