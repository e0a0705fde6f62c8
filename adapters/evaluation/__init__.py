"""Scoring the detectors against annotated recordings."""

import typer

from wardbeat.engine import hookimpl

from .command import evaluate


@hookimpl
def wardbeat_commands(cli: typer.Typer) -> None:
    cli.command()(evaluate)
