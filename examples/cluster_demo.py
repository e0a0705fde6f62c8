"""The demo ward on a cluster, with a worker killed during its cardiac arrest.

It starts PostgreSQL, three NATS servers and four nodes on loopback, and removes them afterwards.
"""

import argparse
import secrets
import signal
import sys
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.cli import run
from support.cluster import Cluster
from wardbeat.adapters.simulator.receiver import FhirReceiver, FlagUpdate, receiving
from wardbeat.adapters.simulator.script import BEDS, BUFFERED_S
from wardbeat.engine import Location, Patient, Waveform

LAYOUT = [["intake"], ["worker"], ["worker"], ["delivery"]]
ARREST_BED, KILL_AT_S, RESTART_AT_S = 5, 30, 45


def say(news: str) -> None:
    print(f"{time.strftime('%H:%M:%S')}  {news}", flush=True)


def show(flag: FlagUpdate) -> None:
    say(f"{flag.bed}  {'ALERT' if flag.active else 'ended'}  {flag.priority:<6}  {flag.title}")


def place(bed: int) -> Location:
    return Location("DEMO", None, f"bed-{bed}")


def introduce(cluster: Cluster) -> None:
    options, password = ("--config", cluster.intake.file), secrets.token_urlsafe(12)
    run("users", "add", "demo", "--role", "admin", *options)
    run("users", "password", "demo", *options, typed=password)
    print(f"Console: {cluster.intake.url}, as demo with the password {password}")
    print(f"Status:  {Path(sys.executable).with_name('wardbeat')} status --config {options[1]}\n")
    for bed in BEDS:
        print(f"  {place(bed.number)}  simulated: {bed.story}")
    print(flush=True)


def stream(cluster: Cluster, seconds: int) -> None:
    began_s, shares = time.monotonic(), None
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=BUFFERED_S)
    signals = {bed.number: bed.signal(start) for bed in BEDS}
    for due_s in range(1 - BUFFERED_S, seconds + 1):
        time.sleep(max(began_s + due_s - time.monotonic(), 0))
        cluster.intake.deliver(
            Waveform(next(each_second), place(bed), Patient(f"DEMO{bed:04}"))
            for bed, each_second in signals.items()
        )
        if due_s == KILL_AT_S:
            victim = cluster.worker_of(place(ARREST_BED))
            say(f"Killing worker {cluster.workers.index(victim) + 1}, which has bed {ARREST_BED}.")
            victim.crash()
        elif due_s == RESTART_AT_S:
            say("Starting it again.")
            victim.start(wait=False)
        if shares != (shares := list(map(cluster.share_of, cluster.workers))):
            say(f"Worker 1 has {shares[0]} partitions, and worker 2 has {shares[1]}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=60)
    seconds = parser.parse_args().seconds

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting PostgreSQL, three NATS servers, an intake, two workers and a delivery node.")
    chart = FhirReceiver(show)
    with (
        suppress(KeyboardInterrupt),
        tempfile.TemporaryDirectory(prefix="wardbeat-cluster-") as folder,
        receiving(chart) as url,
    ):
        sinks = {"ehr": {"type": "fhir", "url": url, "find_patients": False}}
        with Cluster(folder, url, LAYOUT, sinks=sinks) as cluster:
            introduce(cluster)
            stream(cluster, seconds)
            cluster.intake.settle()
    counts = chart.counts()
    print(f"\nThe FHIR endpoint received {counts['Flag']} Flags. Every server is stopped.")


if __name__ == "__main__":
    try:
        main()
    except pytest.skip.Exception as missing:
        sys.exit(f"The demo {missing}")
