"""The workers of one analysis process: one for each partition that it serves."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from ..admin.routing import make_journal, make_sinks
from ..core.config import Config
from ..pipeline.guard import Guard
from ..sdk.host import Host
from ..store import Store, journal, partitions
from ..store.journal import End
from ..store.nodes import Lease, LeaseLost, Node
from ..store.partitions import Partition
from .relay import Relay
from .worker import Worker

log = logging.getLogger(__name__)

_LOOK_S = 0.25
"""How often settings, silent beds and the other nodes are looked at while no message comes."""


class WorkerPool:
    def __init__(
        self,
        config: Config,
        store: Store,
        node: Node,
        guard: Guard,
        index: int,
        listening_since_s: Callable[[], float | None],
    ) -> None:
        """`index` counts the analysis processes of one `serve`."""
        self._listening_since_s = listening_since_s
        self._config, self._store, self._node, self._guard = config, store, node, guard
        self._index, self._host = index, Host()
        self._detectors, self._sinks = self._host.detectors, make_sinks(config, self._host)
        self.workers: dict[Partition, Worker] = {}
        self.relay: Relay | None = None
        self.end = End(0, 0.0)
        self.alerts: Counter[str] = Counter()
        """Alerts raised by this process, by priority."""
        self._looked_s = -math.inf

    def work(self) -> bool:
        """A round of each worker that has reason for one. Returns whether any had messages."""
        due = time.monotonic() - self._looked_s >= _LOOK_S
        if due:
            self._balance()
            self._looked_s = time.monotonic()
        self.end = self.relay.end if self.relay else self._end_of_table()
        busy = False
        for partition, worker in list(self.workers.items()):
            try:
                if due or worker.position < self.end.position or worker.beds.holds_measurements:
                    busy |= worker.work(self.end)
            except LeaseLost:
                log.warning("Another node has taken %s.", partition.name)
                del self.workers[partition]
        return busy

    def wake(self, store_was_away: bool) -> None:
        for worker in self.workers.values():
            worker.wake(None if store_was_away else self._listening_since_s())

    def save(self) -> None:
        for worker in self.workers.values():
            with suppress(LeaseLost):
                worker.save()

    def _end_of_table(self) -> End:
        now_s = time.time()
        with self._store.read() as session:
            return End(journal.last_position(session), now_s)

    def _balance(self) -> None:
        if self.workers and not self._store.server:
            return
        with self._store.read() as session:
            every = partitions.every(session)
        if not self._store.server:
            share = every[self._index :: self._config.analysis.processes]
            self.workers = {partition: self._start(partition, None) for partition in share}
            return

        named = {partition.name: partition for partition in every}
        kept, surplus = self._node.share(list(named))
        for partition, worker in list(self.workers.items()):
            if worker.lease not in kept:
                del self.workers[partition]
                try:
                    # With every bed saved, its next worker has nothing to repeat.
                    worker.save()
                    log.info("Giving up %s.", partition.name)
                except LeaseLost:
                    log.warning("Another node has taken %s.", partition.name)
        for lease in surplus:
            self._node.release(lease)
        for lease in kept:
            if (partition := named[lease.name]) not in self.workers:
                with suppress(LeaseLost):
                    self.workers[partition] = self._start(partition, lease)
                    log.info("Serving %s.", partition.name)
        self._aim_relay()

    def _start(self, partition: Partition, lease: Lease | None) -> Worker:
        tools = self._config, self._store, self._detectors, self._sinks, self._guard
        worker = Worker(*tools, partition=partition, lease=lease)
        worker.alerts = self.alerts
        worker.recover(self._listening_since_s())
        return worker

    def _aim_relay(self) -> None:
        leases = {partition: each.lease for partition, each in self.workers.items() if each.lease}
        if self.relay and self.relay.leases != leases:
            self.relay.stop()
            self.relay = None
        if leases and not self.relay and (outside := make_journal(self._config, self._host)):
            after = min(worker.position for worker in self.workers.values())
            self.relay = Relay(outside, self._store, leases, after)
