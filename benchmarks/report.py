"""From a recording to its PDF report, by `analyze --report` and by upload, on one core.

    python benchmarks/report.py [--hours 24] [--format wfdb|csv] [--keep DIR]

The signal is real, and of two leads. The engine runs on loopback, on Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from statistics import median

from pipeline import RATE_HZ, real_minutes, write_csv, write_wfdb

MOST_STRIP_S, MOST_DAY_S, MOST_MEMORY_MB = 3, 180, 500
REPEATS = 5
LIVE_S = 300
UPLOADS = "/api/wards/4W/uploads"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="of the long recording")
    parser.add_argument("--format", choices=["wfdb", "csv"], default="wfdb")
    parser.add_argument("--keep", type=Path, help="a folder for the recordings and their reports")
    options = parser.parse_args()
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    write = write_csv if options.format == "csv" else write_wfdb
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary)
        for name in ("strip", "long"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        strip = write(folder / "strip", iter([next(real_minutes())[: 30 * RATE_HZ]]))
        long = write(folder / "long", islice(real_minutes(), round(options.hours * 60)))
        strip_s, _ = measure_command("30 s", strip, REPEATS)
        long_s, peak_mb = measure_command(f"{options.hours:g} h", long, 1)
        upload_s = measure_uploads(Path(temporary, "engine"), strip, long)
    if max(strip_s, upload_s) >= MOST_STRIP_S or long_s >= MOST_DAY_S or peak_mb >= MOST_MEMORY_MB:
        sys.exit(f"Missed: {MOST_STRIP_S} s, or {MOST_DAY_S} s and {MOST_MEMORY_MB} MB.")


def measure_command(title: str, recording: Path, repeats: int) -> tuple[float, float]:
    """The median seconds and peak megabytes of the whole process."""
    program, report = Path(sys.executable).with_name("wardbeat"), recording.with_suffix(".pdf")
    runs = []
    for _ in range(repeats):
        began_s = time.monotonic()
        process = subprocess.Popen(
            [program, "analyze", recording, "--report", report],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("wardbeat analyze failed, or a plugin did.")
        cpu_s, peak_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6
        runs.append((time.monotonic() - began_s, cpu_s, peak_mb))
    wall_s, cpu_s, peak_mb = map(median, zip(*runs, strict=True))
    print(
        f"analyze --report, {title}: {wall_s:.1f} s ({cpu_s:.1f} s of CPU), {peak_mb:.0f} MB; "
        f"the PDF has {report.stat().st_size / 1e6:.1f} MB",
        flush=True,
    )
    return wall_s, peak_mb


def measure_uploads(folder: Path, strip: Path, long: Path) -> float:
    """The median seconds from sending the strip to having its report."""
    # Not before now, since a child's peak memory starts from the size of its parent.
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
    from support import wait_for
    from support.ehr import Ehr
    from support.engine import Engine, is_accepted, recorded

    def upload(recording: Path) -> str:
        with ExitStack() as stack:
            paths = (path for path in recording.parent.iterdir() if path.suffix != ".pdf")
            files = [("files", stack.enter_context(path.open("rb"))) for path in paths]
            answer = engine.http.post(UPLOADS, files=files, timeout=600).raise_for_status()
        return f"{UPLOADS}/{answer.json()['id']}"

    def strips_s() -> Iterator[float]:
        for _ in range(REPEATS):
            began_s, report = time.monotonic(), f"{upload(strip)}/report"
            wait_for(lambda report=report: engine.http.get(report).is_success, 600)
            yield time.monotonic() - began_s

    def live_s(name: str) -> Iterator[float]:
        for number in range(3):
            bed = f"{name}{number}"
            waveforms = recorded("mitdb/101", 0, LIVE_S, bed=bed, patient=bed)
            began_s = time.monotonic()
            assert all(map(is_accepted, engine.send(waveforms)))
            engine.settle()
            yield time.monotonic() - began_s

    with Ehr() as ehr, Engine(folder, ehr.url) as engine:
        engine.run("users", "add", "nurse", "--role", "clinician")
        token = engine.run("users", "token", "nurse").stdout.strip()
        engine.http.headers["Authorization"] = f"Bearer {token}"
        strip_s = median(strips_s())
        print(f"Upload, 30 s: {strip_s:.1f} s until the PDF is fetched", flush=True)
        alone_s = median(live_s("alone"))
        path = upload(long)
        wait_for(lambda: engine.http.get(path).json()["progress"], 600)
        beside_s = median(live_s("beside"))
        if engine.http.get(path).json()["state"] != "running":
            sys.exit("The long upload ended before the live messages did. Give more --hours.")
        print(
            f"{LIVE_S} live messages taken in and analysed: {alone_s:.2f} s alone, "
            f"{beside_s:.2f} s while an upload is analysed on the same core"
        )
    return strip_s


if __name__ == "__main__":
    main()
