"""Simulated patients, and the demo ward that they lie in."""

import typer

from wardbeat.engine import hookimpl

from .commands import demo


@hookimpl
def wardbeat_commands(cli: typer.Typer) -> None:
    cli.command()(demo)
