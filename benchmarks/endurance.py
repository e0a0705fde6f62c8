"""A day of real signal through the real engine: memory, store size, recovery and message size.

    python benchmarks/endurance.py --data ../shared/data

Retention is cut to seconds, so that pruning starts at once. It runs on loopback, on Linux.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import islice
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.ehr import Ehr
from support.engine import LONG_AGO, Engine, is_accepted
from wardbeat.adapters.recordings import open_recording
from wardbeat.engine import Channel, Location, Patient, Waveform

RATE_HZ = 360
SETTINGS = """
[analysis]
feed_lost_after_s = 86400
[retention]
messages_days = 0.00005
findings_days = 0.00005
"""


def real_signal(data: Path) -> np.ndarray:
    records = [open_recording(data / "mitdb" / name) for name in ("106", "115", "209", "223")]
    return np.concatenate([next(each.chunks(1800, LONG_AGO))[0].samples for each in records])


def messages(samples: np.ndarray, block_s: int, bed: str) -> Iterator[Waveform]:
    for number in range(sys.maxsize):
        first = number * block_s * RATE_HZ % len(samples)
        start = LONG_AGO + timedelta(seconds=number * block_s)
        channel = Channel("ecg", "II", RATE_HZ, start, samples[first : first + block_s * RATE_HZ])
        yield Waveform((channel,), Location("4W", None, bed), Patient(bed))


def feed(engine: Engine, waveforms: Iterator[Waveform], count: int) -> None:
    assert all(map(is_accepted, engine.send(islice(waveforms, count))))
    engine.settle()


def recovery_s(engine: Engine) -> float:
    engine.kill()
    started = time.monotonic()
    engine.start()
    return time.monotonic() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--hours", type=int, default=24)
    options = parser.parse_args()
    samples = real_signal(options.data)

    with (
        tempfile.TemporaryDirectory() as folder,
        Ehr() as ehr,
        Engine(folder, ehr.url, SETTINGS) as engine,
    ):
        for block_s in (1, 10, 100):
            waveforms = messages(samples, block_s, f"{block_s} s")
            feed(engine, waveforms, 1)
            before_s = sum(engine.cpu_seconds())
            feed(engine, waveforms, 1800 // block_s)
            per_second_ms = (sum(engine.cpu_seconds()) - before_s) / 1.8
            print(f"Messages of {block_s:3} s: {per_second_ms:.2f} ms of CPU per signal second")
        print(f"Ready {recovery_s(engine):.1f} s after kill -9")

        # Nothing is pruned after a bed's unsaved message, and those beds would be saved only after
        # two minutes of the clock, which is half a day here. A drain saves them.
        engine.stop()
        engine.start()
        day = messages(samples, 1, "day")
        print("hour  memory MB  store MB")
        for hour in range(1, options.hours + 1):
            feed(engine, day, 3600)
            store_mb = Path(folder, "wardbeat.db").stat().st_size / 1e6
            print(f"{hour:4} {engine.memory_mb():10.0f} {store_mb:9.0f}", flush=True)
        print(f"Ready {recovery_s(engine):.1f} s after kill -9")


if __name__ == "__main__":
    main()
