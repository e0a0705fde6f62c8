"""Delivering one sink's outbox. Each sink has its own, so a slow one delays no other.

In a cluster, one node at a time has a sink's lease, and the others stand by.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from sqlalchemy.exc import OperationalError
from sqlmodel import Session
from tenacity import AsyncRetrying, retry_if_exception_type, wait_fixed

from ..core.errors import DeliveryRejected, RetryLater
from ..core.findings import Finding
from ..core.logs import describe
from ..sdk.connectors import Sink
from ..store import Store, outbox, resends, unlinked
from ..store.nodes import Lease, LeaseLost, Node, fence, sink_lease
from ..store.outbox import Urgency
from ..store.restores import Restore, last_restore
from ..store.tables import OutboxRow
from .backoff import Queue, RetrySchedule
from .follow_ups import EVERY_S, FollowUps
from .outgoing import outgoing

log = logging.getLogger(__name__)

_IDLE_S = 0.1
_STANDING_BY_S = 0.5
_SEND_TIMEOUT_S = 120
_HEAD_START_S = 0.2
"""How long a send has to itself, where the sink allows several at once."""


@dataclass(eq=False)
class _Batch:
    queue: Queue
    rows: list[OutboxRow]
    lease: Lease | None


class OutboxDispatcher:
    def __init__(self, sink: Sink, store: Store, node: Node | None = None) -> None:
        """Give the `node` where other nodes may deliver too."""
        self._sink, self._store, self._node = sink, store, node
        self._lease: Lease | None = None
        self._schedule = RetrySchedule()
        self._follow_ups = FollowUps(sink, store)
        self._in_flight: set[_Batch] = set()
        self._in_doubt: set[_Batch] = set()
        """Sent since the lease was last seen to hold."""
        self._most_rows = sink.batch_size
        """It falls to one when a send fails, which finds the row that is to blame."""
        self.delivered = 0
        self.problem: str | None = None
        self.draining = False
        """Set it to have `run` return once the outbox is empty or the receiver fails."""

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            following_up = tasks.create_task(self._keep_following_up())
            while True:
                was_busy = bool(self._in_flight)
                batch, wait_s = None, _STANDING_BY_S
                try:
                    if await self._has_turn():
                        batch, wait_s = await self._take_batch(), _IDLE_S
                except LeaseLost:
                    self._give_up_lease()
                    continue
                except OperationalError as error:
                    self._report_store(error)
                if batch:
                    sending = tasks.create_task(self._deliver(batch))
                    is_serial = self._sink.concurrent_sends == 1
                    await asyncio.wait([sending], timeout=None if is_serial else _HEAD_START_S)
                elif self.draining and not was_busy:
                    following_up.cancel()
                    return
                else:
                    await asyncio.sleep(wait_s)

    async def _keep_following_up(self) -> None:
        while True:
            is_held_back = time.monotonic() < self._schedule.held_until_s
            if (self._lease or not self._node) and not is_held_back:
                await self._follow_ups.run()
            await asyncio.sleep(EVERY_S)

    @cached_property
    def _restore(self) -> Restore | None:
        """No engine runs during a restore, so one reading will do."""
        with self._store.read() as session:
            return last_restore(session)

    async def _has_turn(self) -> bool:
        if self._node and not self._lease:
            # No receiver checks our token, so a send can outlast the lease, as in a pause.
            if rows := [row for batch in self._in_doubt for row in batch.rows]:
                await self._write(None, lambda session: resends.repair(session, rows))
            if not self._in_flight and not self._in_doubt:
                name = sink_lease(self._sink.name)
                self._lease = await asyncio.to_thread(self._node.claim, name)
            self.problem = None
        return bool(self._lease or not self._node)

    def _give_up_lease(self) -> None:
        if self._lease:
            log.warning("Another node has taken sink %s.", self._sink.name)
        self._lease, self.problem, self._schedule = None, None, RetrySchedule()

    async def _take_batch(self) -> _Batch | None:
        now_s, schedule, lease = time.monotonic(), self._schedule, self._lease
        queues = list(filter(self._has_room, schedule.open_queues(now_s)))
        if not queues or now_s < schedule.held_until_s:
            return None
        busy = {row.id for batch in self._in_flight for row in batch.rows}
        due = [row_id for row_id in schedule.due(now_s) if row_id not in busy]
        passed_over = [*busy, *schedule.deferred]
        failing = set(filter(schedule.is_failing, queues))

        def choose(session: Session) -> tuple[_Batch | None, set[int], bool]:
            """Also which of the rows that are due have been discarded, and whether all have."""
            name = self._sink.name
            if outbox.is_empty(session, name):
                return None, set(due), True
            urgencies = outbox.urgencies(session, due)
            gone = set(due) - set(urgencies)
            for queue in queues:
                if queue.is_retry:
                    ids = [each for each in due if urgencies.get(each) is queue.urgency]
                    rows = outbox.by_id(session, ids[:1])
                else:
                    # Among rows that fail, a new alarm must not wait for its turn to be tried.
                    newest_first, size = queue in failing, self._size(queue)
                    rows = outbox.next_batch(
                        session, name, queue.urgency, size, passed_over, newest_first
                    )
                if rows:
                    return _Batch(queue, rows, lease), gone, False
            return None, gone, False

        batch, gone, is_empty = await self._store.read_in_thread(choose)
        for row_id in gone:
            schedule.deferred.pop(row_id, None)
        if is_empty:
            schedule.deferred.clear()
            self.problem = None
        if lease and (batch or self._in_doubt):
            await self._write(lease, lambda session: None)
        if not batch or time.monotonic() < schedule.held_until_s:
            return None
        self._in_flight.add(batch)
        return batch

    def _has_room(self, queue: Queue) -> bool:
        """Half of the sends are kept for new high-priority alerts, and routine rows get one."""
        busy, most = [batch.queue.urgency for batch in self._in_flight], self._sink.concurrent_sends
        if queue == Queue(Urgency.HIGH, is_retry=False):
            return len(busy) < most
        return 2 * len(busy) < most and not (
            queue.urgency is Urgency.ROUTINE and Urgency.ROUTINE in busy
        )

    def _size(self, queue: Queue) -> int:
        """A high-priority alert goes alone, so that it shares no other's failure."""
        return 1 if queue.urgency is Urgency.HIGH else min(self._most_rows, self._sink.batch_size)

    async def _deliver(self, batch: _Batch) -> None:
        rows, began_s = batch.rows, time.monotonic()
        try:
            try:
                sent = await self._send(batch)
                unfound = [f for f in sent if f.patient and not self._sink.is_linked(f.patient)]
            except DeliveryRejected as error:
                self._most_rows, cause = 1, str(error)
                if len(rows) == 1:
                    name = self._sink.name
                    log.error("Sink %s rejected outbox entry %s for good.", name, rows[0].id)
                    await self._settle(batch, lambda s: outbox.dead_letter(s, rows[0], cause))
            except Exception as error:
                self._back_off(batch, error, time.monotonic() - began_s)
            else:
                await self._confirm(batch, sent, unfound)
        except LeaseLost:
            self._give_up_lease()
        finally:
            self._in_flight.discard(batch)

    async def _send(self, batch: _Batch) -> list[Finding]:
        def prepare(session: Session) -> list[Finding]:
            restore = self._restore
            prepared = (outgoing(session, self._sink, row, restore) for row in batch.rows)
            return [finding for finding in prepared if finding]

        findings = await self._store.read_in_thread(prepare)
        try:
            if findings:
                async with asyncio.timeout(_SEND_TIMEOUT_S):
                    await self._sink.send(findings)
                self._schedule.note_success()
        finally:
            if batch.lease:
                self._in_doubt.add(batch)
        return findings

    async def _confirm(self, batch: _Batch, sent: list[Finding], unfound: list[Finding]) -> None:
        def change(session: Session) -> None:
            outbox.remove(session, batch.rows)
            unlinked.add(session, self._sink.name, unfound)

        self._most_rows = max(self._most_rows, 2 * len(batch.rows))
        await self._settle(batch, change)
        self.delivered += len(sent)

    async def _settle(self, batch: _Batch, change: Callable[[Session], None]) -> None:
        await self._write(batch.lease, change)
        for row in batch.rows:
            self._schedule.deferred.pop(row.id or 0, None)
        if self.problem and not self._schedule.deferred:
            log.info("Delivery to sink %s works again.", self._sink.name)
            self.problem = None

    def _back_off(self, batch: _Batch, error: Exception, took_s: float) -> None:
        self._report(describe(error))
        now_s, schedule, self._most_rows = time.monotonic(), self._schedule, 1
        if isinstance(error, RetryLater) and error.unavailable:
            schedule.note_outage(now_s)
        else:
            row_id = batch.rows[0].id if len(batch.rows) == 1 else None
            schedule.note_failure(batch.queue, row_id, now_s, took_s)
        if isinstance(error, RetryLater) and error.after_s:
            schedule.hold(now_s, error.after_s)

    def _report(self, problem: str) -> None:
        if self.problem is None:
            name = self._sink.name
            log.warning("Delivery to sink %s is failing (%s); retrying", name, problem.rstrip("."))
        self.problem = problem

    def _report_store(self, error: BaseException) -> None:
        self._report(f"the store failed: {describe(error)}")

    async def _write(self, lease: Lease | None, change: Callable[[Session], None]) -> None:
        """It waits for the store, since giving up would send the same findings again."""
        sent = set(self._in_doubt)

        def write() -> None:
            with self._store.write(alongside=True) as session:
                if lease:
                    fence(session, lease)
                change(session)

        async for attempt in AsyncRetrying(
            retry=retry_if_exception_type(OperationalError), wait=wait_fixed(_STANDING_BY_S)
        ):
            with attempt:
                try:
                    await asyncio.to_thread(write)
                except OperationalError as error:
                    self._report_store(error)
                    raise
        self._in_doubt -= sent
