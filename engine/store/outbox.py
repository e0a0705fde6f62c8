"""The outbox: graver alerts first, and the revisions of each alert in order."""

import time
from collections.abc import Collection, Sequence
from enum import Enum
from typing import Any

from sqlalchemy import bindparam
from sqlalchemy.orm import aliased
from sqlmodel import Session, col, delete, func, insert, select, update

from ..core.errors import WardbeatError
from ..core.findings import Finding
from . import audit
from .tables import OutboxRow

_TURNS = {"high": 0, "medium": 1, "low": 2, "none": 3}
MEASUREMENT_TURN = 4


class Urgency(Enum):
    """Each has the turns of its rows."""

    HIGH = (0,)
    ALERT = (1, 2)
    ROUTINE = (3, MEASUREMENT_TURN)


_URGENCIES = {turn: urgency for urgency in Urgency for turn in urgency.value}

# Building a statement costs more than running it.
_IS_WAITING = OutboxRow.sink == bindparam("sink"), col(OutboxRow.dead).is_(False)
_ANY = select(OutboxRow.id).where(*_IS_WAITING).limit(1)
_EARLIER = aliased(OutboxRow)
_PRECEDING = select(_EARLIER.id).where(
    col(_EARLIER.id) < col(OutboxRow.id),
    # Put so, it keeps SQLite from scanning the sink's whole backlog through that index.
    col(_EARLIER.sink).concat("") == OutboxRow.sink,
    col(_EARLIER.dead).is_not(True),
)
_READY = (
    select(OutboxRow)
    .where(
        *_IS_WAITING,
        OutboxRow.turn == bindparam("turn"),
        col(OutboxRow.id).not_in(bindparam("passed_over", expanding=True)),
        ~_PRECEDING.where(_EARLIER.finding_id == OutboxRow.finding_id).exists(),
        ~_PRECEDING.where(_EARLIER.alert_id == OutboxRow.alert_id).exists(),
    )
    .limit(bindparam("size"))
)
_OLDEST_READY = _READY.order_by(col(OutboxRow.id))
_NEWEST_READY = _READY.order_by(col(OutboxRow.id).desc())


def enqueue(
    session: Session, deliveries: Sequence[tuple[str, Finding]], resend: str | None = None
) -> None:
    """Queue findings for the sinks named, in order. `resend` is one of the marks in `resends`."""
    plain: list[dict[str, Any]] = []
    for sink, finding in deliveries:
        alert = finding.alert
        row = {
            "sink": sink,
            "finding_id": finding.id,
            "alert_id": alert.id if alert else None,
            "turn": _TURNS[alert.priority if alert else "none"],
            "dead": False,
            "error": resend,
            "queued_s": time.time(),
            "document": finding.model_dump_json(),
        }
        if finding.category == "measurement":
            plain.append({**row, "turn": MEASUREMENT_TURN})
        else:
            session.connection().execute(insert(OutboxRow), row)
            if alert:
                _bring_forward(session, sink, alert.id, _TURNS[alert.priority])
    if plain:
        session.connection().execute(insert(OutboxRow), plain)


def _bring_forward(session: Session, sink: str, alert_id: str, turn: int) -> None:
    """What must precede an alert's new row takes that row's turn, so the order holds."""
    alert_ids, seen = {alert_id}, set[str]()
    while fresh := alert_ids - seen:
        seen |= fresh
        related = select(OutboxRow.finding_id).where(col(OutboxRow.alert_id).in_(fresh))
        query = select(OutboxRow.id, OutboxRow.sink, OutboxRow.turn, OutboxRow.alert_id)
        rows = session.exec(query.where(col(OutboxRow.finding_id).in_(related))).all()
        alert_ids |= {
            its_alert for _, its_sink, _, its_alert in rows if its_sink == sink and its_alert
        }
        if ids := [
            id_ for id_, its_sink, its_turn, _ in rows if its_sink == sink and its_turn > turn
        ]:
            session.exec(update(OutboxRow).where(col(OutboxRow.id).in_(ids)).values(turn=turn))


def is_empty(session: Session, sink: str) -> bool:
    """Dead letters apart."""
    return session.connection().scalar(_ANY, {"sink": sink}) is None


def next_batch(
    session: Session,
    sink: str,
    urgency: Urgency,
    size: int,
    passed_over: Collection[int | None] = (),
    newest_first: bool = False,
) -> list[OutboxRow]:
    """Rows of one turn, each the first that waits of its finding and of its alert."""
    query = _NEWEST_READY if newest_first else _OLDEST_READY
    values = {"sink": sink, "size": size, "passed_over": list(passed_over)}
    for turn in urgency.value:
        if rows := list(session.exec(query, params={**values, "turn": turn})):
            return rows
    return []


def urgencies(session: Session, ids: Collection[int]) -> dict[int | None, Urgency]:
    """Of those among these rows that still wait."""
    if not ids:
        return {}
    query = select(OutboxRow.id, OutboxRow.turn).where(col(OutboxRow.dead).is_not(True))
    rows = session.exec(query.where(col(OutboxRow.id).in_(ids)))
    return {id_: _URGENCIES[turn] for id_, turn in rows}


def by_id(session: Session, ids: Collection[int]) -> list[OutboxRow]:
    return list(session.exec(select(OutboxRow).where(col(OutboxRow.id).in_(ids)))) if ids else []


def remove(session: Session, rows: Sequence[OutboxRow]) -> None:
    session.exec(delete(OutboxRow).where(col(OutboxRow.id).in_([row.id for row in rows])))


def dead_letter(session: Session, row: OutboxRow, error: str) -> None:
    session.exec(
        update(OutboxRow).where(col(OutboxRow.id) == row.id).values(dead=True, error=error)
    )


def depths(session: Session) -> dict[tuple[str, bool], int]:
    """Rows by sink, and by whether they are dead letters."""
    query = select(OutboxRow.sink, OutboxRow.dead, func.count())
    rows = session.exec(query.group_by(col(OutboxRow.sink), col(OutboxRow.dead)))
    return {(sink, dead): count for sink, dead, count in rows}


def chosen(session: Session, ids: Sequence[int], all_dead: bool) -> list[OutboxRow]:
    if bool(ids) == all_dead:
        raise WardbeatError("Give either ids from `wardbeat outbox list`, or --all-dead.")
    where = col(OutboxRow.dead).is_(True) if all_dead else col(OutboxRow.id).in_(ids)
    rows = list(session.exec(select(OutboxRow).where(where)))
    if missing := set(ids) - {row.id for row in rows}:
        raise WardbeatError(f"The outbox has no entry {min(missing)}. See `wardbeat outbox list`.")
    return rows


def discard(session: Session, rows: Sequence[OutboxRow], actor: str, reason: str) -> None:
    for row in rows:
        session.delete(row)
        target = f"finding {row.finding_id}"
        audit(session, actor, "outbox.discard", target, f"sink {row.sink}", reason)
