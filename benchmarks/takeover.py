"""How long live beds go unanalysed when part of a cluster fails, or a worker leaves or joins.

    python benchmarks/takeover.py --data ../shared/data

Everything runs on loopback with the default settings, and ends by itself. The exit status is 1 if
a worker's beds wait over 10 s, or a ward change takes over 2 s.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from statistics import median
from threading import Event

from sqlalchemy import text
from sqlalchemy.exc import OperationalError

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import wait_for
from support.cluster import Cluster
from support.ehr import Ehr
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Host, Location, Patient, Waveform
from wardbeat.engine.admin.wards import WardEditor
from wardbeat.engine.store import partitions

LAYOUT = [["intake"], ["worker", "delivery"], ["worker", "delivery"]]
RECORD = "mitdb/119"
"""Bigeminy and frequent PVCs for half an hour, so each bed has alerts open."""
TAKEOVER_S, WARD_CHANGE_S = 10, 2
ANALYSED_UNTIL = text("""
    SELECT min(coalesce((
        SELECT received_s FROM message
        WHERE id <= position AND slot % (SELECT count(*) FROM progress) = partition
        ORDER BY id DESC LIMIT 1
    ), 'Infinity')) FROM progress
""")
OPEN_PVC_ALERTS = text("SELECT count(*) FROM finding WHERE is_alerting AND kind = 'frequent_pvcs'")


class Trial:
    def __init__(self, cluster: Cluster, data: Path, beds: int) -> None:
        self.cluster, self.data, self.beds = cluster, data, beds

    def feed(self, stop: Event) -> None:
        """Every bed at the top of each second."""
        began_s = time.monotonic()
        pieces = open_recording(self.data / RECORD, lead="MLII").chunks(1, datetime.now(UTC))
        for due_s, channels in zip(count(1), pieces):
            if stop.wait(began_s + due_s - time.monotonic()):
                return
            self.cluster.intake.deliver(
                Waveform(tuple(channels), Location("4W", None, str(bed)), Patient(f"P{bed}"))
                for bed in range(self.beds)
            )

    def ask(self, query: object) -> float | None:
        try:
            with self.cluster.store.read() as session:
                return session.connection().scalar(query)
        except OperationalError:
            return None

    def longest_wait_s(self, is_over: Callable[[], object], struck_s: float) -> float:
        """The most that any partition's committed analysis stood behind the present."""
        longest_s, until_s = 0.0, struck_s
        while True:
            until_s = self.ask(ANALYSED_UNTIL) or until_s
            behind_s = time.time() - max(until_s, struck_s)
            longest_s = max(longest_s, behind_s)
            if until_s > struck_s + 1 and behind_s < 1 and is_over():
                return longest_s
            assert behind_s < 120, "the cluster does not recover"
            time.sleep(0.1)

    def measure(self, fault: Callable[[], object]) -> float:
        self.cluster.mend()
        self.longest_wait_s(lambda: True, time.time())
        struck_s = time.time()
        with fault() as is_over:
            return self.longest_wait_s(is_over, struck_s)

    def courier(self):
        return next(w for w in self.cluster.workers if "sink ehr" in self.cluster.work_of(w))

    def is_alone(self, gone) -> Callable[[], bool]:
        """Whether the other worker has every partition, and the sink."""
        [other] = [worker for worker in self.cluster.workers if worker is not gone]
        with self.cluster.store.read() as session:
            leases = len(partitions.every(session)) + 1
        return lambda: len(self.cluster.work_of(other)) == leases

    @contextmanager
    def nothing(self) -> Iterator[Callable[[], bool]]:
        end_s = time.monotonic() + 5
        yield lambda: time.monotonic() > end_s

    @contextmanager
    def kill(self) -> Iterator[Callable[[], bool]]:
        (victim := self.courier()).crash()
        yield self.is_alone(victim)

    @contextmanager
    def pause(self) -> Iterator[Callable[[], bool]]:
        with (victim := self.courier()).paused():
            yield self.is_alone(victim)

    @contextmanager
    def cut_off(self) -> Iterator[Callable[[], bool]]:
        [victim] = [worker for worker in self.cluster.workers if worker is not self.courier()]
        with self.cluster.cut_off(victim):
            yield self.is_alone(victim)

    @contextmanager
    def leave_and_join(self) -> Iterator[Callable[[], bool]]:
        (leaver := self.courier()).process.terminate()

        def is_back() -> bool:
            if not leaver.is_running:
                self.left = leaver.start(wait=False).process
            return leaver.process is self.left and bool(self.cluster.work_of(leaver))

        self.left = None
        yield is_back

    @contextmanager
    def kill_nats(self) -> Iterator[Callable[[], bool]]:
        self.cluster.stream_leader().kill()
        yield lambda: True

    @contextmanager
    def pause_nats(self) -> Iterator[Callable[[], bool]]:
        with self.cluster.stream_leader().paused():
            yield lambda: True

    @contextmanager
    def restart_postgres(self) -> Iterator[Callable[[], bool]]:
        self.cluster.postgres.crash()
        self.cluster.postgres.start()
        yield lambda: True

    def ward_change_s(self) -> float:
        """From switching a plugin off until its alert has ended on every bed."""
        self.cluster.mend()
        wait_for(lambda: self.ask(OPEN_PVC_ALERTS) == self.beds, 300)
        with self.cluster.store.write() as session:
            editor = WardEditor(session, Host().detectors, "benchmark")
            editor.add("4W", "default")
            editor.change("4W", "pvc", enabled=False)
        changed_s = time.monotonic()
        wait_for(lambda: self.ask(OPEN_PVC_ALERTS) == 0)
        return time.monotonic() - changed_s


def report(trial: Trial, rounds: int) -> bool:
    faults = {
        "Nothing fails": trial.nothing,
        "A worker is killed": trial.kill,
        "A worker is paused": trial.pause,
        "A worker is cut off from NATS": trial.cut_off,
        "A worker leaves, and joins again": trial.leave_and_join,
        "The leading NATS server is killed": trial.kill_nats,
        "The leading NATS server is paused": trial.pause_nats,
        "PostgreSQL crashes, and is started at once": trial.restart_postgres,
    }
    print(f"| With {trial.beds} beds | Median of {rounds} | Worst |\n|---|---|---|")
    met = True
    for name, fault in faults.items():
        waits_s = [trial.measure(fault) for _ in range(rounds)]
        print(f"| {name} | {median(waits_s):.1f} s | {max(waits_s):.1f} s |", flush=True)
        met &= max(waits_s) <= TAKEOVER_S or "worker" not in name
    change_s = trial.ward_change_s()
    print(f"\nA ward change took effect on every bed in {change_s:.1f} s.")
    return met and change_s <= WARD_CHANGE_S


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--beds", type=int, default=100)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()

    with (
        tempfile.TemporaryDirectory() as folder,
        Ehr() as ehr,
        Cluster(folder, ehr.url, LAYOUT, durable=True) as cluster,
        ThreadPoolExecutor(1) as pool,
    ):
        trial, stop = Trial(cluster, options.data, options.beds), Event()
        feeding = pool.submit(trial.feed, stop)
        try:
            return 0 if report(trial, options.rounds) else 1
        finally:
            stop.set()
            feeding.result()


if __name__ == "__main__":
    sys.exit(main())
