"""FHIR: findings out as R4, and waveforms in as R4, R4B or R5."""

from __future__ import annotations

from typing import TYPE_CHECKING

from wardbeat.engine import hookimpl

if TYPE_CHECKING:
    from fastapi import FastAPI
    from typer import Typer

    from wardbeat.engine import Service, Sink, Source


@hookimpl
def wardbeat_sources() -> list[type[Source]]:
    from .source import FhirSource

    return [FhirSource]


@hookimpl
def wardbeat_sinks() -> list[type[Sink]]:
    from .sink import FhirSink

    return [FhirSink]


@hookimpl
def wardbeat_commands(cli: Typer) -> None:
    from .commands import app

    cli.add_typer(app, name="fhir")


@hookimpl
def wardbeat_routes(app: FastAPI, service: Service) -> None:
    from .routes import router

    app.include_router(router(service))
