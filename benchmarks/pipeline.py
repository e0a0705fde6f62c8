"""What each plugin costs on one core, and whether the optional ones' memory grows with time.

    python benchmarks/pipeline.py

It writes its table into docs/performance.md. It runs on Linux.
"""

import csv
import os
import pickle
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import cycle, islice
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pages import DOCS, table, write_tables

from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Analysis, Channel, Host, Profile, Samples
from wardbeat.engine.pipeline.guard import Call, Guard

SHARED = Path(os.environ.get("WARDBEAT_SHARED", Path(__file__).parents[2] / "shared"))
MITDB = SHARED / "data" / "mitdb"
START = datetime(2024, 1, 1, tzinfo=UTC)
RATE_HZ = 360
COUNTS_PER_MV = 200
TIMED_RECORDS = ("101", "119", "203")  # Sinus rhythm; bigeminy; AF with many PVCs and noise.
HOURS = 4
MOST_DEFAULT_MS, MOST_OPTIONAL_MS = 1, 3


def real_minutes() -> Iterator[Samples]:
    """The train records one after another, a minute at a time, with a column for each lead."""
    with (MITDB / "RECORDS.csv").open() as file:
        names = [row["record"] for row in csv.DictReader(file) if row["split"] == "train"]
    for name in cycle(names):
        for channels in islice(open_recording(MITDB / name).chunks(60, START), 30):
            yield np.column_stack([channel.samples for channel in channels])


def write_wfdb(folder: Path, minutes: Iterator[Samples]) -> Path:
    length = 0
    with (folder / "day.dat").open("wb") as file:
        for minute in minutes:
            file.write(np.rint(minute * COUNTS_PER_MV).astype("<i2").tobytes())
            length += len(minute)
    signals = "".join(f"day.dat 16 {COUNTS_PER_MV}/mV 16 0 0 0 0 ECG{n}\n" for n in (1, 2))
    (folder / "day.hea").write_text(f"day 2 {RATE_HZ} {length}\n{signals}")
    return folder / "day.hea"


def write_csv(folder: Path, minutes: Iterator[Samples]) -> Path:
    with (folder / "day.csv").open("w") as file:
        file.write("time (s),ECG1 (mV),ECG2 (mV)\n")
        for number, minute in enumerate(minutes):
            times_s = 60 * number + np.arange(len(minute)) / RATE_HZ
            rows = np.column_stack([times_s, minute])
            file.write("%.3f,%.3f,%.3f\n" * len(rows) % tuple(rows.ravel().tolist()))
    return folder / "day.csv"


def costs_ms(profile: Profile, lead: str | None) -> Counter[str]:
    """For each second of signal, by plugin and for the engine. Reading files is not counted."""
    spent_s: Counter[str] = Counter()

    def timed(_: Guard, call: Call, method: Callable[[object], object], work: object) -> object:
        began_s = time.perf_counter()
        result = method(work)
        spent_s[call.name] += time.perf_counter() - began_s
        return result

    records = [list(open_recording(MITDB / n, lead=lead).chunks(60, START)) for n in TIMED_RECORDS]
    analyse(profile, records[0][:6])  # Loads the models.
    began_s = time.perf_counter()
    with patch.object(Guard, "call", timed):
        signal_s = sum(analyse(profile, pieces) for pieces in records)
    spent_s["engine"] = time.perf_counter() - began_s - spent_s.total()
    return Counter({name: 1000 * cpu_s / signal_s for name, cpu_s in spent_s.items()})


def analyse(profile: Profile, pieces: list[tuple[Channel, ...]]) -> float:
    """Returns the seconds of signal."""
    analysis = Analysis(profile)
    for channels in pieces:
        analysis.feed(channels)
    results = analysis.finish()
    if any(episode.kind.name == "plugin_failed" for episode in results.episodes):
        sys.exit("A plugin failed, so the figures would flatter.")
    return results.duration_s


def memory_by_hour(profile: Profile) -> Iterator[tuple[float, float]]:
    """The process in MB and the detectors' state in kB, as one stream goes on."""
    analysis = Analysis(profile)
    for minute, samples in enumerate(islice(real_minutes(), 60 * HOURS), 1):
        start = START + timedelta(minutes=minute)
        analysis.feed(Channel("ecg", f"ECG{n}", RATE_HZ, start, samples[:, n]) for n in (0, 1))
        # A live bed hands its results on.
        analysis._results.beats.clear()
        analysis._results.measurements.clear()
        if minute % 60 == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            state = pickle.dumps(analysis._pipeline)
            yield pages * os.sysconf("SC_PAGE_SIZE") / 1e6, len(state) / 1e3


def main() -> None:
    default = everything = Profile.load()
    optional = [name for name in Host().detectors if name not in default.plugins]
    for name in optional:
        everything = everything.with_plugin(name, enabled=True)
    memory = list(memory_by_hour(everything))
    columns = [(costs_ms(default, lead), costs_ms(everything, lead)) for lead in ("MLII", None)]
    default_ms = [plain.total() for plain, _ in columns]
    added_ms = [full.total() - plain.total() for plain, full in columns]
    rows = [
        *((f"`{name}`", [plain[name] for plain, _ in columns]) for name in default.plugins),
        ("The engine", [plain["engine"] for plain, _ in columns]),
        ("**The default profile**", default_ms),
        *((f"`{name}`", [full[name] for _, full in columns]) for name in optional),
        (f"**Added by all {len(optional)}**", added_ms),
    ]
    text = table(
        ("ms for each second of signal", "One lead", "Two leads"),
        [(title, *(f"{each:.2f}" for each in costs)) for title, costs in rows],
    )
    process_mb, state_kb = (", ".join(f"{x:.0f}" for x in xs) for xs in zip(*memory, strict=True))
    text += (
        f"\n\nWith all plugins on two leads, after each of {HOURS} hours the process has "
        f"{process_mb} MB,\nand the detectors' state {state_kb} kB."
    )
    print(text)
    write_tables(DOCS / "performance.md", {"plugins": text})
    sys.exit(default_ms[0] > MOST_DEFAULT_MS or max(added_ms) > MOST_OPTIONAL_MS)


if __name__ == "__main__":
    main()
