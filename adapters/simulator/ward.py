"""The demo: monitors send HL7 v2 to the real engine, which sends FHIR to a small receiver."""

import asyncio
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from wardbeat.adapters.hl7v2.client import MllpClient
from wardbeat.adapters.hl7v2.encoder import encode_waveform
from wardbeat.adapters.recordings import Recording
from wardbeat.engine import Channel, Config, Location, Patient, Service, Waveform

from .receiver import FhirReceiver, FlagUpdate, receiving
from .script import BEDS, BUFFERED_S

_HOST = "127.0.0.1"
_WARD = "DEMO"
_RECORDING_BED = len(BEDS) + 1


class _Screen:
    """Plain lines, which no pipe or narrow terminal cuts short."""

    def __init__(self, stop: asyncio.Event) -> None:
        self._stop = stop
        self._loop = asyncio.get_running_loop()

    def say(self, line: str) -> None:
        try:
            print(line, flush=True)
        except BrokenPipeError:
            self._loop.call_soon_threadsafe(self._stop.set)

    def show(self, flag: FlagUpdate) -> None:
        state = "ALERT" if flag.active else "ended"
        self.say(
            f"{time.strftime('%H:%M:%S')}  {flag.bed}  {state}  {flag.priority:<6}  "
            f"{flag.title} ({flag.kind})"
        )


async def run_ward(seconds: int | None, recording: Recording | None) -> None:
    """Run until the monitors have sent for so many seconds, or until interrupted."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    screen = _Screen(stop)
    screen.say("Starting the engine, with a temporary store.")
    receiver = FhirReceiver(screen.show)
    with TemporaryDirectory(prefix="wardbeat-demo-") as folder, receiving(receiver) as fhir_url:
        port = _free_port()
        service = Service(_config(Path(folder), port, fhir_url))
        async with service.running():
            invitation = await asyncio.to_thread(service.desk.invite, "demo", "admin")
            screen.say(f"Monitors -> mllp://{_HOST}:{port} -> wardbeat -> {fhir_url}")
            screen.say(f"Console, signed in for this run: {service.url}{invitation}")
            screen.say(_introduction(seconds, recording))
            await _run_monitors(port, seconds, recording, stop)
    counts = receiver.counts()
    screen.say(
        f"\nThe FHIR endpoint received {counts['Flag']} Flags and "
        f"{counts['Observation']} Observations."
    )


def _free_port() -> int:
    with socket.create_server((_HOST, 0)) as probe:
        return int(probe.getsockname()[1])


def _config(folder: Path, mllp_port: int, fhir_url: str) -> Config:
    values = {
        "http": {"host": _HOST, "port": 0},
        "sources": {"monitors": {"type": "mllp", "host": _HOST, "port": mllp_port}},
        "sinks": {"ehr": {"type": "fhir", "url": fhir_url, "find_patients": False}},
    }
    return Config.parse(values, folder=folder)


def _introduction(seconds: int | None, recording: Recording | None) -> str:
    stories = {bed.number: f"simulated: {bed.story}" for bed in BEDS}
    if recording:
        stories[_RECORDING_BED] = f"recorded: {recording.path.name}"
    end = f"for {seconds} s" if seconds else "until Ctrl-C"
    beds = "".join(f"  {_location(bed)}  {story}\n" for bed, story in stories.items())
    return f"\n{beds}\nFlags as the FHIR endpoint receives them, {end}:"


def _location(bed: int) -> Location:
    return Location(_WARD, None, f"bed-{bed}")


async def _run_monitors(
    port: int, seconds: int | None, recording: Recording | None, stop: asyncio.Event
) -> None:
    began_s = time.monotonic()
    start = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=BUFFERED_S)
    signals = {bed.number: bed.signal(start) for bed in BEDS}
    if recording:
        signals[_RECORDING_BED] = recording.chunks(1, start)

    async def monitor(bed: int, each_second: Iterator[tuple[Channel, ...]]) -> None:
        patient = Patient(f"DEMO{bed:04}")
        async with MllpClient(_HOST, port, timeout_s=60) as client:
            for due_s, channels in enumerate(each_second, 1 - BUFFERED_S):
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), began_s + due_s - time.monotonic())
                if stop.is_set():
                    return
                await client.send(encode_waveform(Waveform(channels, _location(bed), patient)))
                if due_s == seconds:
                    return

    async with asyncio.TaskGroup() as monitors:
        for bed, each_second in signals.items():
            monitors.create_task(monitor(bed, each_second))
