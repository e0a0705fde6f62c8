"""The `wardbeat` command. Its modules import the rest of the engine only when a command runs."""

import sys
from typing import Annotated

import typer

from ..errors import WardbeatError
from ..host import Host
from .options import ConfigOption


def build_cli() -> typer.Typer:
    cli = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    cli.callback()(_root)
    Host().call("wardbeat_commands", cli=cli)
    return cli


def main() -> None:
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
    if config:
        import os

        # So that `--config` works before the command as well as after it.
        os.environ["WARDBEAT_CONFIG"] = str(config)
