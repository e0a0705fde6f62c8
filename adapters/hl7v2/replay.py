"""Playing a recording to an MLLP receiver."""

import asyncio
import math
import time
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from rich.console import Console
from rich.progress import Progress
from tenacity import AsyncRetrying, retry_if_exception_type, stop_after_delay, wait_exponential

from wardbeat.adapters.common.tls import ClientTls
from wardbeat.adapters.recordings import Recording
from wardbeat.engine import Location, Patient, RetryLater, WardbeatError, Waveform

from .client import MllpClient
from .encoder import encode_waveform

_FAST_SPEED = 20
_RETRY_FOR_S = 30.0
_DEFAULT_PORT = 2575


def client_for(url: str, tls: ClientTls) -> MllpClient:
    try:
        parts = urlsplit(url if "//" in url else f"mllp://{url}")
        port = _DEFAULT_PORT if parts.port is None else parts.port
        if parts.scheme not in ("mllp", "mllps") or not parts.hostname or not port:
            raise ValueError(url)
    except ValueError:
        raise WardbeatError(
            f"{url!r} is not an MLLP address. Give one such as --to mllp://127.0.0.1:2575."
        ) from None
    if parts.scheme == "mllp" and tls != ClientTls():
        raise WardbeatError("Certificates were given, but mllp:// is not encrypted. Use mllps://.")
    if tls.key_file and not tls.cert_file:
        raise WardbeatError("A key needs its certificate. Give --cert-file too.")
    return MllpClient(parts.hostname, port, tls=tls.context() if parts.scheme == "mllps" else None)


def first_sample_time(choice: str | None, recording: Recording, speed: float) -> datetime:
    now = datetime.now(UTC).replace(microsecond=0)
    if choice is None:
        # Sped up from now, the signal would claim to come from the future.
        lead_s = recording.duration_s * (max(0, 1 - 1 / speed) if speed else 1)
        return now - timedelta(seconds=math.ceil(lead_s))
    if choice == "now":
        return now
    if choice == "recorded":
        if recording.start is None:
            raise WardbeatError("The file does not say when it was recorded. Give --start a time.")
        return recording.start
    try:
        start = datetime.fromisoformat(choice)
        return start if start.tzinfo else start.astimezone()
    except (ValueError, OverflowError):
        raise WardbeatError(
            f'{choice!r} is not a time. Give --start 2026-03-01T08:00:00Z, "now" or "recorded".'
        ) from None


async def send_recording(
    client: MllpClient,
    recording: Recording,
    location: Location,
    patient: Patient | None,
    start: datetime,
    speed: float,
    sender: str | None = None,
) -> int:
    """Send each block when a monitor would have finished it, and return how many were sent."""
    # Every message waits for the receiver's disk, so a fast replay sends fewer and longer ones.
    block_s = 1.0 if 0 < speed < _FAST_SPEED else 5.0
    retrying = AsyncRetrying(
        retry=retry_if_exception_type(RetryLater),
        stop=stop_after_delay(_RETRY_FOR_S),
        wait=wait_exponential(multiplier=0.1, max=2),
        reraise=True,
    )
    count = 0
    async with client:
        await client.connect()
        began = time.monotonic()
        console = Console(stderr=True)
        with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
            bar = progress.add_task("Replaying", total=recording.duration_s)
            for count, channels in enumerate(recording.chunks(block_s, start), 1):
                if speed:
                    played_s = min(count * block_s, recording.duration_s)
                    await asyncio.sleep(began + played_s / speed - time.monotonic())
                message = encode_waveform(Waveform(channels, location, patient, sender=sender))
                # A receiver that has never answered is wrongly set up, so the first is not retried.
                await (retrying(client.send, message) if count > 1 else client.send(message))
                progress.advance(bar, block_s)
    return count
