"""Many live beds on the real engine, with the monitors and the EHR on the same machine.

    python benchmarks/load.py [--beds 1000] [--leads 1] [--seconds 150]

Every bed's message is due at the top of each second, and delays count from then. Each connection
waits for one acknowledgement before it sends its next message. Some beds go into a real VF, each
a second after the one before, around the second in which all minute measurements are due. It runs
on loopback, on Linux, and ends by itself.
"""

import argparse
import asyncio
import csv
import json
import math
import sys
import tempfile
import time
from collections import deque
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import SHARED, free_port
from support.engine import LONG_AGO, Engine, kind_of
from wardbeat.adapters.recordings import open_recording

RATE_HZ = 250
CONNECTIONS = 100
VF_RECORD, VF_ONSET_S = "cudb/cu01", 214
VF_BEDS = 40
EXCERPT_S = 400
LEADS = ("II", "V1", "I", "III", "AVR", "AVL", "AVF", "V2", "V3", "V4", "V5", "V6")


@dataclass
class Outcome:
    beds: int
    sent: int = 0
    refused: int = 0
    acknowledged_s: list[float] = field(default_factory=list)
    vf_expected: int = 0
    vf_flagged_s: dict[int, float] = field(default_factory=dict)
    """By the second of the run in which the finding was complete."""
    vf_flags: int = 0
    measurements: int = 0
    lags_s: list[float] = field(default_factory=list)
    memory_mb: float = 0.0
    cpu_ms: list[float] = field(default_factory=list)
    """For each bed-second: of `serve`, then of each analysis process."""
    own_cpu_ms: float = 0.0
    stored_kb: float = 0.0
    """For each bed-second."""

    @property
    def held(self) -> bool:
        answered = len(self.acknowledged_s) == self.sent and not self.refused
        flagged = self.vf_flags == self.vf_expected and max(self.vf_flagged_s.values()) <= 2
        return answered and flagged and self.lags_s[-1] <= 2

    @property
    def vf_flagged_on_the_minute_s(self) -> float:
        delays_s = (delay_s for second, delay_s in self.vf_flagged_s.items() if second % 60 == 0)
        return max(delays_s, default=math.nan)

    def __str__(self) -> str:
        waits_s = self.acknowledged_s or [math.nan]
        delays_s = list(self.vf_flagged_s.values()) or [math.nan]
        return (
            f"{self.beds} beds {'held' if self.held else 'NOT held'}: {self.refused} refused and "
            f"{self.sent - len(self.acknowledged_s)} unanswered of {self.sent}; acknowledged in "
            f"{np.percentile(waits_s, 99):.2f} s (p99)\n"
            f"  VF to Flag: {self.vf_flags} of {self.vf_expected}, median "
            f"{np.median(delays_s):.2f} s, worst {max(delays_s):.2f} s, on the minute "
            f"{self.vf_flagged_on_the_minute_s:.2f} s\n"
            f"  lag, worst in each 10 s: {' '.join(f'{lag_s:.1f}' for lag_s in self.lags_s)}\n"
            f"  {self.measurements} measurements delivered; memory {self.memory_mb:.0f} MB\n"
            f"  CPU per bed-second: {sum(self.cpu_ms):.2f} ms "
            f"({' + '.join(f'{each:.2f}' for each in self.cpu_ms)}), "
            f"and {self.own_cpu_ms:.2f} ms for monitors and EHR\n"
            f"  {self.stored_kb:.1f} kB stored per bed-second"
        )


def observation_rows(record: Path, leads: int) -> list[bytes]:
    """The OBX rows of each second. Leads that the record lacks are mixed from those it has."""
    channels = next(open_recording(record).chunks(EXCERPT_S, LONG_AGO))
    times_s = np.arange(EXCERPT_S * RATE_HZ) / RATE_HZ
    first, last = (
        np.interp(times_s * each.rate_hz, np.arange(len(each.samples)), np.nan_to_num(each.samples))
        for each in (channels[0], channels[-1])
    )
    rows = [""] * EXCERPT_S
    for number, lead in enumerate(LEADS[:leads], 1):
        angle = (number - 1) * 0.4
        counts = np.rint(200 * (first * math.cos(angle) + last * math.sin(angle))).astype(int)
        for second, samples in enumerate(counts.reshape(EXCERPT_S, -1).tolist()):
            path = f"1.1.1.{number}"
            rows[second] += (
                f"OBX|1|NA|^MDC_ECG_ELEC_POTL_{lead}^MDC|{path}|{'^'.join(map(str, samples))}\r"
                f"OBX|2|NM|68320^MDC_ATTR_SAMPLE_RATE^MDC|{path}.1|{RATE_HZ}|264640^MDC_DIM_HZ^MDC\r"
                f"OBX|3|NM|67945^MDC_ATTR_SA_MSMT_RES^MDC|{path}.2|5|266419^MDC_DIM_MICRO_VOLT^MDC\r"
            )
    return [row.encode() for row in rows]


def ordinary_scripts(data: Path, beds: int, leads: int, seconds: int) -> list[list[bytes]]:
    """Each bed's rows for each second, from an arrhythmia record."""
    with (data / "mitdb" / "RECORDS.csv").open() as file:
        names = [row["record"] for row in csv.DictReader(file) if row["split"] == "train"]
    # Record 207 has flutter of its own, whose Flags would be mistaken for the planned ones.
    records = [observation_rows(data / "mitdb" / name, leads) for name in names if name != "207"]
    return [
        records[bed % len(records)][bed * 7 % (EXCERPT_S - seconds) :][:seconds]
        for bed in range(beds)
    ]


def scripts(data: Path, beds: int, leads: int, seconds: int) -> list[list[bytes]]:
    """The same, except that the last beds go into a VF."""
    made = ordinary_scripts(data, beds, leads, seconds)
    arrest = observation_rows(data / VF_RECORD, leads)
    for number, bed in enumerate(vf_beds(beds)):
        onset_s = (seconds - 25) // 60 * 60 - 25 + number
        made[bed] = arrest[VF_ONSET_S - onset_s :][:seconds]
    return made


def vf_beds(beds: int) -> list[int]:
    """The last to be sent in each second, which wait longest."""
    return list(range(beds - min(VF_BEDS, beds), beds))


class Gateway(asyncio.Protocol):
    """One MLLP connection."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._received = outcome, b""
        self._queue: deque[tuple[float, bytes]] = deque()

    def connection_made(self, transport: asyncio.Transport) -> None:
        self.transport = transport

    def send(self, due_s: float, message: bytes) -> None:
        self._queue.append((due_s, message))
        self._outcome.sent += 1
        if len(self._queue) == 1:
            self.transport.write(message)

    def data_received(self, data: bytes) -> None:
        *answers, self._received = (self._received + data).split(b"\x1c\r")
        for answer in answers:
            self._outcome.acknowledged_s.append(time.time() - self._queue.popleft()[0])
            self._outcome.refused += b"\rMSA|CA|" not in answer
            if self._queue:
                self.transport.write(self._queue[0][1])


class Ehr:
    """Knows every patient, takes every transaction, and times the Flags of VF."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome, self._flagged = outcome, set()
        self.start_s = 0

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while head := await reader.readuntil(b"\r\n\r\n"):
                if head.startswith(b"GET"):
                    answer = self._search(head.split()[1].decode())
                else:
                    length = head.lower().partition(b"content-length:")[2].split()[0]
                    answer = self._transact(json.loads(await reader.readexactly(int(length))))
                body = json.dumps({"resourceType": "Bundle", **answer}).encode()
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
        except (asyncio.IncompleteReadError, asyncio.CancelledError, ConnectionError):
            writer.close()

    def _search(self, url: str) -> dict:
        number = url.rpartition("=")[2]
        patient = {"resourceType": "Patient", "id": number, "identifier": [{"value": number}]}
        return {"type": "searchset", "entry": [{"resource": patient}]}

    def _transact(self, bundle: dict) -> dict:
        outcome = self._outcome
        for resource in (entry["resource"] for entry in bundle["entry"]):
            outcome.measurements += "valueQuantity" in resource
            if resource["resourceType"] == "Flag" and kind_of(resource).endswith("r_fibrillation"):
                bed = int(resource["subject"]["identifier"]["value"][1:])
                if bed in vf_beds(outcome.beds) and bed not in self._flagged:
                    self._flagged.add(bed)
                    outcome.vf_flags += 1
                    due_s = datetime.fromisoformat(resource["period"]["start"]).timestamp()
                    second = round(due_s - self.start_s)
                    delay_s = max(time.time() - due_s, outcome.vf_flagged_s.get(second, 0))
                    outcome.vf_flagged_s[second] = delay_s
        entries = [{"response": {"status": "201 Created"}}] * len(bundle["entry"])
        return {"type": "transaction-response", "entry": entries}


def message(bed: int, second: int, times: tuple[bytes, bytes], rows: bytes) -> bytes:
    return (
        b"\x0bMSH|^~\\&|LOAD||||%s||ORU^R01^ORU_R01|%d-%d|P|2.6|||AL|NE\rPID|||P%d^^^^MR\r"
        b"PV1||I|W%d^^%d\rOBR|1||%d-%d|69121^MDC_OBS_WAVE_CTS^MDC|||%s|%s\r%s\x1c\r"
    ) % (times[1], bed, second, bed, bed // 40, bed % 40, bed, second, *times, rows)


def stamp(epoch_s: int) -> bytes:
    return datetime.fromtimestamp(epoch_s, UTC).strftime("%Y%m%d%H%M%S+0000").encode()


async def drive(engine: Engine, port: int, beds: list[list[bytes]]) -> Outcome:
    loop, seconds = asyncio.get_running_loop(), len(beds[0])
    outcome = Outcome(len(beds), vf_expected=len(vf_beds(len(beds))))
    ehr = Ehr(outcome)
    server = await asyncio.start_server(ehr.serve, "127.0.0.1", port)
    gateways = [
        (await loop.create_connection(lambda: Gateway(outcome), "127.0.0.1", engine.mllp_port))[1]
        for _ in range(CONNECTIONS)
    ]
    ehr.start_s = start_s = int(time.time())
    # Any whole minutes hold one of each periodic cost. The first 30 s hold the beds' admission.
    steady = range(30, 30 + (seconds - 31) // 60 * 60)
    watcher = asyncio.create_task(watch(engine, outcome))
    for second in range(seconds):
        due_s = start_s + second + 1
        await asyncio.sleep(due_s - time.time())
        times = stamp(due_s - 1), stamp(due_s)
        for bed, script in enumerate(beds):
            gateways[bed % CONNECTIONS].send(due_s, message(bed, second, times, script[second]))
        if second == steady.start:
            before = spent(engine)
        elif second == steady.stop:
            each = 1000 * (spent(engine) - before) / len(steady) / len(beds)
            *outcome.cpu_ms, outcome.own_cpu_ms, outcome.stored_kb = each
    await asyncio.sleep(3)
    watcher.cancel()
    server.close()
    for gateway in gateways:
        gateway.transport.close()
    return outcome


def spent(engine: Engine) -> np.ndarray:
    """The seconds of CPU of the engine's processes and of this one, and the store's megabytes."""
    stored_mb = (engine.folder / "wardbeat.db").stat().st_size / 1e6
    return np.array([*engine.cpu_seconds(), time.process_time(), stored_mb])


async def watch(engine: Engine, outcome: Outcome) -> None:
    while True:
        lags_s = []
        for _ in range(3):
            await asyncio.sleep(10 / 3)
            lags_s.append(await asyncio.to_thread(engine.metric, "wardbeat_lag_seconds"))
        outcome.lags_s.append(max(lags_s))
        outcome.memory_mb = max(outcome.memory_mb, engine.memory_mb())


def run(data: Path, beds: int, leads: int = 1, seconds: int = 150) -> Outcome:
    made, port = scripts(data, beds, leads, seconds), free_port()
    with (
        tempfile.TemporaryDirectory() as folder,
        Engine(folder, f"http://127.0.0.1:{port}/fhir") as engine,
    ):
        return asyncio.run(drive(engine, port, made))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, default=SHARED / "data")
    parser.add_argument("--beds", type=int, default=1000)
    parser.add_argument("--leads", type=int, default=1, choices=range(1, len(LEADS) + 1))
    parser.add_argument(
        "--seconds", type=int, default=150, choices=range(91, 241), metavar="91-240"
    )
    options = parser.parse_args()
    outcome = run(options.data, options.beds, options.leads, options.seconds)
    print(outcome)
    sys.exit(not outcome.held)


if __name__ == "__main__":
    main()
