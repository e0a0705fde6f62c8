"""Speed of the default pipeline on one core, and the memory that `analyze` needs for a day.

python benchmarks/pipeline.py [--minutes 30] [--hours 24] [--format wfdb|csv]
"""

import argparse
import csv
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Analysis, Channel, Detector, Host, Profile, Samples, Step

SHARED = Path(os.environ.get("WARDBEAT_SHARED", Path(__file__).parents[2] / "shared"))
MITDB = SHARED / "data" / "mitdb"
START = datetime(2024, 1, 1, tzinfo=UTC)
RATE_HZ = 360
COUNTS_PER_MV = 200
TIMED_RECORDS = ("101", "119", "203")  # Sinus rhythm; bigeminy; AF with many PVCs and noise.
LEAST_TIMES_REAL_TIME = 200
MOST_MEMORY_MB = 400


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=30, help="of each timed record")
    parser.add_argument("--hours", type=float, default=24, help="of the long file")
    parser.add_argument("--format", choices=["wfdb", "csv"], default="wfdb")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print(f"{platform.platform()}, Python {platform.python_version()}, one core")

    # Memory comes first: a child's peak starts from the size of its parent.
    peak_mb = measure_long_file(round(options.hours * 60), options.format)
    slowest = measure_speed(options.minutes)
    if slowest < LEAST_TIMES_REAL_TIME or peak_mb >= MOST_MEMORY_MB:
        sys.exit(f"Missed: {LEAST_TIMES_REAL_TIME} times real time, in under {MOST_MEMORY_MB} MB.")


def measure_long_file(minutes: int, file_format: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        write = write_csv if file_format == "csv" else write_wfdb
        path = write(Path(folder), islice(real_minutes(), minutes))
        command = [Path(sys.executable).with_name("wardbeat"), "analyze", path, "--json"]
        with tempfile.TemporaryFile() as output:
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
            if status:
                sys.exit("wardbeat analyze failed.")
            output.seek(0)
            document = json.load(output)
    require_no_failure([episode["kind"] for episode in document["episodes"]])
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    cpu_s = usage.ru_utime + usage.ru_stime
    print(
        f"\nwardbeat analyze, {document['duration_s'] / 3600:.3g} h of two leads as {file_format}, "
        f"{len(document['beats'])} beats\n  peak memory {peak_mb:.0f} MB; {cpu_s:.1f} s of CPU "
        f"with start-up, {document['duration_s'] / cpu_s:.0f} times real time"
    )
    return peak_mb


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


def measure_speed(minutes: int) -> float:
    """Returns the slowest record's multiple of real time. Reading the file is not counted."""
    installed = list(Host().detectors.values())
    records = {
        name: list(islice(open_recording(MITDB / name, lead="MLII").chunks(60, START), minutes))
        for name in TIMED_RECORDS
    }
    analyse(records[TIMED_RECORDS[0]][:1], installed)  # Loads the models.
    print(f"\nDefault profile, one {RATE_HZ} Hz lead, {minutes} min of each record")
    speeds = []
    for name, pieces in records.items():
        speeds.append(60 * len(pieces) / analyse(pieces, installed))
        print(f"  mitdb {name}  {speeds[-1]:6.0f} times real time")

    # A run of its own, since reading the clock around every call slows the whole.
    spent_s: Counter[str] = Counter()
    detectors = [timed(detector, spent_s) for detector in installed]
    total_s = sum(analyse(pieces, detectors) for pieces in records.values())
    spent_s["(engine)"] = total_s - spent_s.total()
    signal_s = 60 * sum(map(len, records.values()))
    print("\nCPU for each second of signal")
    for name, cpu_s in spent_s.most_common():
        print(f"  {name:<18}{1000 * cpu_s / signal_s:6.3f} ms")
    return min(speeds)


def analyse(pieces: list[tuple[Channel, ...]], detectors: list[type[Detector]]) -> float:
    """Returns seconds of CPU."""
    analysis = Analysis(Profile.load(), detectors=detectors)
    began_s = time.process_time()
    for channels in pieces:
        analysis.feed(channels)
    results = analysis.finish()
    cpu_s = time.process_time() - began_s
    require_no_failure([episode.kind.name for episode in results.episodes])
    return cpu_s


def timed(detector: type[Detector], spent_s: Counter[str]) -> type[Detector]:
    def process(self: Detector, step: Step) -> None:
        began_s = time.process_time()
        detector.process(self, step)
        spent_s[detector.name] += time.process_time() - began_s

    return type(detector.__name__, (detector,), {"process": process})


def require_no_failure(episode_kinds: list[str]) -> None:
    if "plugin_failed" in episode_kinds:
        sys.exit("A plugin failed, so the figures would flatter.")


if __name__ == "__main__":
    main()
