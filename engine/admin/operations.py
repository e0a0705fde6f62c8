"""The journal, the outbox and the audit trail, as every front end shows them."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from ..core.errors import WardbeatError
from ..core.findings import Finding
from ..sdk.connectors import Journal, Source
from ..store import Store, audit, journal
from ..store.appending import append_one
from ..store.dialects import holds_bytes
from ..store.tables import AuditRow, MessageRow, OutboxRow
from .status import timestamp


class MessageFilter(NamedTuple):
    text: str | None
    failed: bool
    source: str | None
    patient: str | None
    within_s: float | None


class MessageSummary(TypedDict):
    id: int | None
    received: str | None
    source: str
    status: str
    place: str | None
    patient: str | None
    bytes: int
    reason: str | None


class OutboxEntry(TypedDict):
    id: int | None
    sink: str
    state: str
    queued: str | None
    place: str
    kind: str
    alert: str | None
    error: str | None


class AuditEntry(TypedDict):
    time: str | None
    actor: str
    action: str
    target: str
    detail: str
    reason: str | None


def search_messages(session: Session, wanted: MessageFilter, limit: int) -> list[MessageSummary]:
    """Newest first."""
    text, failed, source, patient, within_s = wanted
    query = select(MessageRow).order_by(col(MessageRow.id).desc()).limit(limit)
    if text:
        query = query.where(holds_bytes(session, MessageRow.raw, text.encode(errors="replace")))
    if failed:
        query = query.where(MessageRow.status == "rejected")
    if source:
        query = query.where(MessageRow.source == source)
    if patient:
        query = query.where(MessageRow.patient_id == patient)
    if within_s is not None:
        query = query.where(MessageRow.received_s >= time.time() - within_s)
    return [_summary(row) for row in session.exec(query)]


def view_message(session: Session, actor: str, number: int) -> tuple[MessageSummary, bytes]:
    row = _message(session, number)
    # A message that could not be read may name a patient all the same.
    target = f"patient {row.patient_id}" if row.patient_id else f"message {number}"
    audit(session, actor, "patient.view", target, f"message {number}")
    return _summary(row), row.raw


def reprocess_message(
    store: Store, outside: Journal | None, sources: Mapping[str, Source], actor: str, number: int
) -> None:
    """Read a rejected message again with today's configuration, and journal it if it passes."""
    with store.read() as session:
        row = _message(session, number)
    if row.status != "rejected":
        raise WardbeatError("It was read already, and a repeat would change nothing.")
    if row.source not in sources:
        raise WardbeatError(f"Its source, {row.source}, is no longer configured.")
    contents = sources[row.source].decode(row.raw)
    append_one(store, outside, journal.accepted_row(row.source, row.raw, contents, time.time()))
    with store.write() as session:
        _message(session, number).status = "reprocessed"
        audit(session, actor, "message.reprocess", f"message {number}")


def list_outbox(session: Session, *, dead: bool, limit: int) -> list[OutboxEntry]:
    """Dead letters, then what waits, in the order that it will go."""
    query = select(OutboxRow).where(col(OutboxRow.dead)) if dead else select(OutboxRow)
    query = query.order_by(col(OutboxRow.dead).desc(), col(OutboxRow.turn), col(OutboxRow.id))
    entries = []
    for row in session.exec(query.limit(limit)):
        finding = Finding.model_validate_json(row.document)
        entries.append(
            OutboxEntry(
                id=row.id,
                sink=row.sink,
                state="dead" if row.dead else "pending",
                queued=timestamp(row.queued_s),
                place=str(finding.location),
                kind=finding.kind,
                alert=finding.alert.phase if finding.alert else None,
                error=row.error,
            )
        )
    return entries


def list_audit(
    session: Session, *, actor: str | None, patient: str | None, within_s: float | None, limit: int
) -> list[AuditEntry]:
    """Newest first."""
    query = select(AuditRow).order_by(col(AuditRow.id).desc()).limit(limit)
    if actor:
        query = query.where(AuditRow.actor == actor)
    if patient:
        query = query.where(AuditRow.target == f"patient {patient}")
    if within_s is not None:
        query = query.where(AuditRow.time_s >= time.time() - within_s)
    return [
        AuditEntry(
            time=timestamp(row.time_s),
            actor=row.actor,
            action=row.action,
            target=row.target,
            detail=row.detail,
            reason=row.reason,
        )
        for row in session.exec(query)
    ]


def _message(session: Session, number: int) -> MessageRow:
    if 0 < number < 2**63 and (row := session.get(MessageRow, number)):
        return row
    raise WardbeatError(f"There is no message {number}. See `wardbeat messages search`.")


def _summary(row: MessageRow) -> MessageSummary:
    return MessageSummary(
        id=row.id,
        received=timestamp(row.received_s),
        source=row.source,
        status=row.status,
        place=row.place or None,
        patient=row.patient_id,
        bytes=len(row.raw),
        reason=row.reason,
    )
