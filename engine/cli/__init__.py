"""The `wardbeat` command. Its modules import the rest of the engine only when a command runs."""

import os
import sys
from typing import Annotated

import typer

from ..core.errors import WardbeatError
from ..core.garbage import collect_less_often
from ..sdk.host import Host
from . import care, db, messages, outbox, plugins, reports, serve, users, wards
from .common import pass_on
from .options import ConfigOption

_GROUPS = {
    "wards": wards.cli,
    "plugins": plugins.cli,
    "overrides": care.overrides,
    "standby": care.standby,
    "messages": messages.cli,
    "outbox": outbox.cli,
    "users": users.cli,
    "db": db.cli,
}


def build_cli() -> typer.Typer:
    cli = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # Importing rich would take a third of the time of `--help`.
    )
    cli.callback()(_root)
    for command in (serve.init, serve.check, serve.serve):
        cli.command()(command)
    for report in (reports.status, reports.alerts, care.census, reports.audit):
        cli.command()(report)
    for name, commands in _GROUPS.items():
        cli.add_typer(commands, name=name)
    Host().call("wardbeat_commands", cli=cli)
    return cli


def main() -> None:
    collect_less_often()
    # Our matrices are too small to share out, and NumPy's spare threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_cli()()
    except WardbeatError as error:
        message = str(error)
        print(f"Error: {message[:1].upper()}{message[1:]}", file=sys.stderr)
        sys.exit(1)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"wardbeat {version('wardbeat')}")
        raise typer.Exit


def _root(
    config: ConfigOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Arrhythmia surveillance between a hospital's waveform feeds and its EHR."""
    pass_on(config)
