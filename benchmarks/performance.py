"""Measure the speed and the capacity in docs/performance.md, and write them into that page.

    python benchmarks/performance.py [--only files|beds]

Give it a quiet machine for a quarter of an hour. It needs the peers extra, and Linux.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import cycle, islice
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import load
import wfdb
from neurokit2 import ecg_process
from pages import DOCS, table, write_tables
from pipeline import MITDB, RATE_HZ, TIMED_RECORDS, real_minutes, write_wfdb
from wfdb.processing import xqrs_detect

Row = tuple[str, str]

HEADINGS = ("Measure", "Measured")
PEERS = {
    "wfdb's XQRS, beats alone": lambda ecg: xqrs_detect(ecg, RATE_HZ, verbose=False),
    "NeuroKit2's `ecg_process`": lambda ecg: ecg_process(ecg, RATE_HZ),
}
BEDS_TO_TRY = {1: range(1000, 0, -100), 3: range(600, 0, -100), 12: range(250, 0, -50)}
"""By the number of leads. The first count that is held is reported."""
# A child's peak memory starts from the size of its parent, so a small one stands between.
MEASURED = """import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
sys.exit(bool(status))"""


class Usage(NamedTuple):
    cpu_s: float
    peak_mb: float


def analyze(recording: Path, lead: str) -> Usage:
    """Of the whole process. A plugin that fails makes it raise."""
    command = [Path(sys.executable).with_name("wardbeat"), "analyze", recording, "--lead", lead]
    output = subprocess.check_output([sys.executable, "-c", MEASURED, *command, "--json"])
    return Usage(*map(float, output.split()))


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    began_s = time.process_time()
    work(*arguments)
    return time.process_time() - began_s


def beside_peers() -> Iterator[Row]:
    """They take turns on each record, so that a change in the machine's speed meets all alike."""
    signal_s, ours_s, theirs_s = 0.0, [], dict.fromkeys(PEERS, 0.0)
    for name in TIMED_RECORDS:
        ecg = wfdb.rdrecord(str(MITDB / name), channel_names=["MLII"]).p_signal[:, 0]
        signal_s += len(ecg) / RATE_HZ
        analyze(MITDB / name, "MLII")
        for peer, run in PEERS.items():
            run(ecg[: 60 * RATE_HZ])
            ours_s.append(analyze(MITDB / name, "MLII").cpu_s)
            theirs_s[peer] += cpu_seconds(run, ecg)
            ours_s.append(analyze(MITDB / name, "MLII").cpu_s)
    total_s = fmean(ours_s) * len(TIMED_RECORDS)
    speed = f"{signal_s / total_s:,.0f} times real time"
    yield "`analyze`, 30 minutes of one 360 Hz lead, whole process", speed
    for peer in PEERS:
        ratio, speed = theirs_s[peer] / total_s, f"{signal_s / theirs_s[peer]:,.0f} times real time"
        measured = f"{ratio:.1f} times as fast; the peer runs at {speed}"
        yield f"Beside {peer}", measured


def long_files() -> Iterator[Row]:
    """The longer is the shorter over and over, so that both are as hard."""
    usages, minutes = {}, list(islice(real_minutes(), 144))
    for hours in (2.4, 24):
        with tempfile.TemporaryDirectory() as folder:
            path = write_wfdb(Path(folder), islice(cycle(minutes), round(hours * 60)))
            usages[hours] = analyze(path, "ECG1")
    short_s, long_s = (usage.cpu_s / hours for hours, usage in usages.items())
    measured = f"{short_s:.2f} s and {long_s:.2f} s; {3600 / long_s:,.0f} times real time"
    yield "CPU for each hour, in 2.4 and in 24 hours", measured
    peaks = " and ".join(f"{usage.peak_mb:.0f} MB" for usage in usages.values())
    yield "Peak memory for the same", peaks


def run_beds(beds: int, leads: int) -> load.Outcome:
    outcome = load.run(MITDB.parent, beds, leads)
    print(f"{leads} leads, {outcome}", file=sys.stderr)
    return outcome


def most_held(leads: int) -> load.Outcome:
    for beds in BEDS_TO_TRY[leads]:
        if (outcome := run_beds(beds, leads)).held:
            return outcome
    sys.exit(f"Not even {beds} beds of {leads} leads were held.")


def live_beds() -> Iterator[Row]:
    full, few = most_held(1), run_beds(100, 1)
    measured = f"{full.beds:,}; none refused, and a lag of {full.lags_s[-1]:.1f} s at the end"
    yield "Live beds, one 250 Hz lead", measured
    worst_s = max(full.vf_flagged_s.values())
    measured = (
        f"{worst_s:.2f} s at worst of {full.vf_flags}; "
        f"{full.vf_flagged_on_the_minute_s:.2f} s when all measurements are due"
    )
    yield "From the message that completes a VF to its Flag", measured
    yield "Memory of all processes", f"{full.memory_mb:.0f} MB"
    few_ms, full_ms = sum(few.cpu_ms), sum(full.cpu_ms)
    shares = "{:.2f} for intake and delivery, {:.2f} for analysis".format(*full.cpu_ms)
    yield (
        f"CPU for each bed-second, at 100 and at {full.beds:,} beds",
        f"{few_ms:.2f} ms and {full_ms:.2f} ms ({shares})",
    )
    yield "Store, for each bed-second", f"{full.stored_kb:.1f} kB"
    for leads in (3, 12):
        held = most_held(leads)
        measured = f"{held.beds}, at {sum(held.cpu_ms):.2f} ms each and {held.memory_mb:.0f} MB"
        yield f"Live beds, {leads} leads", measured


def main() -> None:
    parts = {"files": (beside_peers, long_files), "beds": (live_beds,)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    warnings.simplefilter("ignore")  # NeuroKit2 makes hundreds.
    for name in [only] if only else parts:
        text = table(HEADINGS, [row for measure in parts[name] for row in measure()])
        print(text, end="\n\n", flush=True)
        write_tables(DOCS / "performance.md", {name: text})


if __name__ == "__main__":
    main()
