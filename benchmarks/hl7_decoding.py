"""How fast HL7 v2 waveforms decode, and what an endless frame costs in memory.

Run: python benchmarks/hl7_decoding.py
Needs the test extra, and the shared folder (WARDBEAT_SHARED, default ../shared).
"""

import asyncio
import os
import resource
import sys
import time
import timeit
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import hl7
import numpy as np

from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.hl7v2.framing import END, START, wrap
from wardbeat.adapters.hl7v2.reader import Reader
from wardbeat.adapters.hl7v2.source import MllpSettings, MllpSource
from wardbeat.engine import Channel, Patient, Waveform

SHARED = Path(os.environ.get("WARDBEAT_SHARED", Path(__file__).parents[2] / "shared"))
TWELVE_LEADS = SHARED / "wire/samples/hl7v2/wcm-mindray-egateway-12lead.hl7"
MESSAGES = 5000


class NullIntake:
    """Stores nothing, so that only the source is measured."""

    def __init__(self) -> None:
        self.address: asyncio.Future[str] = asyncio.Future()

    async def accept(self, *_: object) -> None: ...

    async def reject(self, *_: object) -> None: ...

    def warn(self, _: object) -> None: ...

    def ready(self, address: str) -> None:
        self.address.set_result(address)


def cpu_ms(*works: tuple[Callable[[], object], int]) -> list[float]:
    """The median cost of each piece of work. They take turns, so that all meet the same load."""
    rounds_s = [
        [
            timeit.timeit(work, timer=time.process_time, number=count) / count
            for work, count in works
        ]
        for _ in range(15)
    ]
    return list(1e3 * np.median(rounds_s, axis=0))


def one_lead(seconds: int) -> bytes:
    samples = np.round(np.sin(np.arange(500 * seconds) / 20), 3).astype(np.float32)
    channel = Channel("ecg", "II", 500, datetime.now(UTC), samples)
    return encode_waveform(Waveform((channel,), patient=Patient("1")))


async def over_a_socket() -> tuple[float, float]:
    """Growth in MB under a 200 MB frame, and CPU in ms for each acknowledged message."""
    intake = NullIntake()
    serving = asyncio.create_task(MllpSource("bench", MllpSettings(port=0)).run(intake))
    port = int((await intake.address).rpartition(":")[2])
    reader, writer = await asyncio.open_connection("127.0.0.1", port)

    before_kb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    writer.write(START + one_lead(1))
    for _ in range(200):
        writer.write(b"1^" * 500_000)
        await writer.drain()
    writer.write(END)
    assert b"too large" in await reader.readuntil(END)
    growth_mb = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1024

    began_s = time.process_time()
    writer.write(wrap(one_lead(1)) * MESSAGES)
    for _ in range(MESSAGES):
        assert b"MSA|CA" in await reader.readuntil(END)
    each_ms = 1e3 * (time.process_time() - began_s) / MESSAGES
    writer.close()
    serving.cancel()
    return growth_mb, each_ms


def main() -> None:
    growth_mb, each_ms = asyncio.run(over_a_socket())
    raw, reader = TWELVE_LEADS.read_bytes(), Reader(others=False)
    assert len(reader.read(raw)[0].contents()[0].channels) == 14  # With pleth and pressure.
    short, long = one_lead(6), one_lead(60)
    ours_ms, theirs_ms, short_ms, long_ms = cpu_ms(
        (lambda: reader.read(raw)[0].contents(), 30),
        (lambda: hl7.parse(raw.decode().replace("\n", "\r")), 1),
        (lambda: reader.read(short), 50),
        (lambda: reader.read(long), 10),
    )
    growth = long_ms / short_ms
    print(f"12 leads, 1 s: {ours_ms:.2f} ms to decode; python-hl7 parses in {theirs_ms:.0f} ms")
    print(f"  {theirs_ms / ours_ms:.0f} times as fast (goal: 30 or more)")
    print(f"1 lead, 1 s, from socket to acknowledgement, both ends: {each_ms:.3f} ms of CPU")
    print(f"Ten times the samples take {growth:.1f} times as long (goal: 10 or less)")
    print(f"A 200 MB frame grows the process by {growth_mb:.0f} MB (goal: under 100)")
    sys.exit(theirs_ms / ours_ms < 30 or growth > 10 or growth_mb >= 100)


if __name__ == "__main__":
    main()
