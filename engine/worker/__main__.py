"""The analysis process. The supervisor starts it, and speaks to it on standard input."""

import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy.exc import DatabaseError, OperationalError
from tenacity import Retrying, retry_if_exception_type, wait_fixed

from ..core.config import Config
from ..core.garbage import collect_less_often
from ..core.health_reports import AnalysisReport, BedReport
from ..core.keys import is_wearable
from ..core.logs import configure_logging, describe
from ..store import StoreUnavailable, open_store
from ..store.nodes import Node
from .last_signal import LastSignal
from .pool import WorkerPool
from .watchdog import Fault, Liveness, Watchdog
from .worker import Worker

log = logging.getLogger("wardbeat")

_IDLE_S = 0.05
_AWAY_S = 0.5
_DRAIN_S = 15
_JUMP_S = 10


def main(config: Config, engine: str, index: int, descriptor: int, crashes: list[Fault]) -> None:
    """`engine` is the name of the node that started it, and `descriptor` that of the `Liveness`."""
    collect_less_often()
    stopping = threading.Event()
    threading.Thread(target=_listen, args=(stopping,), daemon=True).start()
    configure_logging(config.log.level, config.log.format == "json")
    liveness = Liveness(descriptor)
    watchdog = Watchdog(config.analysis.plugin_timeout_s, liveness, crashes)
    retrying = Retrying(retry=retry_if_exception_type(StoreUnavailable), wait=wait_fixed(_AWAY_S))
    store = retrying(open_store, config, client=f"{engine}/{index}")
    node = Node(store, config.cluster.lease_s, analyses=True)
    pool = WorkerPool(config, store, node, watchdog, index, lambda: liveness.listening_since_s)
    with node.present():
        _work(pool, node, watchdog, stopping)
        # What was acknowledged before now may still be on its way from the journal.
        stopped_s, deadline = time.time(), time.monotonic() + _DRAIN_S
        with suppress(OperationalError):
            while time.monotonic() < deadline:
                if not pool.work():
                    if pool.end.time_s >= stopped_s:
                        break
                    time.sleep(_IDLE_S)
        pool.save()


def _work(pool: WorkerPool, node: Node, watchdog: Watchdog, stopping: threading.Event) -> None:
    reported, looked_s, away = 0.0, time.time(), False
    while not stopping.is_set():
        if away or not 0 <= time.time() - looked_s < _JUMP_S:
            pool.wake(store_was_away=away)
        looked_s = time.time()
        try:
            busy, away = pool.work(), False
        except OperationalError as error:
            if not away:
                log.error("Analysis waits, as the store fails: %s", describe(error))
            away = True
            stopping.wait(_AWAY_S)
            continue
        if time.monotonic() - reported >= 1:
            reported = time.monotonic()
            # A report that has gone stale is itself reported.
            with suppress(DatabaseError):
                node.report(_report(pool, watchdog))
        if not busy:
            stopping.wait(_IDLE_S)


def _listen(stopping: threading.Event) -> None:
    """A byte asks for a drain. The end of input means that the supervisor has died."""
    while os.read(0, 1):
        stopping.set()
    os._exit(1)


def _report(pool: WorkerPool, watchdog: Watchdog) -> AnalysisReport:
    workers = pool.workers.values()
    beds = [report for worker in workers for report in _bed_reports(worker)]
    problems = [problem for worker in workers for problem in worker.problems]
    if pool.relay and pool.relay.problem:
        problems.append(pool.relay.problem)
    return AnalysisReport(
        updated_s=time.time(),
        lag_s=max((worker.lag_s for worker in workers), default=0.0),
        beds=beds,
        faults=sum(worker.beds.faults for worker in workers),
        alerts=pool.alerts,
        plugin_seconds=watchdog.seconds,
        problems=list(dict.fromkeys(problems)),
    )


def _bed_reports(worker: Worker) -> Iterator[BedReport]:
    for bed in worker.beds:
        if last := LastSignal.of(bed.sessions[0]) if bed.sessions else bed.expectation.last:
            yield BedReport(
                key=bed.key,
                place=str(last.location),
                facility=last.location.facility,
                source=last.source,
                in_census=None if is_wearable(bed.key) else worker.census.knows_bed(last.location),
                state="standby" if bed.standby else "live" if bed.sessions else "silent",
                heard=last.heard_s,
                late={each.late for each in bed.sessions if each.continuous} == {True},
            )


if __name__ == "__main__":
    # systemd may signal every process at once, but the supervisor decides the order of stopping.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    try:
        main(*pickle.load(sys.stdin.buffer))
    except Exception:
        log.exception("The analysis failed")
        sys.exit(1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
