"""Where the time goes, by a sampling profiler. Writes its table into docs/performance.md.

    python benchmarks/time_shares.py

It needs the peers extra, Linux, and the right to trace a process. It takes three minutes.
"""

import asyncio
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import load
from pages import DOCS, table, write_tables
from pipeline import MITDB, TIMED_RECORDS

from support import free_port
from support.engine import Engine

PY_SPY, WARDBEAT = (Path(sys.executable).with_name(name) for name in ("py-spy", "wardbeat"))
BEDS, SECONDS, WARM_UP_S, SAMPLED_S = 1000, 100, 30, 60
PARTS = {
    "networks": r"/onnxruntime/",
    "describing beats": r"/models/beat_class/",
    "filters and windows": r"/models/",
    "the detectors' rules": r"/plugins/",
    "cutting and resampling": r"/engine/signal/",
    "calling the detectors": r"/engine/(pipeline|sdk)/",
    "checkpoints and traces": r"/engine/worker/(checkpoints|segments)\.py",
    "the store": r"/engine/store/|/sqlalchemy/",
    "reading the file": r"/adapters/recordings/",
    "HL7": r"/adapters/hl7v2/",
    "FHIR": r"/adapters/fhir/",
    "other work of the engine": r"/engine/",
    "sockets and the event loop": r"/asyncio/",
}
"""A sample belongs to its innermost frame that matches, and there to the first match."""


def part_of(frames: list[str]) -> str:
    if any(frame.startswith("_find_and_load") for frame in frames):
        return "imports"
    matches = (name for frame in frames[::-1] for name in PARTS if re.search(PARTS[name], frame))
    return next(matches, "the rest")


def sample(rate_hz: int, *target: object) -> Counter[str]:
    parts: Counter[str] = Counter()
    # A stack that changes while it is read can come out garbled.
    with tempfile.NamedTemporaryFile("r", errors="replace") as out:
        options = f"record --nonblocking --full-filenames --format raw --rate {rate_hz}".split()
        command = [PY_SPY, *options, "--output", out.name, *map(str, target)]
        # Its exit status is not to be relied on once its target has ended.
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        for line in out:
            stack, _, count = line.rpartition(" ")
            parts[part_of(stack.split(";"))] += int(count)
    if not parts:
        sys.exit(f"py-spy took no samples: {run.stderr}")
    return parts


def recordings() -> Counter[str]:
    commands = ((WARDBEAT, "analyze", MITDB / n, "--lead", "MLII", "--json") for n in TIMED_RECORDS)
    return sum((sample(500, "--", *command) for command in commands), Counter())


async def live(engine: Engine, port: int, beds: list[list[bytes]]) -> list[Counter[str]]:
    """Of `serve`, and of all its analysis processes."""
    driving = asyncio.create_task(load.drive(engine, port, beds))
    await asyncio.sleep(WARM_UP_S)
    targets = (("--duration", SAMPLED_S, "--pid", each.name) for each in engine.family())
    serve, *others = await asyncio.gather(*(asyncio.to_thread(sample, 25, *t) for t in targets))
    await driving
    return [serve, sum(others, Counter())]


def in_words(parts: Counter[str]) -> str:
    shares = ((name, count / parts.total()) for name, count in parts.most_common())
    return ", ".join(f"{name} {share:.0%}" for name, share in shares if share >= 0.03)


def main() -> None:
    beds, port = load.scripts(MITDB.parent, BEDS, 1, SECONDS), free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        Engine(folder, f"http://127.0.0.1:{port}/fhir") as engine,
    ):
        serve, analysis = asyncio.run(live(engine, port, beds))
    profiles = {
        "`analyze`, 30 minutes": recordings(),
        f"Analysis of {BEDS:,} live beds": analysis,
        "Their intake and delivery": serve,
    }
    rows = [(name, in_words(parts), f"{parts.total():,}") for name, parts in profiles.items()]
    text = table(("Process", "Shares of 3% or more", "Samples"), rows)
    print(text)
    write_tables(DOCS / "performance.md", {"shares": text})


if __name__ == "__main__":
    main()
