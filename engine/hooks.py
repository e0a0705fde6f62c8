"""The hooks that a plugin in the `wardbeat` entry-point group may implement."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from fastapi import FastAPI
    from typer import Typer

    from .connectors import Journal, Sink, Source
    from .detector import Detector
    from .service import Service

PROJECT = "wardbeat"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def wardbeat_detectors() -> Iterable[type[Detector]]:
    """Return detector classes."""
    raise NotImplementedError


@hookspec
def wardbeat_sources() -> Iterable[type[Source]]:
    """Return source classes, each chosen by its `type` in a `[sources.NAME]` table."""
    raise NotImplementedError


@hookspec
def wardbeat_sinks() -> Iterable[type[Sink]]:
    """Return sink classes, each chosen by its `type` in a `[sinks.NAME]` table."""
    raise NotImplementedError


@hookspec
def wardbeat_journals() -> Iterable[type[Journal]]:
    """Return journal classes, each chosen by its `type` in the `[journal]` table."""
    raise NotImplementedError


@hookspec
def wardbeat_commands(cli: Typer) -> None:
    """Add commands to the `wardbeat` command line."""


@hookspec
def wardbeat_routes(app: FastAPI, service: Service) -> None:
    """Add routes to the HTTP server of a starting engine."""
