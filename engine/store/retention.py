"""Pruning by age. Nothing goes before it has been analysed and delivered."""

from typing import Any

from sqlmodel import Session, SQLModel, col, delete, select

from ..core.config import Retention
from ..core.errors import WardbeatError
from ..core.logs import describe
from ..patients.census import Census
from . import Store, partitions
from .tables import (
    AuditRow,
    FindingRow,
    MessageRow,
    OutboxRow,
    OverrideRow,
    PatientEventRow,
    StandbyRow,
    TokenRow,
    TraceRow,
)

_DAY_S = 86400
_AT_ONCE = 2000


def prune(store: Store, retention: Retention, now_s: float) -> int:
    """Delete what has aged out, in transactions too short to hold up the journal.

    If a table fails, the others are still pruned before the error is raised.
    """
    with store.read() as session:
        replay_after = partitions.slowest(session).replay_after

    def old_messages(status: str, days: float) -> tuple[Any, ...]:
        aged = MessageRow.received_s < now_s - days * _DAY_S
        return MessageRow.status == status, aged, col(MessageRow.id) <= replay_after

    def old_traces(days: float) -> tuple[Any, ...]:
        return (TraceRow.written_s < now_s - days * _DAY_S,)

    old_findings = (
        FindingRow.written_s < now_s - retention.findings_days * _DAY_S,
        # Put so, it keeps SQLite from scanning every closed finding through that index.
        col(FindingRow.is_open).is_not(True),
        ~select(OutboxRow.id).where(OutboxRow.finding_id == FindingRow.id).exists(),
    )
    rules: list[tuple[type[SQLModel], Any, tuple[Any, ...]]] = [
        (MessageRow, MessageRow.id, old_messages("accepted", retention.messages_days)),
        (MessageRow, MessageRow.id, old_messages("reprocessed", retention.messages_days)),
        (MessageRow, MessageRow.id, old_messages("rejected", retention.failed_messages_days)),
        (FindingRow, FindingRow.id, old_findings),
        (TraceRow, TraceRow.id, (*old_traces(retention.messages_days), ~col(TraceRow.kept))),
        (TraceRow, TraceRow.id, old_traces(retention.findings_days)),
        (AuditRow, AuditRow.id, (AuditRow.time_s < now_s - retention.audit_days * _DAY_S,)),
        (OverrideRow, OverrideRow.id, (OverrideRow.expires_s < now_s,)),
        (StandbyRow, StandbyRow.bed_key, (StandbyRow.expires_s < now_s,)),
        (TokenRow, TokenRow.digest, (col(TokenRow.expires_s) < now_s,)),
    ]
    deleted, failures = 0, {}
    for table, key, conditions in rules:
        try:
            while count := _delete_some(store, table, key, conditions):
                deleted += count
        except Exception as error:
            failures[str(table.__tablename__)] = describe(error)
    if failures:
        causes = "; ".join(dict.fromkeys(failures.values()))
        raise WardbeatError(f"Cannot prune {', '.join(failures)} ({causes}).")
    return deleted


def _delete_some(store: Store, table: type[SQLModel], key: Any, conditions: tuple[Any, ...]) -> int:
    with store.read() as session:
        keys = session.exec(select(key).where(*conditions).limit(_AT_ONCE)).all()
    if not keys:
        return 0
    with store.write() as session:
        return session.exec(delete(table).where(key.in_(keys), *conditions)).rowcount


def prune_census(session: Session, census: Census, before_s: float, position: int) -> None:
    """Forget patients who had long left at this position. The analysis holds the census."""
    known = col(PatientEventRow.position) <= position
    ids = list(census.forget(before_s))
    for at in range(0, len(ids), _AT_ONCE):
        forgotten = col(PatientEventRow.patient_id).in_(ids[at : at + _AT_ONCE])
        session.exec(delete(PatientEventRow).where(forgotten, known))
