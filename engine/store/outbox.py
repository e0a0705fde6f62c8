"""The outbox: graver alerts first, and the revisions of each alert in order."""

import time
from collections.abc import Collection, Sequence
from typing import Any

from sqlmodel import Session, col, delete, func, insert, or_, select, update

from ..errors import WardbeatError
from ..findings import Finding
from . import audit
from .tables import FindingRow, OutboxRow

_TURNS = {"high": 0, "medium": 1, "low": 2, "none": 3}
_MEASUREMENT_TURN = 4


def enqueue(session: Session, deliveries: Sequence[tuple[str, Finding]]) -> None:
    """Queue findings for the sinks named, in order."""
    plain: list[dict[str, Any]] = []
    for sink, finding in deliveries:
        alert = finding.alert
        row = {
            "sink": sink,
            "finding_id": finding.id,
            "alert_id": alert.id if alert else None,
            "turn": _TURNS[alert.priority if alert else "none"],
            "dead": False,
            "queued_s": time.time(),
            "document": finding.model_dump_json(),
        }
        if finding.category == "measurement":
            plain.append({**row, "turn": _MEASUREMENT_TURN})
        else:
            session.connection().execute(insert(OutboxRow), row)
            if alert:
                _bring_forward(session, sink, alert.id, _TURNS[alert.priority])
    if plain:
        session.connection().execute(insert(OutboxRow), plain)


def _bring_forward(session: Session, sink: str, alert_id: str, turn: int) -> None:
    """What must precede an alert's new row takes that row's turn, so the order holds."""
    related = select(OutboxRow.finding_id).where(OutboxRow.alert_id == alert_id)
    rows = session.exec(
        select(OutboxRow.id, OutboxRow.sink, OutboxRow.turn).where(
            col(OutboxRow.finding_id).in_(related)
        )
    )
    if ids := [id_ for id_, its_sink, its_turn in rows if its_sink == sink and its_turn > turn]:
        session.exec(update(OutboxRow).where(col(OutboxRow.id).in_(ids)).values(turn=turn))


def next_batch(session: Session, sink: str, size: int, parked: Collection[str]) -> list[OutboxRow]:
    """Rows of one turn, with one at most for each finding and each alert.

    `parked` holds ids of findings and alerts to pass over for now.
    """
    query = select(OutboxRow).where(OutboxRow.sink == sink, col(OutboxRow.dead).is_(False))
    if parked:
        query = query.where(
            col(OutboxRow.finding_id).not_in(parked),
            or_(col(OutboxRow.alert_id).is_(None), col(OutboxRow.alert_id).not_in(parked)),
        )
    batch: list[OutboxRow] = []
    taken: set[str] = set()
    for row in session.exec(query.order_by(col(OutboxRow.turn), col(OutboxRow.id)).limit(size)):
        if batch and row.turn != batch[0].turn:
            break
        if taken.isdisjoint(keys_of(row)):
            batch.append(row)
        taken.update(keys_of(row))
    return batch


def keys_of(row: OutboxRow) -> list[str]:
    return [key for key in (row.finding_id, row.alert_id) if key]


def remove(session: Session, rows: Sequence[OutboxRow]) -> None:
    session.exec(delete(OutboxRow).where(col(OutboxRow.id).in_([row.id for row in rows])))


def bury(session: Session, row: OutboxRow, error: str) -> None:
    session.exec(
        update(OutboxRow).where(col(OutboxRow.id) == row.id).values(dead=True, error=error)
    )


def depths(session: Session) -> dict[tuple[str, bool], int]:
    """Rows by sink, and by whether they are dead letters."""
    query = select(OutboxRow.sink, OutboxRow.dead, func.count())
    rows = session.exec(query.group_by(col(OutboxRow.sink), col(OutboxRow.dead)))
    return {(sink, dead): count for sink, dead, count in rows}


def pending_up_to(session: Session, limit: int) -> int:
    """Counting millions is slow, so while the ids span less than the limit, that span will do."""
    oldest = session.exec(select(func.min(OutboxRow.id))).one() or 0
    newest = session.exec(select(func.max(OutboxRow.id))).one() or 0
    if newest - oldest + 1 < limit:
        return newest - oldest
    return sum(count for (_, dead), count in depths(session).items() if not dead)


def chosen(session: Session, ids: Sequence[int], all_dead: bool) -> list[OutboxRow]:
    if bool(ids) == all_dead:
        raise WardbeatError("Give either ids from `wardbeat outbox list`, or --all-dead.")
    where = col(OutboxRow.dead).is_(True) if all_dead else col(OutboxRow.id).in_(ids)
    rows = list(session.exec(select(OutboxRow).where(where)))
    if missing := set(ids) - {row.id for row in rows}:
        raise WardbeatError(f"The outbox has no entry {min(missing)}. See `wardbeat outbox list`.")
    return rows


def retry(session: Session, rows: Sequence[OutboxRow], actor: str) -> None:
    """Queue dead letters again, as their findings stand now, so that nothing newer is undone."""
    for row in rows:
        finding = session.get(FindingRow, row.finding_id, with_for_update=True)
        document = finding.document if finding else row.document
        session.delete(row)
        enqueue(session, [(row.sink, Finding.model_validate_json(document))])
        audit(session, actor, "outbox.retry", f"finding {row.finding_id}", f"sink {row.sink}")


def repair(session: Session, rows: Sequence[OutboxRow]) -> None:
    """These may have reached their sink after later revisions did, so send the latest again."""
    for row in rows:
        if stored := session.get(FindingRow, row.finding_id, with_for_update=True):
            latest = Finding.model_validate_json(stored.document)
            if latest.revision > Finding.model_validate_json(row.document).revision:
                enqueue(session, [(row.sink, latest)])


def discard(session: Session, rows: Sequence[OutboxRow], actor: str, reason: str) -> None:
    for row in rows:
        session.delete(row)
        target = f"finding {row.finding_id}"
        audit(session, actor, "outbox.discard", target, f"sink {row.sink}", reason)
