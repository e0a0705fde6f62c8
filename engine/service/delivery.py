"""Delivering one sink's outbox. Each sink has its own, so a slow one delays no other.

In a cluster, one node at a time has a sink's lease, and the others stand by.
"""

import asyncio
import logging
import random
import time
from collections.abc import Callable

from sqlalchemy.exc import OperationalError
from sqlmodel import Session

from ..connectors import Sink
from ..errors import DeliveryRejected, RetryLater
from ..findings import Finding
from ..logs import describe
from ..store import Store, outbox
from ..store.nodes import Lease, LeaseLost, Node, fence, sink_lease
from ..store.tables import OutboxRow

log = logging.getLogger(__name__)

_IDLE_S = 0.1
_STANDING_BY_S = 0.5
_FIRST_WAIT_S = 0.5
_LONGEST_WAIT_S = 6.0
_LONGEST_RETRY_AFTER_S = 600.0
_SEND_TIMEOUT_S = 120
_SUSPECT_AFTER_S = 30
_PARKED_S = 30


class Courier:
    def __init__(self, sink: Sink, store: Store, node: Node | None = None) -> None:
        """Give the `node` where other nodes may deliver too."""
        self._sink, self._store, self._node = sink, store, node
        self._lease: Lease | None = None
        self._in_doubt: list[OutboxRow] = []
        """Sent since the lease was last seen to hold."""
        self.delivered = 0
        self.problem: str | None = None
        self.draining = False
        """Set it to have `run` return once the outbox is empty or the receiver fails."""
        self._failures = 0
        self._failing_since_s = 0.0
        self._singles = 0
        self._parked: dict[str, float] = {}

    async def run(self) -> None:
        while True:
            try:
                wait_s = await self.deliver_next() if await self._has_turn() else _STANDING_BY_S
            except LeaseLost:
                log.warning("Another node has taken sink %s.", self._sink.name)
                self._lease, self.problem, wait_s = None, None, 0
            except OperationalError as error:
                self._report(f"the store failed ({describe(error)})")
                wait_s = _STANDING_BY_S
            if wait_s and self.draining:
                return
            await asyncio.sleep(wait_s)

    async def deliver_next(self) -> float:
        """Send one batch, and return how long to wait before the next."""
        now_s = time.monotonic()
        parked = [key for key, until_s in self._parked.items() if until_s > now_s]
        size = 1 if self._singles or self._failures else self._sink.batch_size
        rows = await asyncio.to_thread(self._next_batch, size, parked)
        if self._lease and (rows or self._in_doubt):
            await self._write(lambda session: None)
            self._in_doubt = rows
        if not rows:
            if not parked:
                self._parked, self._failures, self.problem = {}, 0, None
            return _IDLE_S
        try:
            async with asyncio.timeout(_SEND_TIMEOUT_S):
                await self._sink.send([Finding.model_validate_json(row.document) for row in rows])
        except DeliveryRejected as error:
            if len(rows) > 1:
                self._singles = len(rows)
                return 0
            cause = str(error)
            log.error("Sink %s rejected outbox entry %s for good.", self._sink.name, rows[0].id)
            await self._write(lambda session: outbox.bury(session, rows[0], cause))
        except Exception as error:
            return self._back_off(rows[0], error)
        else:
            await self._write(lambda session: outbox.remove(session, rows))
            self.delivered += len(rows)
        for key in (key for row in rows for key in outbox.keys_of(row)):
            self._parked.pop(key, None)
        if self.problem and not self._parked:
            log.info("Sink %s delivers again.", self._sink.name)
            self.problem = None
        self._singles, self._failures = max(self._singles - 1, 0), 0
        return 0

    async def _has_turn(self) -> bool:
        if self._node and not self._lease:
            # No receiver checks our token, so a send can outlast the lease, as in a pause.
            if self._in_doubt:
                await self._write(lambda session: outbox.repair(session, self._in_doubt))
            self._lease = await asyncio.to_thread(self._node.claim, sink_lease(self._sink.name))
            self.problem = None
        return bool(self._lease or not self._node)

    def _back_off(self, row: OutboxRow, error: Exception) -> float:
        self._report(describe(error))
        now_s = time.monotonic()
        if not self._failures:
            self._failing_since_s = now_s
        self._failures += 1
        wait_s = min(_FIRST_WAIT_S * 2 ** min(self._failures - 1, 10), _LONGEST_WAIT_S)
        wait_s *= random.uniform(0.5, 1)
        if isinstance(error, RetryLater) and error.after_s:
            return max(wait_s, min(error.after_s, _LONGEST_RETRY_AFTER_S))

        # A receiver may fail on one finding alone. Pass over it for one try: if the next goes
        # through, the receiver is up, and this one must not keep the rest waiting.
        known_suspect = self._failures == 1 and row.finding_id in self._parked
        if known_suspect:
            self._parked.update(dict.fromkeys(outbox.keys_of(row), now_s + _PARKED_S))
            self._failures = 0
        elif now_s - self._failing_since_s > _SUSPECT_AFTER_S:
            self._parked.update(dict.fromkeys(outbox.keys_of(row), now_s + 0.5))
            self._failing_since_s = now_s
            return 0
        return wait_s

    def _report(self, problem: str) -> None:
        if self.problem is None:
            log.warning("Sink %s holds its queue: %s", self._sink.name, problem)
        self.problem = problem

    def _next_batch(self, size: int, parked: list[str]) -> list[OutboxRow]:
        with self._store.read() as session:
            return outbox.next_batch(session, self._sink.name, size, parked)

    async def _write(self, change: Callable[[Session], None]) -> None:
        """It waits for the store, since giving up would send the same findings again."""

        def write() -> None:
            with self._store.write(alongside=True) as session:
                if self._lease:
                    fence(session, self._lease)
                change(session)

        while True:
            try:
                await asyncio.to_thread(write)
                self._in_doubt = []
                return
            except OperationalError as error:
                self._report(f"the store failed ({describe(error)})")
                await asyncio.sleep(_STANDING_BY_S)
