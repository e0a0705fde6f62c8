"""The analysis process. The supervisor starts it, and speaks to it on standard input."""

import logging
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress

from sqlalchemy.exc import OperationalError

from ..config import Config
from ..garbage import collect_less_often
from ..health_reports import AnalysisReport, BedReport
from ..logs import configure_logging, describe
from ..store import Store, StoreAway, open_store
from ..store.nodes import Node
from .crew import Crew
from .watchdog import Fault, Liveness, Watchdog

log = logging.getLogger("wardbeat")

_IDLE_S = 0.05
_AWAY_S = 0.5
_DRAIN_S = 15
_JUMP_S = 10


def main(config: Config, engine: str, index: int, liveness: int, crashes: list[Fault]) -> None:
    """`engine` is the name of the node that started it, and `liveness` a file descriptor."""
    collect_less_often()
    stopping = threading.Event()
    threading.Thread(target=_listen, args=(stopping,), daemon=True).start()
    configure_logging(config.log.level, config.log.format == "json")
    watchdog = Watchdog(config.analysis.plugin_timeout_s, Liveness(liveness), crashes)
    store = _open(config, f"{engine}/{index}")
    node = Node(store, config.cluster.lease_s, analyses=True)
    crew = Crew(config, store, node, watchdog, index)
    with node.present():
        _work(crew, node, watchdog, stopping)
        # What was acknowledged before now may still be on its way from the journal.
        stopped_s, deadline = time.time(), time.monotonic() + _DRAIN_S
        with suppress(OperationalError):
            while time.monotonic() < deadline:
                if not crew.work():
                    if crew.end.time_s >= stopped_s:
                        break
                    time.sleep(_IDLE_S)
        crew.save()


def _open(config: Config, name: str) -> Store:
    while True:
        with suppress(StoreAway):
            return open_store(config, client=name)
        time.sleep(_AWAY_S)


def _work(crew: Crew, node: Node, watchdog: Watchdog, stopping: threading.Event) -> None:
    reported, looked_s, away = 0.0, time.time(), False
    while not stopping.is_set():
        if away or not 0 <= time.time() - looked_s < _JUMP_S:
            crew.wake()
        looked_s = time.time()
        try:
            busy, away = crew.work(), False
        except OperationalError as error:
            if not away:
                log.error("Analysis waits, as the store fails: %s", describe(error))
            away = True
            stopping.wait(_AWAY_S)
            continue
        if time.monotonic() - reported >= 1:
            reported = time.monotonic()
            # A report that has gone stale is itself reported.
            with suppress(OperationalError):
                node.report(_report(crew, watchdog))
        if not busy:
            stopping.wait(_IDLE_S)


def _listen(stopping: threading.Event) -> None:
    """A byte asks for a drain. The end of input means that the supervisor has died."""
    while os.read(0, 1):
        stopping.set()
    os._exit(1)


def _report(crew: Crew, watchdog: Watchdog) -> AnalysisReport:
    workers = crew.workers.values()
    beds = [
        BedReport(
            key=bed.key,
            place=str(watch.subject.location),
            facility=watch.subject.location.facility,
            source=watch.origin.source,
            in_census=None,
            state="standby" if bed.standby else "live" if bed.watches else "silent",
            heard=watch.heard_s,
            late={each.late for each in bed.watches if each.continuous} == {True},
        )
        for worker in workers
        for bed in worker.floor.beds
        if (watch := bed.last_watch)
    ]
    return AnalysisReport(
        updated_s=time.time(),
        lag_s=max((worker.lag_s for worker in workers), default=0.0),
        beds=beds,
        faults=sum(worker.floor.faults for worker in workers),
        alerts=crew.alerts,
        plugin_seconds=watchdog.seconds,
        problems=[crew.relay.problem] if crew.relay and crew.relay.problem else [],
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
