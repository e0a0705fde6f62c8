"""FHIR: findings out as R4, and waveforms in as R4, R4B or R5."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wardbeat.engine import hookimpl

if TYPE_CHECKING:
    from typer import Typer

    from wardbeat.engine import Sink


@hookimpl
def wardbeat_sinks() -> list[type[Sink]]:
    from .sink import FhirSink

    return [FhirSink]


@hookimpl
def wardbeat_commands(cli: Typer) -> None:
    from .commands import app

    cli.add_typer(app, name="fhir")
