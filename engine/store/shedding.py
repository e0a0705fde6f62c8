"""Keeping each sink's outbox within its limit, so that a dead sink never stops intake."""

import logging
import time
from typing import TypedDict

from sqlmodel import Session, col, delete, func, select

from . import Store, audit, get_state, outbox, set_state
from .tables import OutboxRow

log = logging.getLogger(__name__)

_AT_ONCE = 2000
_SPARE_SHARE = 0.01
"""Shedding leaves this much of the limit free, so that it is seldom needed."""


class Shed(TypedDict):
    """The measurements that one sink will never get."""

    count: int
    last_s: float


def shed_so_far(session: Session, sink: str) -> Shed:
    shed: Shed = get_state(session, f"shed {sink}") or Shed(count=0, last_s=0.0)
    return shed


def shed_measurements(store: Store, limit: int) -> None:
    """Drop the oldest of each sink that has over `limit` rows. Alerts and episodes all stay."""
    with store.read() as session:
        oldest = session.exec(select(func.min(OutboxRow.id))).one() or 0
        newest = session.exec(select(func.max(OutboxRow.id))).one() or 0
        # Counting millions is slow, and needless while the ids span less than the limit.
        depths = outbox.depths(session) if newest - oldest >= limit else {}
    for sink in {sink for sink, _ in depths}:
        excess = depths.get((sink, False), 0) + depths.get((sink, True), 0) - limit
        if excess > 0 and (count := _shed(store, sink, excess + int(limit * _SPARE_SHARE))):
            log.warning(
                "The outbox of sink %s is over limits.outbox_backlog, so its %d oldest "
                "measurements were dropped. Its alerts and episodes are kept.",
                *(sink, count),
            )


def _shed(store: Store, sink: str, wanted: int) -> int:
    """Dead letters go first, in transactions too short to hold up the journal."""
    total = 0
    for dead in (True, False):
        oldest = select(OutboxRow.id).order_by(col(OutboxRow.id))
        oldest = oldest.where(
            OutboxRow.sink == sink,
            col(OutboxRow.dead).is_(dead),
            OutboxRow.turn == outbox.MEASUREMENT_TURN,
        )
        while total < wanted:
            with store.write() as session:
                ids = oldest.limit(min(wanted - total, _AT_ONCE))
                count = session.exec(delete(OutboxRow).where(col(OutboxRow.id).in_(ids))).rowcount
                if not count:
                    break
                in_all = shed_so_far(session, sink)["count"] + count
                set_state(session, f"shed {sink}", Shed(count=in_all, last_s=time.time()))
                audit(session, "engine", "outbox.shed", f"sink {sink}", f"{count} measurements")
            total += count
    return total
