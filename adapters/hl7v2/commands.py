"""`wardbeat replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wardbeat.engine import WardbeatError


def replay(
    file: Annotated[Path, Argument(metavar="FILE", help="A WFDB, EDF, CSV or aECG recording.")],
    to: Annotated[str, Option(metavar="URL", help="mllp://HOST:PORT, or mllps:// for TLS.")],
    patient: Annotated[str | None, Option(metavar="ID", help="The patient's identifier.")] = None,
    authority: Annotated[str | None, Option(help="Who assigned that identifier.")] = None,
    ward: Annotated[str | None, Option(help="PV1-3.1.")] = None,
    room: Annotated[str | None, Option(help="PV1-3.2.")] = None,
    bed: Annotated[str | None, Option(help="PV1-3.3.")] = None,
    speed: Annotated[float, Option(help="Times real time; 0 is as fast as acknowledged.")] = 1.0,
    start: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help='Of the first sample: an ISO 8601 time, "now" or "recorded". '
            "Default: as late as keeps the signal out of the future.",
        ),
    ] = None,
    fs: Annotated[float | None, Option(metavar="HZ", help="The rate of a CSV file.")] = None,
    lead: Annotated[str | None, Option(metavar="NAME", help="Send only this lead.")] = None,
    units: Annotated[str | None, Option(metavar="U", help="The ECG's unit: V, mV or uV.")] = None,
    ca_file: Annotated[Path | None, Option(help="For mllps: a private authority to trust.")] = None,
    cert_file: Annotated[Path | None, Option(help="For mllps: a client certificate.")] = None,
    key_file: Annotated[Path | None, Option(help="Its key.")] = None,
    facility: Annotated[str | None, Option(help="PV1-3.4.")] = None,
    sender: Annotated[
        str, Option(metavar="NAME", help="MSH-3, which tells two feeds of a bed apart.")
    ] = "WARDBEAT",
) -> None:
    """Send a recording over MLLP as a monitor would."""
    import asyncio
    import math
    import signal
    import sys

    from wardbeat.adapters.common.tls import ClientTls
    from wardbeat.adapters.recordings import open_recording
    from wardbeat.engine import Location, Patient

    from .replay import client_for, first_sample_time, send_recording

    if not 0 <= speed < math.inf:
        raise WardbeatError(f"A speed cannot be {speed:g}. Give --speed 1 for real time, or 0.")
    location = Location(ward or None, room or None, bed or None, facility or None)
    if not (patient or location.is_bed):
        raise WardbeatError("The signal needs a patient or a bed. Give --patient, --bed or both.")
    client = client_for(to, ClientTls(ca_file=ca_file, cert_file=cert_file, key_file=key_file))
    recording = open_recording(file, fs=fs, lead=lead, units=units)
    for warning in recording.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    first = first_sample_time(start, recording, speed)
    owner = Patient(patient, authority or None) if patient else None
    try:
        count = asyncio.run(
            send_recording(client, recording, location, owner, first, speed, sender)
        )
    except KeyboardInterrupt:
        # A second interrupt, while Python shuts down, would print a traceback.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise
    print(
        f"Sent {recording.duration_s:.1f} s of signal, starting at "
        f"{first.isoformat(timespec='seconds')}, to {client.address} in {count} messages. "
        "All were acknowledged."
    )
