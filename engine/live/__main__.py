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
from ..host import Host
from ..logs import configure_logging
from ..routing import make_sinks
from ..status import ANALYSIS_STATUS
from ..store import Store, open_store, set_state
from .watchdog import Pulse, Watchdog
from .worker import Worker

_IDLE_S = 0.05
_DRAIN_S = 15
_JUMP_S = 10


def main(config: Config, pulse_descriptor: int, suspended: list[str]) -> None:
    stopping = threading.Event()
    threading.Thread(target=_listen, args=(stopping,), daemon=True).start()
    configure_logging(config.log.level, config.log.format == "json")
    watchdog = Watchdog(config.analysis.plugin_timeout_s, Pulse(pulse_descriptor), suspended)
    host, store = Host(), open_store(config)
    worker = Worker(config, store, host.detectors, make_sinks(config, host), watchdog)
    worker.recover()
    reported, looked_s = 0.0, time.time()
    while not stopping.is_set():
        if not 0 <= time.time() - looked_s < _JUMP_S:
            worker.wake()
        looked_s = time.time()
        busy = worker.work()
        if time.monotonic() - reported >= 1:
            reported = time.monotonic()
            _report(store, worker, watchdog)
        if not busy:
            stopping.wait(_IDLE_S)
    deadline = time.monotonic() + _DRAIN_S
    while worker.work() and time.monotonic() < deadline:
        pass
    worker.commit(everything=True)


def _listen(stopping: threading.Event) -> None:
    """A byte asks for a drain. The end of input means that the supervisor has died."""
    while os.read(0, 1):
        stopping.set()
    os._exit(1)


def _report(store: Store, worker: Worker, watchdog: Watchdog) -> None:
    beds = [
        {
            "place": str(watch.subject.location),
            "state": "standby" if bed.standby else "live" if bed.watches else "silent",
            "heard": watch.heard_s,
            "late": {each.late for each in bed.watches if each.continuous} == {True},
        }
        for bed in worker.floor.beds
        if (watch := bed.last_watch)
    ]
    status = {
        "updated_s": time.time(),
        "pid": os.getpid(),
        "lag_s": worker.lag_s,
        "beds": beds,
        "faults": worker.floor.faults,
        "alerts": worker.alerts,
        "plugin_seconds": watchdog.seconds,
    }
    # A status that has gone stale is itself reported.
    with suppress(OperationalError), store.write() as session:
        set_state(session, ANALYSIS_STATUS, status)


if __name__ == "__main__":
    # systemd may signal every process at once, but the supervisor decides the order of stopping.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    try:
        main(*pickle.load(sys.stdin.buffer))
    except Exception:
        logging.getLogger("wardbeat").exception("The analysis failed")
        sys.exit(1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
