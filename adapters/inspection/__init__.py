"""`wardbeat inspect`: what a message decodes to."""

from typer import Typer

from wardbeat.engine import hookimpl

from .commands import inspect


@hookimpl
def wardbeat_commands(cli: Typer) -> None:
    cli.command()(inspect)
