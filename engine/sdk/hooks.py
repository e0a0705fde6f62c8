"""The hooks that a plugin in the `wardbeat` entry-point group may implement."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pluggy

if TYPE_CHECKING:
    from fastapi import FastAPI
    from typer import Typer

    from .connectors import Journal, Sink, Source
    from .detector import Detector
    from .evaluation import EvaluationTask
    from .pages import ConsolePage
    from .recordings import RecordingFormat
    from .training import Trainer

PROJECT = "wardbeat"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)
"""The decorator that marks a plugin's function as one of the hooks."""


@hookspec
def wardbeat_detectors() -> Iterable[type[Detector]]:
    """Return detector classes."""


@hookspec
def wardbeat_sources() -> Iterable[type[Source]]:
    """Return source classes, each chosen by its `type` in a `[sources.NAME]` table."""


@hookspec
def wardbeat_sinks() -> Iterable[type[Sink]]:
    """Return sink classes, each chosen by its `type` in a `[sinks.NAME]` table."""


@hookspec
def wardbeat_journals() -> Iterable[type[Journal]]:
    """Return journal classes, each chosen by its `type` in the `[journal]` table."""


@hookspec
def wardbeat_recording_formats() -> Iterable[RecordingFormat]:
    """Return formats for `analyze`, `replay`, uploads and the watched folder to read."""


@hookspec
def wardbeat_evaluation_tasks() -> Iterable[EvaluationTask[Any]]:
    """Return tasks, each chosen by its name in `wardbeat evaluate --task`."""


@hookspec
def wardbeat_trainers() -> Iterable[Trainer]:
    """Return trainers, each chosen by its name in `wardbeat train`."""


@hookspec
def wardbeat_console_pages() -> Iterable[ConsolePage]:
    """Return pages for the web console."""


@hookspec
def wardbeat_commands(cli: Typer) -> None:
    """Add commands to the `wardbeat` command line."""


@hookspec
def wardbeat_routes(app: FastAPI, service: Any) -> None:
    """Add routes to the HTTP server of a starting engine. `service` is its `Service`."""
