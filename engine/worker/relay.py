"""Copying the messages of some partitions from a journal outside the store into its table.

Workers then read, replay and look ahead just as on one machine, and the table drops resends of
any age. A row's id is its position in the journal, so copying it twice changes nothing.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import aclosing, suppress

from tenacity import AsyncRetrying, TryAgain, retry_never, wait_fixed

from ..core.errors import WardbeatError
from ..core.logs import describe
from ..sdk.connectors import Journal
from ..store import Store, journal
from ..store.appending import open_outside
from ..store.dialects import insert_new
from ..store.journal import End
from ..store.nodes import Lease, LeaseLost, fence
from ..store.partitions import Partition
from ..store.tables import MessageRow

log = logging.getLogger(__name__)

_ASK_S = 0.5
_RETRY_S = 0.5


class Relay:
    """It runs on a thread of its own until it is stopped."""

    def __init__(
        self, outside: Journal, store: Store, leases: Mapping[Partition, Lease], after: int
    ) -> None:
        self._outside, self._store, self.leases = outside, store, dict(leases)
        self.end = End(after, time.time(), time.time())
        self.problem: str | None = None
        self._stopped = False
        retrying = AsyncRetrying(retry=retry_never, wait=wait_fixed(_RETRY_S))
        threading.Thread(target=asyncio.run, args=(retrying(self._run),), daemon=True).start()

    def stop(self) -> None:
        self._stopped = True

    async def _run(self) -> None:
        try:
            while not self._stopped:
                await self._follow()
        except LeaseLost:
            pass
        except Exception as error:
            if self.problem is None:
                log.warning("The journal cannot be followed: %s", describe(error))
            self.problem = f"The analysis cannot follow the journal: {describe(error)}"
            # No signal reaches these beds, and their nurses must hear of it.
            self.end = self.end._replace(time_s=time.time())
            raise TryAgain from None
        await self._outside.close()

    async def _follow(self) -> None:
        slots = [slot for partition in self.leases for slot in partition.slots]
        goal: End | None = None
        await open_outside(self._store, self._outside)
        async with aclosing(self._outside.follow(slots, self.end.position)) as batches:
            async for batch in batches:
                if self._stopped:
                    return
                self._copy(batch)
                if self.problem:
                    log.info("The journal is followed again.")
                    self.problem, self.end = None, self.end._replace(open_since_s=time.time())
                if goal is None and abs(time.time() - self.end.time_s) >= _ASK_S:
                    asked_s = time.time()
                    goal = End(await self._outside.last_position() or 0, asked_s)
                if goal and self.end.position >= goal.position:
                    self.end, goal = self.end._replace(time_s=goal.time_s), None
                elif goal and not batch:
                    # What lies between may all be other partitions'. Only an empty record that
                    # comes back through the journal proves it. A full journal must still drain.
                    with suppress(WardbeatError):
                        await self._outside.append(None, b"")

    def _copy(self, batch: Sequence[tuple[int, bytes]]) -> None:
        if rows := [{"id": at, **journal.from_record(record)} for at, record in batch if record]:
            with self._store.write(alongside=True) as session:
                fence(session, *self.leases.values())
                insert_new(session, MessageRow, rows)
        if batch:
            self.end = self.end._replace(position=batch[-1][0])
