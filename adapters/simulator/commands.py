"""The `demo` command."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from wardbeat.adapters.common.options import LeadOption, RateOption, UnitsOption


def demo(
    seconds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="End after this long. 60 shows every alert."),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Put a real recording in one more bed.")
    ] = None,
    fs: RateOption = None,
    lead: LeadOption = None,
    units: UnitsOption = None,
) -> None:
    """Run a whole ward on this machine: monitors, the engine and a FHIR endpoint."""
    import asyncio

    from wardbeat.adapters.recordings import open_recording

    from .ward import run_ward

    recording = open_recording(record, fs=fs, lead=lead, units=units) if record else None
    for warning in recording.warnings if recording else ():
        typer.echo(f"Warning: {record}: {warning}", err=True)
    # The store is thrown away, so the engine's warning that SQLite could damage it is noise.
    handler = logging.StreamHandler()
    handler.addFilter(lambda record: "WAL-reset" not in record.getMessage())
    logging.basicConfig(format="%(message)s", handlers=[handler])
    asyncio.run(run_ward(seconds, recording))
