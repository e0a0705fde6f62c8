"""HL7 v2 over MLLP: waveforms and ADT in, IHE alarms out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wardbeat.engine import hookimpl

if TYPE_CHECKING:
    from typer import Typer

    from wardbeat.engine import Sink, Source


@hookimpl
def wardbeat_sources() -> list[type[Source]]:
    from .source import MllpSource

    return [MllpSource]


@hookimpl
def wardbeat_sinks() -> list[type[Sink]]:
    from .sink import AcmSink

    return [AcmSink]


@hookimpl
def wardbeat_commands(cli: Typer) -> None:
    from .commands import replay

    cli.command()(replay)
