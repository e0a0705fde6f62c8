"""What a bed costs each part of a cluster, and what many beds would. Writes docs/performance.md.

    python benchmarks/cluster_costs.py [--beds 300]

It runs on loopback, on Linux, for two minutes.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import load
from pages import DOCS, table, write_tables
from sqlalchemy import text

from support import SHARED
from support.cluster import Cluster
from support.ehr import Ehr

LAYOUT = [["intake"], ["worker"], ["worker"], ["delivery"]]
WARM_UP_S, MEASURED_S = 30, 60
"""A whole minute holds one of each periodic cost."""
SIZES = (10_000, 100_000)
BYTES = {
    "Growth of the database": "SELECT pg_database_size(current_database())",
    "PostgreSQL's write-ahead log": "SELECT pg_current_wal_lsn() - '0/0'",
}


def family_cpu_s(pid: int) -> float:
    """Of a process and all that it started, whether or not they still run."""
    try:
        ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except (FileNotFoundError, ProcessLookupError):
        return 0.0
    own_s = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return own_s + sum(family_cpu_s(int(child)) for child in children)


def spent(cluster: Cluster) -> dict[str, float]:
    """Seconds of CPU for each part, and then the `BYTES`."""
    parts = {
        "Intake": [cluster.intake],
        "Analysis": cluster.workers,
        "Delivery": cluster.nodes[-1:],
        "NATS, all three servers": cluster.nats,
        "PostgreSQL": [cluster.postgres],
    }
    cpu_s = {name: sum(family_cpu_s(x.process.pid) for x in each) for name, each in parts.items()}
    with cluster.store.read() as session:
        ask = session.connection().scalar
        return cpu_s | {name: float(ask(text(query))) for name, query in BYTES.items()}


def measure(cluster: Cluster, beds: list[list[bytes]]) -> dict[str, float]:
    """For each bed-second."""
    start_s = int(time.time())
    for second in range(WARM_UP_S + MEASURED_S):
        due_s = start_s + second + 1
        time.sleep(max(due_s - time.time(), 0))
        if second == WARM_UP_S:
            before = spent(cluster)
        times = load.stamp(due_s - 1), load.stamp(due_s)
        framed = (load.message(bed, second, times, rows[second]) for bed, rows in enumerate(beds))
        cluster.intake.deliver(message[1:-2] for message in framed)
    time.sleep(max(due_s + 1 - time.time(), 0))
    after = spent(cluster)
    return {name: (after[name] - before[name]) / MEASURED_S / len(beds) for name in after}


def row(name: str, cost: float) -> tuple[str, ...]:
    if name in BYTES:
        return name, f"{cost / 1e3:.1f} kB", *(f"{cost * n / 1e6:,.0f} MB/s" for n in SIZES)
    return name, f"{cost * 1e3:.2f} ms", *(f"{cost * n:.0f} cores" for n in SIZES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=SHARED / "data")
    parser.add_argument("--beds", type=int, default=300)
    options = parser.parse_args()
    beds = load.ordinary_scripts(options.data, options.beds, 1, WARM_UP_S + MEASURED_S)
    with (
        tempfile.TemporaryDirectory() as folder,
        Ehr() as ehr,
        Cluster(folder, ehr.url, LAYOUT, durable=True) as cluster,
    ):
        costs = measure(cluster, beds)
    headings = ("Part", f"A bed-second, with {options.beds} beds", *(f"{n:,} beds" for n in SIZES))
    sizing = table(headings, [row(name, cost) for name, cost in costs.items()])
    print(sizing)
    write_tables(DOCS / "performance.md", {"sizing": sizing})


if __name__ == "__main__":
    main()
